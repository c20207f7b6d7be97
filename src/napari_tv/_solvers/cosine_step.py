"""The primal step `(I + ρKᵀK)⁻¹` of a regulariser whose `KᵀK` the cosine basis diagonalises."""

from __future__ import annotations

import numpy as np

from .._backend.fast_lengths import fast_length
from .._backend.tracing import Array, Field, Grid, Kernel, Lookup, Pixel, Table
from .._backend.values import Value
from .._energies.operators import wave_numbers
from .._energies.regulariser import Regulariser
from .problem import Problem

_LEAST_MARGIN = 3  # pixels. With one, the border is no mirror to a second difference
_MOST_GROWTH = 1.35  # of an axis: more would cost as much as its awkward length does


@Kernel
def set_gains(
    x: Pixel, gains: Field, across: Lookup, along: Lookup, regulariser: Regulariser, rho: Value
) -> None:
    """`1 / (1 + ρλ)`. The tables are the Laplacian's eigenvalues across the rows and along them."""
    place = [x.index(axis) for axis in x.axes]
    gains[x] = 1 / (1 + rho * regulariser.exact_spectrum(across[place] + along[place]))


@Kernel
def rescale_gains(x: Pixel, gains: Field, factor: Value) -> None:
    """Turn `1 / (1 + ρλ)` into the same for `factor` times that `ρ`."""
    gains[x] = gains[x] / (gains[x] + factor * (1 - gains[x]))


def _mirrored_length(length: int) -> int:
    longer = length if fast_length(length) == length else fast_length(length + _LEAST_MARGIN)
    return longer if longer <= _MOST_GROWTH * length else length


class CosineStep:
    """It filters its own `array`, which lies on the problem's grid.

    A transform takes three times as long at a length with a large prime factor. Unless the step
    must be `exact`, the array is therefore mirrored out to the next fast lengths. That differs from
    the exact step only within a few pixels of the far borders.
    """

    def __init__(self, problem: Problem, rho: float, *, exact: bool) -> None:
        self._backend, self._shape, dtype = problem.backend, problem.grid.shape, problem.f.dtype
        exact = exact or self._backend.name != "cpu"  # a GPU's kernels take no part of an array
        shape = self._shape if exact else tuple(map(_mirrored_length, self._shape))
        self._grid = grid = Grid(shape, problem.grid.spacing)
        self.rho, self.exact = rho, shape == self._shape
        self._wider = self._backend.zeros(problem.f.shape[:1], grid, dtype)
        self.array: Array = self._wider[:, *map(slice, self._shape)]
        *across, along = wave_numbers(grid)
        tables = (
            Table(self._backend.upload(each, Grid(each.shape, ()), dtype))
            for each in (np.asarray(sum(across)), along)
        )
        self._gains = self._backend.zeros((), grid, dtype)
        self._backend.run([set_gains(grid, self._gains, *tables, problem.regulariser, rho)])

    def apply(self) -> None:
        for axis, (n, wider) in enumerate(zip(self._shape, self._grid.shape, strict=True), start=1):
            if wider > n:
                before = [slice(None)] * axis
                self._wider[*before, n:] = self._wider[*before, n - 1 : 2 * n - wider - 1 : -1]
        self._backend.cosine_filter(self._wider, self._gains)

    def scale_penalty(self, factor: float) -> None:
        if factor != 1:
            self.rho *= factor
            self._backend.run([rescale_gains(self._grid, self._gains, factor)])
