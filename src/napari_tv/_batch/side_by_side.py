"""Solving a batch's small images side by side, ahead of their turn.

One small image cannot keep many cores busy, as half of its time goes into choosing settings. All
else stays in the batch's own thread and order: claiming names, writing and reporting. An image that
fails here is done again there, which then tells why.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .. import _checks
from .._backend.cores import share_cores_on_this_thread, usable_cores
from .._backend.selection import gpu_room
from .._files import formats
from .._files.stamps import Stamps
from .._files.urls import as_url
from .._recipes.chain import Chain
from .._recipes.chain_run import ChainRun
from .._recipes.scratch import Scratch
from .._stacks.arrays import is_lazy
from .jobs import Job
from .pairing import underlying_files

_MOST_PIXELS = 1_100_000  # a larger image keeps all cores busy by itself
_MOST_BYTES = 16 * _MOST_PIXELS  # of its file: a larger one is not even opened
_MOST_THREADS = 4  # more would only wait for Python's lock
_WAITING_SECONDS = 0.1


def gains_side_by_side(chain: Chain) -> bool:
    """Tell whether a chain takes nothing but its image, and leaves the use of the cores to us."""
    own_way = any(step.options.get("workers") for step in chain.steps)
    if own_way or usable_cores() < 2 or any(map(underlying_files, chain.links)):
        return False
    return all(gpu_room(step.options.get("backend", "auto")) is None for step in chain.steps)


@dataclass
class _Solve:
    stamps: Stamps
    run: ChainRun
    done: float = 0.0
    wanted: bool = True

    def __call__(self) -> list[str]:
        """Run the chain, and return its warnings."""
        with _checks.held_warnings() as held:
            self.run.run(self._tell, Scratch(), all_tables=False)
        return held

    def _tell(self, done: float, _: float | None = None) -> None:
        self.done = done
        if not self.wanted:
            raise StopIteration


class SideBySide:
    """`sources` are the files that may be solved ahead, by their places in the batch."""

    def __init__(self, chain: Chain, sources: dict[int, Path], also_read: list[Path]) -> None:
        self._chain, self._sources, self._also_read = chain, dict(sources), also_read
        self._threads = min(usable_cores(), _MOST_THREADS, max(len(sources), 1))
        self._pool = ThreadPoolExecutor(
            self._threads, "napari-tv", share_cores_on_this_thread, (self._threads,)
        )
        self._begun: dict[int, tuple[_Solve, Future[list[str]]]] = {}
        self._turn = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._give_up(list(self._begun))
        self._pool.shutdown()

    def turn_to(self, place: int) -> None:
        """Begin the file at that place and the next few, up to the first that is not small."""
        self._turn = place
        self._give_up([k for k in self._begun if k < place])
        coming = range(place, place + 2 * self._threads)
        for k in coming if place in self._begun or place + 1 in self._sources else ():
            if k in self._sources:
                with contextlib.suppress(Exception):  # its own turn will tell
                    self._begin(k, self._sources.pop(k))
            if k not in self._begun:
                break

    def finished(self, job: Job, tell: Callable[[float], object]) -> ChainRun | None:
        """Wait for the job whose turn it is, and give its warnings. None if it is still to do."""
        if self._turn not in self._begun or job.along or job.number is not None:
            return None
        solve, future = self._begun[self._turn]
        tell(solve.done)
        while wait([future], _WAITING_SECONDS).not_done:
            tell(solve.done)
        try:
            warnings = future.result()
            solve.stamps.require_unchanged()
        except Exception:
            return None
        for each in warnings:
            _checks.warn(each)
        return solve.run

    def _begin(self, place: int, source: Path) -> None:
        if as_url(source) or not source.is_file() or source.stat().st_size > _MOST_BYTES:
            return
        stamps, (series, *others) = Stamps([source, *self._also_read]), formats.series(source)
        if others or not {source.resolve()}.issuperset(each.resolve() for each in series.files):
            return
        if math.prod((picture := series.load()).data.shape) > _MOST_PIXELS:
            return
        if not is_lazy((picture := formats.in_memory_if_small(picture)).data):
            solve = _Solve(stamps, ChainRun(self._chain, picture))
            self._begun[place] = solve, self._pool.submit(solve)

    def _give_up(self, places: list[int]) -> None:
        for solve, future in map(self._begun.pop, places):
            solve.wanted = False
            future.cancel()
