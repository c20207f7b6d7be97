"""Deconvolution by a quasi-Newton method on the root of the light.

With `u = v²` the light cannot be negative, and `E(v) = Σ G(K v²) + Σ R(Lv)` is smooth and has no
constraint. A gradient step on `v`, divided by `4 Kᵀ1`, is to first order a step of Richardson–Lucy.
Limited-memory BFGS starts from that metric, and corrects it by the last few steps.

The two-loop recursion runs on inner products alone. So beside its two convolutions an iteration
makes only two passes over the arrays: one takes the step, and one finds the gradient and all the
products.

Liu and Nocedal (1989), "On the limited memory BFGS method for large scale optimization",
Mathematical Programming 45, 503–528.
"""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._backend.tracing import Array, Call, Field, Kernel, Pixel
from ..._backend.values import Value, add_up, maximum, where
from ..._energies.data_terms import DataTerm
from ..._energies.operators import dot
from ..._energies.regulariser import Regulariser
from ..._solvers.iterate import Iterate, Measure, Steps
from .blurred_problem import FFT_WORK, BlurredProblem

_STIFFNESS = 50  # times the weight: the regulariser's share of the curvature, for a typical wave
_ARMIJO = 1e-4  # the share of the tangent's promise that a step must keep
_MOST_BACKTRACKS = 6
_CHANGE = 5.0  # the default `tol` of 1e-3 stops at a change of 0.5 % in an iteration
_AVERAGED = 8  # iterations, as the steps' lengths are uneven
_GLOW = 1e-6  # of the mean light: it keeps `Ku` above the rounding of the transforms


def remembered_steps(unknowns: float) -> int:
    """Choose how many steps L-BFGS remembers.

    Each takes two arrays. The third saves up to a fifth of the time, and more save little.
    """
    return 3 if unknowns < 2**25 else 2


@dataclass(frozen=True)
class Pairs:
    """A remembered step `s`, the change `y` of the gradient over it, and the `older` pairs.

    `a` and `b` are the factors of `s` and of the preconditioned `y` in the next step.
    """

    s: Array
    y: Array
    a: float
    b: float
    older: Pairs | None

    def __iter__(self) -> Iterator[Pairs]:
        yield self
        yield from self.older or ()


@Kernel
def take_step(
    x: Pixel, v: Field, u: Field, g: Field, metric: Field, gamma: Value, pairs: Pairs
) -> None:
    """The step takes the place of the oldest one."""
    *_, oldest = pairs
    gradients = add_up([gamma * g[x], *(pair.b * pair.y[x] for pair in pairs)])
    oldest.s[x] = -add_up([metric[x] * gradients, *(pair.a * pair.s[x] for pair in pairs)])
    oldest.y[x] = -g[x]
    v[x] = v[x] + oldest.s[x]
    u[x] = v[x] * v[x]


@Kernel
def shorten_step(x: Pixel, v: Field, u: Field, s: Field, y: Field, g: Field, share: Value) -> None:
    """Keep that share of the last step, and take the gradient at its end out of `y` again."""
    v[x] = v[x] - (1 - share) * s[x]
    u[x], s[x], y[x] = v[x] * v[x], share * s[x], y[x] - g[x]


@Kernel
def regulariser_slope(x: Pixel, flux: Field, v: Field, regulariser: Regulariser) -> None:
    flux[x] = regulariser.slope(regulariser.apply(v, v, x))


@Kernel
def misfit_and_slope(
    x: Pixel, blurred: Field, f: Field, data: DataTerm, glow: Value
) -> tuple[Value]:
    """`blurred` becomes the data term's derivative."""
    z = maximum(blurred[x], 0) + glow
    blurred[x] = data.slope(z, f[x])
    return (data.value(z, f[x]).sum(),)


