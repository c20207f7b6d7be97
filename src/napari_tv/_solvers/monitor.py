"""Driving solvers: when to measure, when to stop, and what to tell the user."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from typing import TypeAlias

from .. import _checks
from .problem import State, Steps
from .report import Checkpoint, ConvergenceWarning, Report

Progress: TypeAlias = Callable[[float, float | None], object]
"""Called with the share of the work that is done, from 0 to 1, and the current gap."""

DEFAULT_MAX_ITER = 50_000

_FIRST_CHECK = 10
_RATE = 3  # the gap of a good solver falls about as iterations ** -_RATE
_BATCH_WORK = 150_000_000  # pixels times iterations between two chances to stop: about 0.1 s
_BATCH_ITERATIONS = 2000
_PROGRESS_SECONDS = 0.05


class Monitor:
    """Runs the solves of one call, one for each of its `parts`, and sums them up.

    Nothing that decides a result depends on the clock, so a call repeats to the bit.
    """

    def __init__(self, tol: float, max_iter: int | None, progress: Progress | None) -> None:
        self.tol = _checks.number("tol", tol, "not negative")
        self.max_iter = _checks.count(
            "max_iter", DEFAULT_MAX_ITER if max_iter is None else max_iter, 0
        )
        if progress is not None and not callable(progress):
            raise TypeError(f"progress must be a function of (done, gap), not {progress!r}")
        self.parts = 1
        self.stopped = False
        self._progress = progress
        self._started, self._told, self._done = time.perf_counter(), -math.inf, 0.0
        self._history: list[Checkpoint] = []
        self._finals: list[Checkpoint] = []

    def solve(self, steps: Steps, energy_unit: float) -> State:
        """Solve the next part. Once the user has stopped, its starting point is only measured."""

        def record(state: State) -> None:
            self._record(state.iteration, state.measure.energy * energy_unit, state.measure.gap)

        state, target = next(steps), self.tol
        while True:
            state = self._advance(steps, state, target, self.max_iter, record).as_returned()
            # Rounding the result may spoil its gap. A little more work often makes up for that.
            ended = self.stopped or state.iteration >= self.max_iter or target < self.tol / 8
            if ended or state.measure.gap <= self.tol:
                break
            target /= 2
            state = steps.send(1)
        record(state)
        self._finals.append(self._history[-1])
        return state

    def trial(self, steps: Steps, tol: float, max_iter: int) -> State:
        """A solve that helps to choose settings. It can be stopped, but is not reported."""
        return self._advance(steps, next(steps), tol, max_iter, None)

    def solved_already(self) -> None:
        """Count a part whose data has no energy, and so is its own minimiser."""
        self._record(0, 0.0, 0.0)
        self._finals.append(self._history[-1])
        self._tell(len(self._finals) / self.parts, 0.0)

    def report(self, backend: str) -> Report:
        """Sum up, and warn the caller of the public function if a part fell short."""
        finals = self._finals
        energy = math.fsum(final.energy for final in finals)
        worst = max(finals, key=lambda final: final.gap or 0.0)
        gap = worst.gap
        if len(finals) > 1 and 0 < energy < math.inf:
            gap = math.fsum(final.energy * (final.gap or 0.0) for final in finals) / energy
        converged = (worst.gap or 0.0) <= self.tol
        if not converged and self.tol > 0 and not self.stopped:
            warnings.warn(self._shortfall(worst), ConvergenceWarning, stacklevel=3)
        self._told = -math.inf
        self._tell(1.0, gap)
        seconds = time.perf_counter() - self._started
        iterations = max(final.iteration for final in finals)
        return Report(iterations, converged, energy, gap, backend, seconds, tuple(self._history))

    def _advance(
        self,
        steps: Steps,
        state: State,
        tol: float,
        max_iter: int,
        record: Callable[[State], None] | None,
    ) -> State:
        batch = min(max(_BATCH_WORK // math.prod(state.u.shape), 2), _BATCH_ITERATIONS)
        check, needed = state.iteration + _FIRST_CHECK, math.inf
        gap = state.measure.gap if state.measured else 1.0
        while (
            not self.stopped
            and state.iteration < max_iter
            and not (tol and state.measured and gap <= tol)
        ):
            state = steps.send(min(check, max_iter, state.iteration + batch) - state.iteration)
            k = state.iteration
            if k >= check or state.measured:
                gap = state.measure.gap
                needed = k * (gap / tol) ** (1 / _RATE) if tol else math.inf
                check = math.ceil(min(max(needed, k + 4, 1.06 * k), 2.5 * k))
                if record:
                    record(state)
            share = min(k / max(min(needed, max_iter), 1), 1) if record else 0
            self._tell((len(self._finals) + share) / self.parts, gap)
        return state

    def _record(self, iteration: int, energy: float, gap: float) -> None:
        part, seconds = len(self._finals), time.perf_counter() - self._started
        if self._history and self._history[-1][:2] == (part, iteration):
            self._history.pop()
        self._history.append(Checkpoint(part, iteration, seconds, energy, gap))

    def _tell(self, done: float, gap: float | None) -> None:
        now = time.perf_counter()
        if self._progress is None or self.stopped or now - self._told < _PROGRESS_SECONDS:
            return
        self._told, self._done = now, max(self._done, done)
        try:
            self._progress(self._done, gap)
        except StopIteration:
            self.stopped = True

    def _shortfall(self, final: Checkpoint) -> str:
        found = f"The solve did not converge: its gap is {final.gap:.2g}, above tol={self.tol:g}"
        if final.iteration >= self.max_iter:
            return f"{found}, after max_iter={self.max_iter} iterations. Raise max_iter or tol."
        return (
            f"{found}, because the result's type is too coarse to come that close. "
            "Pass float64 data, subtract any large offset, or raise tol."
        )
