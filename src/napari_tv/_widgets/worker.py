"""A solve on a thread of its own."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal, Slot

from .._solvers.monitor import Progress


class _Bell(QObject):  # type: ignore[misc]
    """Rung on any thread, and answered on its owner's. A ring that outlives the owner is lost."""

    rung = Signal()

    def __init__(self, owner: Any, answer: Callable[[], object]) -> None:
        super().__init__(owner)
        self._answer = answer
        self.rung.connect(self._heard, Qt.ConnectionType.QueuedConnection)

    @Slot()  # type: ignore[untyped-decorator]
    def _heard(self) -> None:
        self.deleteLater()
        self._answer()


class Worker:
    """Runs `solve(progress)`, and then has the GUI thread call `ended`, if its `owner` is alive.

    Stopping goes through `progress`, so the solve still returns its result so far.
    """

    def __init__(
        self, solve: Callable[[Progress], Any], owner: Any, ended: Callable[[Worker], object]
    ) -> None:
        self.outcome: Future[Any] = Future()
        self.latest: tuple[float, float | None] | None = None
        self.stopping = False
        self._bell = _Bell(owner, lambda: ended(self))
        self._bell.destroyed.connect(self._orphaned)
        threading.Thread(target=self._run, args=(solve,), name="napari-tv solve").start()

    def stop(self) -> None:
        self.stopping = True

    def _orphaned(self) -> None:
        self.stopping |= not self.outcome.done()

    def _run(self, solve: Callable[[Progress], Any]) -> None:
        try:
            self.outcome.set_result(solve(self._progress))
        except BaseException as error:
            self.outcome.set_exception(error)
        with contextlib.suppress(RuntimeError):  # the owner is gone
            self._bell.rung.emit()

    def _progress(self, done: float, gap: float | None) -> None:
        self.latest = done, gap
        if self.stopping or not threading.main_thread().is_alive():  # Python is waiting to exit
            raise StopIteration