@Kernel
def gradient_and_products(
    x: Pixel,
    g: Field,
    v: Field,
    flux: Field,
    metric: Field,
    regulariser: Regulariser,
    pairs: Pairs,
    margins: Margins,
) -> tuple[Value, ...]:
    """`g` goes from the data term's gradient in `u` to the energy's in `v`, and completes the
    newest `y`. It returns the sums in `_Sums`, and four for each pair."""
    g[x] = 2 * v[x] * g[x] - regulariser.negative_adjoint(flux, x)
    pairs.y[x] = pairs.y[x] + g[x]
    light = margins.only_in_view(x, v[x] * v[x])
    change = margins.only_in_view(x, (2 * v[x] - pairs.s[x]) * pairs.s[x])
    gradients = g[x], pairs.y[x]
    return (
        regulariser.value(regulariser.apply(v, v, x)),
        light.sum(),
        dot(light, light),
        dot(change, change),
        dot(g[x], metric[x] * g[x]),
        *(
            dot(a, b)
            for pair in pairs
            for a in (pair.s[x], metric[x] * pair.y[x])
            for b in gradients
        ),
    )


@Kernel
def diagonal_metric(x: Pixel, metric: Field, seen: Field, stiffness: Value) -> None:
    metric[x] = 1 / (maximum(seen[x], 0) + stiffness)


@dataclass(frozen=True)
class Margins:
    """How many pixels lie before the field of view and after it, on the last of several axes."""

    before: float
    after: float
    earlier: Margins | None

    @classmethod
    def of(cls, margins: list[tuple[int, int]]) -> Margins:
        *earlier, (before, after) = margins
        return cls(float(before), float(after), cls.of(earlier) if earlier else None)

    def only_in_view(self, x: Pixel, value: Value, axis: int = -1) -> Value:
        at = x.index(x.ndim + axis) + 0.5
        value = where(at > self.before, where(at < x.size(x.ndim + axis) - self.after, value, 0), 0)
        return self.earlier.only_in_view(x, value, axis - 1) if self.earlier else value


@dataclass(frozen=True)
class RootState(Iterate):
    """An iterate of the root `v`.

    Its distance is by how much the picture still changes. The energy is not convex in `v`.
    """

    v: Array
    energy: float

    provable = False

    @property
    def work(self) -> int:
        return FFT_WORK * math.prod(self.v.shape)

    def evaluate(self) -> Measure:
        return Measure(self.energy)

    @property
    def distance(self) -> float:
        return self.drift


class _Sums(NamedTuple):
    penalty: float
    light: float
    light_squared: float
    change_squared: float
    gradient_squared: float
    """In the metric."""


