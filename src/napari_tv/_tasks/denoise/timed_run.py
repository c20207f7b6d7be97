"""Timed runs of one solver each, whose gap can be watched from another thread."""

from __future__ import annotations

import contextlib
import time
from typing import Any

import numpy as np

from ..._solvers.monitor import Monitor, Progress
from ..._solvers.report import Checkpoint
from ..._stacks.stack import Stack
from ..._task_record import finish
from ..image_result import ImageResult
from .denoise import denoise_stack
from .request import read_requests

_ROUNDS = 3  # for a brief run, which any other thread could upset
_BRIEF_SECONDS = 0.3
_REHEARSAL_SIZE = 12
_REHEARSAL_ITERATIONS = 11


class TimedRun:
    """`denoise` with `solver`, to `tol` or for about `seconds`, and with no compiling timed."""

    def __init__(self, solver: str, tol: float, seconds: float, step: float | None = None) -> None:
        self.solver, self._tol, self._seconds, self._step = solver, tol, seconds, step
        self.name = solver if step is None else f"{solver}, {step:g}"
        self._monitor: Monitor | None = None

    @property
    def history(self) -> list[Checkpoint]:
        return [] if self._monitor is None else self._monitor.history

    def run(
        self,
        image: np.ndarray,
        energy: dict[str, Any],
        progress: Progress | None = None,
        *,
        axes: str | None = None,
        spacing: Any = None,
        backend: str = "auto",
    ) -> ImageResult:
        def solve(image: np.ndarray, monitor: Monitor) -> tuple[Any, dict[str, Any], str]:
            stack = Stack(image, axes, spacing)
            requests = read_requests(stack, 0, self.solver, **energy, step=self._step)
            return finish(denoise_stack(stack, requests, monitor, backend, None))

        def watch(done: float, gap: float | None) -> None:
            if progress is not None:
                progress(done, gap)
            if time.perf_counter() > deadline:
                raise StopIteration

        with contextlib.suppress(ValueError):  # a corner may have no data
            corner = image[(slice(_REHEARSAL_SIZE),) * image.ndim]
            solve(corner, Monitor(self._tol, _REHEARSAL_ITERATIONS, None))
        runs: list[tuple[ImageResult, Monitor]] = []
        for _ in range(_ROUNDS):
            deadline = time.perf_counter() + self._seconds
            monitor = Monitor(self._tol, 10**9, watch)
            self._monitor = self._monitor or monitor
            result, parameters, used = solve(image, monitor)
            report = monitor.report(used, warn=False)
            if report.converged or not runs:
                runs.append((ImageResult(result, parameters, report), monitor))
            if monitor.stopped or report.seconds > _BRIEF_SECONDS:
                break
        best, self._monitor = min(runs, key=lambda run: run[0].report.seconds)
        return best
