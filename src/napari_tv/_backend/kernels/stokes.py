"""The first step of TV-Stokes: smoothing a gradient field `∇φ` while it stays a gradient."""

from __future__ import annotations

from dataclasses import dataclass

from ..tracing import Field, Kernel, Pixel
from ..values import Value, add_up, join, sqrt
from .operators import (
    Formula,
    Image,
    backward,
    component,
    divergence,
    dot,
    forward,
    gradient,
    norm,
    project,
)
from .regularisers import Regulariser


@dataclass(frozen=True)
class GradientTv(Regulariser):
    """`w Σ_a |∇ D_a φ|`: the total variation of each component of the gradient."""

    ndim: int

    filtered = True

    @classmethod
    def duals(cls, ndim: int) -> int:
        return ndim**2

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        return join(*(gradient(forward(u, a))[x] for a in x.axes))

    def push(self, p: Image, x: Pixel) -> Value:
        parts = (component(p, rows) for rows in self._rows())
        return -add_up(backward(divergence(part), a)[x] for a, part in enumerate(parts))

    def value(self, g: Value) -> Value:
        return self.weight * add_up(norm(g[rows]) for rows in self._rows())

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return join(*(project(p[rows], self.weight) for rows in self._rows()))

    def _rows(self) -> list[slice]:
        return [slice(a * self.ndim, (a + 1) * self.ndim) for a in range(self.ndim)]


@Kernel
def store_push(x: Pixel, push: Field, p: Field, regulariser: Regulariser) -> None:
    push[x] = regulariser.push(p, x)


@Kernel
def approach(x: Pixel, phi: Field, f: Field, change: Field, share: Value) -> None:
    """Move `φ` by `share` of the way to `f + change`."""
    phi[x] = phi[x] + share * (f[x] - phi[x] + change[x])


@Kernel
def field_energy_and_gaps(
    x: Pixel, phi: Field, p: Field, f: Field, change: Field, regulariser: Regulariser
) -> tuple[Value, Value, Value]:
    """`energy_and_gaps` for the data term `½ |∇φ − ∇f|²`. `f + change` is the best `φ` for `p`."""
    misfit = gradient(Formula(lambda y: phi[y] - f[y]))[x]
    error = misfit - gradient(change)[x]
    g = regulariser.apply(phi, phi, x)
    penalty = regulariser.value(g)
    return 0.5 * dot(misfit, misfit) + penalty, 0.5 * dot(error, error), penalty - dot(g, p[x])


@Kernel
def unit_normals(x: Pixel, normals: Field, phi: Field, tiny: Value) -> None:
    """`∇φ / sqrt(|∇φ|² + tiny²)`."""
    g = gradient(phi)[x]
    normals[x] = g / sqrt(dot(g, g) + tiny * tiny)
