"""Inpainting by frames: shrink the coefficients, synthesise, and restore the known pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._backend.base import Backend
from .._backend.kernels import frames as kernels
from .._backend.kernels.regularisers import Regulariser
from .._backend.tracing import Array, Call, Grid
from .._once import once
from .iterate import Iterate, Measure, Steps

_CHANGE = 0.05  # the default `tol` of 1e-3 stops at a relative change of 5e-5


@dataclass(frozen=True)
class Filling(Iterate):
    backend: Backend
    grid: Grid
    f: Array
    frame: Regulariser
    shrinkage: kernels.Shrinkage
    adapt: list[Call]
    """Kernels that bring the shrinkage up to date with `u` before each iteration."""
    size: float
    """The norm of the missing pixels, if each were as large as the data's range."""
    u: Array
    p: Array

    provable = False

    @property
    def work(self) -> int:
        return 3 * math.prod(self.p.shape)

    @once
    def _totals(self) -> list[float]:
        self.backend.run(self.frame.before_apply(self.grid, self.u))
        arguments = self.u, self.p, self.f, self.frame, self.shrinkage
        return self.backend.total(kernels.frame_energy_and_change(self.grid, *arguments))

    def evaluate(self) -> Measure:
        return Measure(self._totals[0])

    @property
    def distance(self) -> float:
        return min(math.sqrt(self._totals[1]) / self.size / _CHANGE, 1.0) if self.iteration else 1.0

    def iteration_calls(self, f: Array | None, most: float | None = None) -> list[Call]:
        grid, frame, u, p = self.grid, self.frame, self.u, self.p
        return [
            *self.adapt,
            *frame.before_apply(grid, u),
            kernels.shrink_bands(grid, p, u, frame, self.shrinkage, most),
            *frame.before_push(grid, p),
            kernels.synthesise_holes(grid, u, p, f, frame),
        ]


def shrink_and_restore(it: Filling) -> Steps[Filling]:
    iteration = it.iteration_calls(it.f)
    while True:
        count = yield it
        it.backend.run(iteration, count)
        it = it.after(count)
