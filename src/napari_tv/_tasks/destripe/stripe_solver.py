"""The energy of `destripe`, and conjugate gradients for it.

On runs of cells, with `D` the difference across the lines, it is

    ½ sᵀC⁻¹s + λ Σ φ(P (Ds − G)²),    φ(r) = (sqrt(1 + 3r) − 1) / 3.

`C` is the stripes' covariance, which the cosine transform makes diagonal. The sum is a smoothed
total variation of the scene: `G` is the data's difference, and the precision `P` is great where the
scene is quiet. Fehrenbach, Weiss and Lorenzo (2012) have this form, with one `P` for all pixels.

The solver also holds `a = C⁻¹s`, so that it never divides by `C`. The first term makes the energy
strongly convex, so for its gradient `g` it lies within `½ gᵀCg` of its minimum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._backend.base import Backend
from ..._backend.fast_lengths import fast_length
from ..._backend.tracing import Array, Field, Grid, Kernel, Lookup, Pixel, Table
from ..._backend.values import Value, add_up, maximum, sqrt, stack, where
from ..._energies.operators import Formula, Image, backward, component, forward
from ..._solvers.iterate import Iterate, Measure, Steps
from .lines import CELL, Lines, grid_of
from .stripes import Direction, Stripes, spectrum

_TRUST = 1.2  # λ, for each pixel
_EDGE = 3.0  # φ turns from a square to a length at the inverse of this
_QUIETEST = 0.2  # of the stripes' size. A scene that is quieter tells no more, and slows the solve
_BROAD = 0.15  # radians a pixel. Below it, scenes have more power than total variation expects
_MOST_CELLS = 4  # in a run
_BOUND = 0.5  # with this share of the parabola's curvature in the true one, no step can go uphill
_BETWEEN_CHECKS = 8  # iterations


@Kernel
def join_cells(
    x: Pixel,
    data: Field,
    cells: Lookup,
    busy: Lookup,
    count: Value,
    size: Value,
    offset: Value | None,
) -> tuple[Value]:
    """`G` and `P` for runs of `count` cells, in units of the stripes' `size`. It sums `P`.

    With an `offset`, stripes multiply the light above it, and `G` is a difference of logarithms.
    """

    def sums(k: int) -> Value:
        row, column = x.index(0), count * x.index(1) + k
        (here, _, known), (below, _, known_below) = cells[row, column], cells[row + 1, column]
        effect = size if offset is None else size * maximum(0.5 * (here + below) - offset, 0)
        variance = busy[row, column].sum() + (_QUIETEST * effect) ** 2 + 1e-20
        share = where(maximum(row + 1 - cells.sizes[0], column - cells.sizes[1]) < 0, known, 0)
        share = where(count > k, share * known_below * effect / variance, 0)
        return stack([share * (below - here), share * effect])

    change, precision = add_up(map(sums, range(_MOST_CELLS)))
    data[x] = stack([change / maximum(precision, 1e-20), precision / count])
    return (data[x][1],)


@dataclass(frozen=True)
class SceneTerm:
    """The energy's second term."""

    data: Field
    trust: Value

    def residual(self, s: Image, x: Pixel) -> Value:
        return forward(s, 0)[x] - self.data[x][0]

    def root(self, s: Image, x: Pixel) -> Value:
        return sqrt(1 + _EDGE * self.data[x][1] * self.residual(s, x) ** 2)

    def stiffness(self, s: Image, x: Pixel) -> Value:
        """The curvature of the parabola that touches the term at `s` and lies above it."""
        return self.trust * self.data[x][1] / self.root(s, x)

    def gradient(self, s: Image, x: Pixel) -> Value:
        return -backward(Formula(lambda y: self.stiffness(s, y) * self.residual(s, y)), 0)[x]


@Kernel
def step_along(
    x: Pixel, new: Field, gradients: Field, old: Field, way: Field, step: Value, term: SceneTerm
) -> tuple[Value]:
    """`new`, `old` and `way` each hold an `s` and an `a`. It sums the energy at `new`.

    `gradients` gets the gradient there twice, once to be filtered, and then its change.
    """
    moved = Formula(lambda y: old[y] + step * way[y])
    s, a = new[x] = moved[x]
    g = a + term.gradient(component(moved, 0), x)
    gradients[x] = stack([g, g, g - gradients[x][1]])
    return (0.5 * s * a + term.trust * (term.root(component(moved, 0), x) - 1) * (1 / _EDGE),)


@Kernel
def multiply_gradients(x: Pixel, gradients: Field) -> tuple[Value, Value]:
    filtered, g, change = gradients[x]
    return filtered * g, filtered * change


