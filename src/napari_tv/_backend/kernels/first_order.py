"""Regularisers of the gradient."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from ..tracing import Array, Pixel
from ..values import Value, add_up, maximum, stack, where
from .operators import dot, norm, project
from .regularisers import Regulariser


@dataclass(frozen=True)
class TotalVariation(Regulariser):
    """`w |∇u|`."""

    keeps_range = True


@dataclass(frozen=True)
class Anisotropic(Regulariser):
    """`w Σ_a |D_a u|`. Colour samples stay coupled within each axis."""

    keeps_range = True

    def value(self, g: Value) -> Value:
        return self.weight * add_up(map(norm, g))

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return stack(project(along, self.weight) for along in p)


@dataclass(frozen=True)
class Huber(Regulariser):
    """`w H(|∇u|)`, where `H(s)` is `s²/2ε` up to `ε` and `s − ε/2` beyond."""

    epsilon: float
    keeps_range = True

    @property
    def curvature(self) -> float:
        return self.weight / self.epsilon

    def value(self, g: Value) -> Value:
        s, epsilon = norm(g), self.epsilon
        return self.weight * where(s < epsilon, s * s * (0.5 / epsilon), s - epsilon / 2)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        """Shrink by `w / (w + σε)` and project, with one division for both."""
        return p * (self.weight / maximum(norm(p), self.weight + sigma * self.epsilon))

    def conjugate(self, p: Value) -> Value:
        return dot(p, p) * (0.5 / self.curvature)


@dataclass(frozen=True)
class Tikhonov(Regulariser):
    """`(w/2) |∇u|²`."""

    degree = 2
    keeps_range = True

    @property
    def curvature(self) -> float:
        return self.weight

    def value(self, g: Value) -> Value:
        return dot(g, g) * (self.weight / 2)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return p * (self.weight / (self.weight + sigma))

    def conjugate(self, p: Value) -> Value:
        return dot(p, p) * (0.5 / self.weight)


@dataclass(frozen=True)
class Guided(Regulariser):
    """`w (|∇u| − ⟨∇u, n⟩)`: free of charge where the image rises along the field `n`, `|n| ≤ 1`."""

    normals: Array
    overshoot = 64  # the ball passes near zero, so the rounding of `p` counts for more

    def at(self, x: Pixel) -> Self:
        return replace(self, normals=self.normals[x])

    def value(self, g: Value) -> Value:
        return self.weight * (norm(g) - dot(g, self.normals))

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        centre: Value = -self.normals * self.weight
        return centre + project(p - centre, self.weight)
