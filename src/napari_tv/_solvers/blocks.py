"""A problem whose data are the means of blocks of pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._backend.kernels import blocks as kernels
from .._backend.tracing import Array, Call
from .problem import Problem, State


@dataclass(frozen=True, kw_only=True)
class BlockProblem(Problem):
    """`f` is the shortfall of `kernels.BlockMeans`, and `means` the data."""

    means: Array
    factors: tuple[int, ...]
    place: Array
    scratch: tuple[Array, Array]
    distance: float

    bounded = False  # sharpening an edge may overshoot

    @classmethod
    def of(cls, it: Problem, factors: tuple[int, ...], exact: bool, distance: float) -> Self:
        """From the problem of denoising the repeated data."""
        size, samples = math.prod(factors), it.f.shape[0]
        data = kernels.BlockMeans(0.0, 0.0) if exact else kernels.BlockMeans(1.0 * size, 1 / size)
        along = (np.arange(n) % k for n, k in zip(it.grid.shape, factors, strict=True))
        place = np.stack(np.broadcast_arrays(*np.ix_(*along)), dtype=it.f.dtype)
        return cls(
            *(it.backend, it.grid, it.zeros(samples), data, it.regulariser, it.rounding),
            means=it.f,
            factors=factors,
            place=it.backend.upload(place, it.grid, place.dtype),
            scratch=(it.zeros(samples), it.zeros(samples)),
            distance=distance,
        )

    def before_descend(self, state: State, tau: float) -> list[Call]:
        calls, means = self._averaged(state, 1.0, tau)
        return [*calls, kernels.fall_short(self.grid, self.f, self.means, means)]

    def energy_and_gaps(self, state: State) -> list[float]:
        calls, mean_push = self._averaged(state, 0.0, 1.0)
        self.backend.run(self.before_descend(state, 0.0) + calls)
        arrays = state.u, state.v, state.p, self.f, mean_push
        rest = self.data, self.regulariser, self.distance
        return self.backend.total(kernels.block_energy_and_gaps(self.grid, *arrays, *rest))

    def _averaged(self, state: State, keep: float, tau: float) -> tuple[list[Call], Array]:
        """Kernels for `P(keep u + τ push)`, and where they leave it."""
        now, spare = self.scratch
        calls = [kernels.move_freely(self.grid, now, state.u, state.p, self.regulariser, keep, tau)]
        for axis, factor in enumerate(self.factors):
            if factor > 1:
                calls.append(
                    kernels.average_blocks(self.grid, spare, now, self.place, axis, factor)
                )
                now, spare = spare, now
        return calls, now
