"""A solve on a thread of its own."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from .._solvers.monitor import Progress


class Worker:
    """Runs `solve(progress)`. The panel polls it, so the thread never touches a Qt object.

    Stopping goes through `progress`, so the solve still returns its result so far.
    """

    def __init__(self, solve: Callable[[Progress], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self.latest: tuple[float, float | None] | None = None
        self.stopping = False
        threading.Thread(target=self._run, args=(solve,), name="napari-tv solve").start()

    def stop(self) -> None:
        self.stopping = True

    def _run(self, solve: Callable[[Progress], Any]) -> None:
        try:
            self.outcome.set_result(solve(self._progress))
        except BaseException as error:
            self.outcome.set_exception(error)

    def _progress(self, done: float, gap: float | None) -> None:
        self.latest = done, gap
        if self.stopping or not threading.main_thread().is_alive():  # Python is waiting to exit
            raise StopIteration