class _Curvature:
    """The inner products of the remembered pairs, newest first, and the recursion on them."""

    def __init__(self, gamma: float, memory: int) -> None:
        self.gamma, self._first_gamma = gamma, gamma
        self._sy, self._yy = np.zeros((2, memory, memory))
        self._sg, self._yg = np.zeros((2, memory))

    def add(self, products: list[float]) -> None:
        """Enter the inner products of the newest pair, and drop those of the oldest."""
        self._sy, self._yy = (np.roll(each, 1, (0, 1)) for each in (self._sy, self._yy))
        self._sg, self._sy[:, 0], self._yg, self._yy[:, 0] = np.reshape(products, (-1, 4)).T
        self._yy[0] = self._yy[:, 0]
        if self._sy[0, 0] > 0 < self._yy[0, 0]:
            self.gamma = self._sy[0, 0] / self._yy[0, 0]

    def forget(self) -> None:
        self.gamma, self._sy[...] = self._first_gamma, 0

    def step(self, gradient_squared: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The factors `a` and `b` of `Pairs`, and by how much the energy's tangent falls.

        A pair over which the energy does not curve upwards is left out.
        """
        sy, usable = self._sy, np.flatnonzero(self._sy.diagonal() > 0)
        alpha, a = np.zeros((2, len(sy)))
        for i in usable:
            alpha[i] = (self._sg[i] - sy[i, :i] @ alpha[:i]) / sy[i, i]
        b = -self.gamma * alpha
        for i in usable[::-1]:
            along = self.gamma * self._yg[i] + self._yy[i] @ b + sy[i + 1 :, i] @ a[i + 1 :]
            a[i] = alpha[i] - along / sy[i, i]
        return a, b, float(self.gamma * gradient_squared + a @ self._sg + b @ self._yg)


def root_lbfgs(problem: BlurredProblem, v: Array, light: float) -> Steps[RootState]:
    """Minimise by L-BFGS, from the root `v` of a first guess, whose mean is `light`.

    The floor must be zero.
    """
    backend, blur, samples = problem.backend, problem.blur, v.shape[0]
    grid = problem.grid.general  # as coarser grids have other spacings
    softness = problem.variance / light  # 1 under Poisson noise
    metric, stiffness = problem.seen, _STIFFNESS * problem.regulariser.weight * softness
    backend.run([diagonal_metric(grid, metric, problem.seen, max(stiffness, 1e-3))])
    u, g = problem.zeros(samples), problem.zeros(samples)
    memory = remembered_steps(math.prod(v.shape))
    arrays = [(problem.zeros(samples), problem.zeros(samples)) for _ in range(memory)]
    blurred, margins = backend.copy(problem.f, blur.view), Margins.of(blur.margins)

    def linked(a: Iterable[float] = [0.0] * memory, b: Iterable[float] = [0.0] * memory) -> Pairs:
        pairs = None
        for (s, y), of_s, of_y in reversed(list(zip(arrays, a, b, strict=True))):
            pairs = Pairs(s, y, float(of_s), float(of_y), pairs)
        assert pairs is not None
        return pairs

    def evaluate(move: Call) -> tuple[float, _Sums, list[float]]:
        """After a `move`, which writes `u` and has no more use for `g`. The two change places."""
        nonlocal u, g
        backend.run([move, regulariser_slope(grid, g, v, problem.regulariser)])
        blur(u, blurred)
        (fit,) = backend.total(
            misfit_and_slope(blur.view.plain, blurred, problem.f, problem.data, _GLOW * light)
        )
        u, g = g, blur.adjoint(blurred, u)
        rest = u, metric, problem.regulariser, linked(), margins
        totals = backend.total(gradient_and_products(grid, g, v, *rest))
        sums = _Sums(*totals[: len(_Sums._fields)])
        return fit + sums.penalty, sums, totals[len(sums) :]

    energy, sums, _ = evaluate(take_step(grid, v, u, g, metric, 0.0, linked()))
    curvature, changes = _Curvature(softness / 4, memory), deque([1.0] * _AVERAGED, _AVERAGED)
    state = RootState(v, energy, drift=1.0)
    while True:
        yield state
        a, b, fall = curvature.step(sums.gradient_squared)
        move = take_step(grid, v, u, g, metric, curvature.gamma, linked(a, b))
        arrays.insert(0, arrays.pop())
        for attempt in itertools.count():
            energy, sums, products = evaluate(move)
            if energy <= state.energy - _ARMIJO * fall or attempt == _MOST_BACKTRACKS:
                break
            lowest = fall / (2 * (energy - state.energy + fall))  # of a parabola
            share = min(max(0.1, lowest), 0.5)
            move = shorten_step(grid, v, u, *arrays[0], g, share)
            fall *= share
        curvature.add(products)
        if attempt == _MOST_BACKTRACKS:
            curvature.forget()
        contrast = sums.light_squared - sums.light**2 / math.prod(blurred.shape)
        changes.append(
            math.sqrt(sums.change_squared / max(contrast, 1e-6 * sums.light_squared, 1e-300))
        )
        drift = min(sum(changes) / _AVERAGED / _CHANGE, 1.0)
        state = replace(state.after(1), energy=energy, drift=drift).measuring()