@Kernel
def turn_way(
    x: Pixel,
    way: Field,
    old_way: Field,
    gradients: Field,
    at: Field,
    beta: Value,
    typical: Value,
    term: SceneTerm,
) -> tuple[Value, Value]:
    """The next way to go. It sums the energy's slope along it, and its curvature.

    The filtered gradient `z` solves `(C⁻¹ + typical DᵀD) z = g`, which gives `C⁻¹z`.
    """
    z, s, g = component(gradients, 0), component(at, 0), gradients[x][1]
    ds = Formula(lambda y: beta * old_way[y][0] - z[y])
    da = beta * old_way[x][1] - g - typical * backward(forward(z, 0), 0)[x]
    way[x] = stack([ds[x], da])
    curvature = term.stiffness(s, x) * (_BOUND + (1 - _BOUND) / term.root(s, x) ** 2)
    return g * ds[x], ds[x] * da + curvature * forward(ds, 0)[x] ** 2


@dataclass(frozen=True)
class StripeIterate(Iterate):
    backend: Backend
    grid: Grid
    term: SceneTerm
    covariance: Array
    at: Array
    """`s` and `a`."""

    @property
    def work(self) -> int:
        return 20 * math.prod(self.at.shape)

    @property
    def provable(self) -> bool:
        return True

    @property
    def steady(self) -> bool:
        return True

    def evaluate(self) -> Measure:
        backend, grid, at = self.backend, self.grid, self.at
        same, gradients = (backend.zeros((n,), grid, at.dtype) for n in (2, 3))
        way = backend.copy(same, grid)
        (energy,) = backend.total(step_along(grid, same, gradients, at, way, 0.0, self.term))
        backend.cosine_filter(gradients[0], self.covariance)
        return Measure(energy, 0.5 * backend.total(multiply_gradients(grid, gradients))[0])


class StripeProblem:
    """`stripes` has its weight and offset in the units of the `lines`."""

    def __init__(self, lines: Lines, stripes: Stripes) -> None:
        stretch = Direction.at(stripes.angle).stretch
        length, width = stripes.length / stretch, stripes.width * stretch
        count = int(np.clip(length // (3 * CELL), 1, _MOST_CELLS))
        self.columns, self._lines = CELL * count, lines
        self._shape = lines.grid.shape[0], -(-lines.grid.shape[1] // count)
        self._grid = grid = grid_of(tuple(map(fast_length, self._shape)))

        data, tables = lines.backend.zeros((2,), grid, lines.dtype), (lines.cells, lines.busy)
        numbers = float(count), stripes.weight, stripes.offset if stripes.multiplicative else None
        (precision,) = lines.backend.total(join_cells(grid, data, *map(Table, tables), *numbers))
        self._term = SceneTerm(data, _TRUST * self.columns)  # type: ignore[arg-type]

        across, along = (np.pi * np.arange(n) / n for n in grid.shape)
        laplacian = 2 - 2 * np.cos(across)
        narrow = spectrum(across, width) * laplacian / (laplacian + _BROAD**2)
        self._covariance = np.outer(narrow, spectrum(along, length / self.columns))
        self._typical = 0.5 * _TRUST * self.columns * precision / math.prod(self._shape)
        self._gains = self._covariance / (1 + self._typical * laplacian[:, None] * self._covariance)

    def solve(self) -> Steps[StripeIterate]:
        """Polak and Ribière's method, preconditioned by the Hessian of a scene that is even."""
        backend, grid, term, dtype = self._lines.backend, self._grid, self._term, self._lines.dtype
        covariance, gains = (
            backend.upload(c, grid, dtype) for c in (self._covariance, self._gains)
        )
        at, old, way, old_way = (backend.zeros((2,), grid, dtype) for _ in range(4))
        gradients, before = backend.zeros((3,), grid, dtype), 0.0
        backend.total(step_along(grid, at, gradients, old, way, 0.0, term))
        multiplying = multiply_gradients(grid, gradients)
        state = StripeIterate(backend, grid, term, covariance, at)
        while True:
            iterations = min((yield state), _BETWEEN_CHECKS)
            for _ in range(iterations):
                backend.cosine_filter(gradients[0], gains)
                size, change = backend.total(multiplying)
                beta, before = max(change / before, 0.0) if before > 0 else 0.0, size
                way, old_way = old_way, way
                turning = turn_way(grid, way, old_way, gradients, at, beta, self._typical, term)
                slope, curvature = backend.total(turning)
                at, old, step = old, at, -slope / curvature if curvature > 0 else 0.0
                backend.total(step_along(grid, at, gradients, old, way, step, term))
            state = replace(state.after(iterations), at=at).measuring()

    def stripes_of(self, state: StripeIterate) -> np.ndarray:
        """A value for each run of cells, in units of the weight."""
        return state.backend.download(state.at)[0, : self._shape[0], : self._shape[1]]
