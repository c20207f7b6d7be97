"""Regularisers `Σ R(∇u)`, each by its value, its conjugate and the conjugate's proximal map.

Inside a kernel the fields hold symbols in place of their floats.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..values import Real, Value, add_up, stack, where
from .operators import dot, norm, project


@dataclass(frozen=True)
class Regulariser(ABC):
    weight: float

    degree: ClassVar[int] = 1
    """Scaling the intensities by `a` scales the regulariser by `a ** degree`."""

    @abstractmethod
    def value(self, g: Value) -> Value:
        """`R(g)`."""

    @abstractmethod
    def dual_prox(self, p: Value, sigma: Value) -> Value:
        """The `q` that minimises `|q − p|² / 2σ + R*(q)`."""

    def conjugate(self, p: Value) -> Real:
        """`R*(p) = max ⟨g, p⟩ − R(g)`, for a `p` from `dual_prox`. It is zero for a norm."""
        return 0.0

    @property
    def curvature(self) -> float:
        """The largest second derivative of `R`."""
        return float("inf")


@dataclass(frozen=True)
class TotalVariation(Regulariser):
    """`w |g|`."""

    def value(self, g: Value) -> Value:
        return self.weight * norm(g)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return project(p, self.weight)


@dataclass(frozen=True)
class Anisotropic(Regulariser):
    """`w Σ_a |g_a|`. Colour samples stay coupled within each axis."""

    def value(self, g: Value) -> Value:
        return self.weight * add_up(map(norm, g))

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return stack(project(along, self.weight) for along in p)


@dataclass(frozen=True)
class Huber(Regulariser):
    """`w H(|g|)`, where `H(s)` is `s²/2ε` up to `ε` and `s − ε/2` beyond."""

    epsilon: float

    def value(self, g: Value) -> Value:
        s, epsilon = norm(g), self.epsilon
        return self.weight * where(s < epsilon, s * s * (0.5 / epsilon), s - epsilon / 2)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return project(p * (self.weight / (self.weight + sigma * self.epsilon)), self.weight)

    def conjugate(self, p: Value) -> Value:
        return dot(p, p) * (0.5 / self.curvature)

    @property
    def curvature(self) -> float:
        return self.weight / self.epsilon


@dataclass(frozen=True)
class Tikhonov(Regulariser):
    """`(w/2) |g|²`."""

    degree = 2

    def value(self, g: Value) -> Value:
        return dot(g, g) * (self.weight / 2)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return p * (self.weight / (self.weight + sigma))

    def conjugate(self, p: Value) -> Value:
        return dot(p, p) * (0.5 / self.weight)

    @property
    def curvature(self) -> float:
        return self.weight
