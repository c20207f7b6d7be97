"""Two primal–dual methods for the lifted problem, which differ in how they meet its constraints."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._backend.base import Backend
from .._backend.kernels import lifting as kernels
from .._backend.tracing import Array, Call, Grid
from .._once import once
from .iterate import Iterate, Measure, Steps

_VOLUME_STEP = 0.5  # these two balance the primal steps against the dual ones
_MULTIPLIER_STEP = 0.5  # over the root of the number of levels
_RELAXATION = 1.9
_CYCLES = 3  # of Dykstra's algorithm; as it starts warm, more save no iteration
_SLACK = 64  # units in the last place by which the scaled `q` may still miss a constraint


@dataclass(frozen=True)
class Lifted:
    """The problem of `kernels.lifting`. `grid` is the image's."""

    backend: Backend
    grid: Grid
    rho: Array
    c: float

    @property
    def size(self) -> int:
        """The number of the volume's planes: one more than there are levels."""
        return int(self.rho.shape[0])

    @property
    def volume(self) -> Grid:
        return Grid((self.size, *self.grid.shape), (1.0, *self.grid.spacing))

    def zeros(self, *entries: int) -> Array:
        return self.backend.zeros(entries, self.volume, self.rho.dtype)

    def dual(self) -> kernels.Dual:
        return kernels.Dual(self.zeros(2), self.zeros())

    def upload(self, array: np.ndarray) -> Array:
        whole = np.broadcast_to(array, self.volume.shape)
        return self.backend.upload(whole, self.volume, self.rho.dtype)

    def start(self, v: np.ndarray) -> Volume:
        multipliers = self.zeros(self.size // 2, 2)
        return Volume(self, self.upload(v), self.dual(), multipliers)

    @once
    def scratch(self) -> tuple[Array, ...]:
        return self.zeros(2), self.zeros(2), self.zeros(), self.zeros()


@dataclass(frozen=True)
class Volume(Iterate):
    problem: Lifted
    v: Array
    dual: kernels.Dual
    mu: Array

    provable = True

    @property
    def work(self) -> int:
        return math.prod(self.mu.shape)

    def feasible(self) -> tuple[Array, Array]:
        """`v` and `q`, moved a little so that they meet all constraints."""
        it = self.problem
        sums, q, widths, v = it.scratch
        it.backend.run(
            [
                kernels.sum_below(it.grid, sums, self.dual.q),
                kernels.widest_pair(it.volume, widths, sums, it.size),
                kernels.make_feasible(it.grid, v, q, self.v, self.dual.q, widths),
            ]
        )
        return v, q

    def evaluate(self) -> Measure:
        it, (v, q) = self.problem, self.feasible()
        (bound,) = it.backend.total(kernels.lifted_bound(it.grid, q, it.rho, it.c))
        net, load, _, _ = it.scratch
        it.backend.run(
            [
                kernels.balance(it.volume, net, self.mu, it.size),
                kernels.sum_above(it.grid, load, net),
            ]
        )
        (energy,) = it.backend.total(
            kernels.lifted_energy(it.volume, v, load, self.mu, it.rho, it.c)
        )
        return Measure(energy, energy - bound, slack=_SLACK * float(np.finfo(v.dtype).eps))


def lagrange(state: Volume) -> Steps[Volume]:
    """Each interval's constraint gets a multiplier, so the dual step only projects on a parabola.

    The steps are Pock and Chambolle's diagonal ones: each is one over the sum of its row or
    column of the operator, here after scaling `v` and `μ`.
    """
    it, v, dual, mu = state.problem, state.v, state.dual, state.mu
    ahead, load, (sums, net, _, _) = it.dual(), it.zeros(2), it.scratch
    below = np.arange(1.0, it.size + 1)[:, None, None]
    intervals = below * (it.size - below)  # that hold each level; none holds the last
    a, b = _VOLUME_STEP, _MULTIPLIER_STEP / math.sqrt(it.size)
    sigma = kernels.Dual(it.upload((intervals > 0) / (2 * a + b * intervals)), 1 / (2 * a))
    iteration = [
        kernels.ascend_on_parabola(
            it.volume, dual, ahead, v, load, it.rho, it.c, sigma, _RELAXATION
        ),
        kernels.descend_volume(it.volume, v, ahead.q, ahead.r, a / 6, _RELAXATION),
        kernels.sum_below(it.grid, sums, ahead.q),
        kernels.shrink_multipliers(it.volume, mu, sums, it.size, b, _RELAXATION),
        kernels.balance(it.volume, net, mu, it.size),
        kernels.sum_above(it.grid, load, net),
    ]
    while True:
        count = yield state
        it.backend.run(iteration, count)
        state = state.after(count)


def dykstra(state: Volume) -> Steps[Volume]:
    """The dual step projects on all constraints, in turn, with Dykstra's corrections.

    Those of the intervals are the multipliers that the gap needs.
    """
    it, v, dual, mu = state.problem, state.v, state.dual, state.mu
    sigma, tau, size = 1 / (2 * _VOLUME_STEP), _VOLUME_STEP / 6, it.size
    ahead, target, taken = it.dual(), it.dual(), it.dual()

    def interval(start: int, stop: int) -> Call:
        wraps = stop - start > size // 2
        d, at = (size - (stop - start), stop) if wraps else (stop - start, start)
        arrays = dual.q[0, start:stop], dual.q[1, start:stop], mu[d - 1, 0, at], mu[d - 1, 1, at]
        return kernels.correct_for_interval(it.grid, *arrays, -sigma if wraps else sigma)

    aim = [kernels.move_target(it.volume, dual, ahead, target, v, sigma)]
    cycle = [
        kernels.correct_for_parabola(it.volume, dual, taken, it.rho, it.c),
        *itertools.starmap(interval, itertools.combinations(range(size), 2)),
    ]
    descend = [
        kernels.extrapolate(it.volume, ahead, dual),
        kernels.descend_volume(it.volume, v, ahead.q, ahead.r, tau, 1.0),
    ]
    while True:
        count = yield state
        for _ in range(count):
            it.backend.run(aim)
            it.backend.run(cycle, _CYCLES)
            it.backend.run(descend)
        state = state.after(count)
