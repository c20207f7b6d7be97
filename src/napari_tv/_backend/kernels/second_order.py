"""Regularisers with second derivatives, which leave ramps as ramps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..tracing import Array, Grid, Pixel
from ..values import Value, add_up, join, stack, where
from .operators import (
    ROOT_2,
    Image,
    axis_pairs,
    backward,
    bends,
    bends_adjoint,
    bends_bound,
    component,
    divergence,
    dot,
    forward,
    gradient,
    gradient_bound,
    invert,
    norm,
    project,
    wave_numbers,
)
from .regularisers import Regulariser


@dataclass(frozen=True)
class Llt(Regulariser):
    """`w |(∂_aa u)_a|`, after Lysaker, Lundervold and Tai."""

    def bound(self, grid: Grid) -> float:
        return bends_bound(grid)

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        return bends(u)[x]

    def push(self, p: Image, x: Pixel) -> Value:
        return -bends_adjoint(p)[x]


@dataclass(frozen=True)
class Hessian(Regulariser):
    """`w` times the Frobenius norm of the Hessian: `Llt` with the mixed derivatives."""

    @classmethod
    def duals(cls, ndim: int) -> int:
        return ndim + len(axis_pairs(ndim))

    def bound(self, grid: Grid) -> float:
        return gradient_bound(grid) ** 2

    def spectrum(self, waves: list[np.ndarray]) -> np.ndarray:
        """At a border `∂_aa u` is a first difference. The second term bounds those."""
        laplacian = super().spectrum(waves)
        return np.asarray(laplacian**2 + sum(k * (1 + k) for k in waves))

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        mixed = [ROOT_2 * forward(forward(u, a), b)[x] for a, b in axis_pairs(x.ndim)]
        return stack([*bends(u)[x], *mixed])

    def push(self, p: Image, x: Pixel) -> Value:
        mixed = [
            ROOT_2 * backward(backward(component(p, k), b), a)[x]
            for k, (a, b) in enumerate(axis_pairs(x.ndim), start=x.ndim)
        ]
        return -add_up([bends_adjoint(p)[x], *mixed])


@dataclass(frozen=True)
class GradientFit(Regulariser):
    """`Llt`, plus `(β/2) |∇u − ∇f|²` to keep edges sharp."""

    beta: float
    f: Array

    @classmethod
    def duals(cls, ndim: int) -> int:
        return 2 * ndim

    def bound(self, grid: Grid) -> float:
        return bends_bound(grid) + gradient_bound(grid)

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        misfit = gradient(u)[x] - gradient(self.f)[x]
        return join(bends(u)[x], where(misfit == misfit, misfit, 0))  # NaN beside missing data

    def push(self, p: Image, x: Pixel) -> Value:
        return divergence(component(p, slice(x.ndim, None)))[x] - bends_adjoint(p)[x]

    def value(self, g: Value) -> Value:
        bend, misfit = _halves(g)
        return self.weight * norm(bend) + dot(misfit, misfit) * (self.beta / 2)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        bend, misfit = _halves(p)
        return join(project(bend, self.weight), misfit * (self.beta / (self.beta + sigma)))

    def conjugate(self, p: Value) -> Value:
        _, misfit = _halves(p)
        return dot(misfit, misfit) * (0.5 / self.beta)


def _halves(p: Value) -> tuple[Value, Value]:
    half = len(p.nodes) // 2
    return p[:half], p[half:]


@dataclass(frozen=True)
class TwoOrders(Regulariser, ABC):
    """The least `w |∇u − Av| + w₂ |Bv|` over `v`: what is smooth is charged at second order.

    `K(u, v) = (∇u − a Av, a b Bv)`. The factors leave the model as it is, since `v` and the second
    weight absorb them, but they set the relative step sizes of `v` and of its dual field.
    """

    weight2: float
    ndim: int = 0

    a: ClassVar[float]
    b: ClassVar[float]

    @abstractmethod
    def slope(self, v: Image, x: Pixel) -> Value:
        """`Av`."""

    @abstractmethod
    def bend(self, v: Image, x: Pixel) -> Value:
        """`Bv`."""

    @abstractmethod
    def adjoints(self, p: Image, q: Image, x: Pixel) -> tuple[Value, Value]:
        """`Aᵀp` and `Bᵀq`."""

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        return join(gradient(u)[x] - self.a * self.slope(v, x), self.a * self.b * self.bend(v, x))

    def push_extra(self, p: Image, x: Pixel) -> Value:
        parts = component(p, slice(x.ndim)), component(p, slice(x.ndim, None))
        slope, bend = self.adjoints(*parts, x)
        return self.a * slope - self.a * self.b * bend

    def at(self, x: Pixel) -> Self:
        return replace(self, ndim=x.ndim)

    def value(self, g: Value) -> Value:
        return self.weight * norm(g[: self.ndim]) + self.weight2 / self.b * norm(g[self.ndim :])

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        first, second = p[: self.ndim], p[self.ndim :]
        return join(project(first, self.weight), project(second, self.weight2 / self.b))


@dataclass(frozen=True)
class InfimalConvolution(TwoOrders):
    """`u` is the sum of a piecewise constant part and a smooth one, `v`: `A = ∇`, `B = bends`."""

    a, b = 1.0, 3.0
    filtered = True

    @classmethod
    def duals(cls, ndim: int) -> int:
        return 2 * ndim

    @classmethod
    def extras(cls, ndim: int) -> int:
        return 1

    def bound(self, grid: Grid) -> float:
        return 2 * gradient_bound(grid)

    def extra_gains(self, grid: Grid) -> np.ndarray:
        """`K` is nearly blind to slow waves in `v`, so plain steps take ten times the iterations.

        These gains undo `KᵀK` on `v`, and make it weigh as much in `bound` as `u` does.
        """
        waves = wave_numbers(grid)
        return invert((sum(waves) + self.extra_spectrum(waves)) / gradient_bound(grid))

    def extra_spectrum(self, waves: list[np.ndarray]) -> np.ndarray:
        return np.asarray(sum((self.b * k) ** 2 for k in waves))

    def slope(self, v: Image, x: Pixel) -> Value:
        return gradient(component(v, 0))[x]

    def bend(self, v: Image, x: Pixel) -> Value:
        return bends(component(v, 0))[x]

    def adjoints(self, p: Image, q: Image, x: Pixel) -> tuple[Value, Value]:
        return -divergence(p)[x], bends_adjoint(q)[x]


@dataclass(frozen=True)
class Tgv(TwoOrders):
    """Total generalised variation: `v` is any vector field, and `B` its symmetrised derivative."""

    a, b = 0.5, 2.0

    @classmethod
    def duals(cls, ndim: int) -> int:
        return 2 * ndim + len(axis_pairs(ndim))

    @classmethod
    def extras(cls, ndim: int) -> int:
        return ndim

    def bound(self, grid: Grid) -> float:
        root = math.sqrt(gradient_bound(grid))  # bounds `B` as well
        return float(np.linalg.norm([[root, self.a], [0, self.a * self.b * root]], 2) ** 2)

    def spectrum(self, waves: list[np.ndarray]) -> np.ndarray:
        """From `|∇u − av|² ≤ (4/3)|∇u|² + 4a²|v|²`."""
        return np.asarray(4 / 3 * super().spectrum(waves))

    def slope(self, v: Image, x: Pixel) -> Value:
        return v[x]

    def bend(self, v: Image, x: Pixel) -> Value:
        def derivative(a: int, b: int) -> Value:
            return backward(component(v, a), b)[x]

        mixed = [
            (derivative(a, b) + derivative(b, a)) * (ROOT_2 / 2) for a, b in axis_pairs(x.ndim)
        ]
        return stack([*(derivative(a, a) for a in x.axes), *mixed])

    def adjoints(self, p: Image, q: Image, x: Pixel) -> tuple[Value, Value]:
        rows = [forward(component(q, a), a)[x] for a in x.axes]
        for k, (a, b) in enumerate(axis_pairs(x.ndim), start=x.ndim):
            rows[a] += forward(component(q, k), b)[x] * (ROOT_2 / 2)
            rows[b] += forward(component(q, k), a)[x] * (ROOT_2 / 2)
        return p[x], -stack(rows)
