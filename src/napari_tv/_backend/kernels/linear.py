"""Symmetric positive definite systems that are never stored, and conjugate gradients on them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..tracing import Field, Kernel, Pixel
from ..values import Value, as_value, stack
from .operators import Formula, Image, dot


@dataclass(frozen=True)
class System(ABC):
    """A matrix `A` on fields of shape `(unknowns, *grid.shape)`."""

    reach: ClassVar[int]
    """How many pixels apart, along any axis, two unknowns may be coupled."""

    @abstractmethod
    def times(self, u: Image, x: Pixel) -> Value:
        """`Au`."""


@Kernel
def start_solve(x: Pixel, solution: Field, direction: Field, jacobi: Field, system: System) -> None:
    """`jacobi` is the inverse of the diagonal: of what `A` makes of a lone 1, at that place."""
    rows = np.eye(jacobi.entries[0])

    def lone(k: int) -> Image:
        return Formula(lambda y: stack(map(as_value, rows[k] * (not any(y.offset)))))

    jacobi[x] = 1 / stack(system.times(lone(k), x)[k] for k in range(len(rows)))
    solution[x] = direction[x] = 0


@Kernel
def turn(x: Pixel, direction: Field, residual: Field, jacobi: Field, beta: Value) -> None:
    direction[x] = jacobi[x] * residual[x] + beta * direction[x]


@Kernel
def bend(x: Pixel, image: Field, direction: Field, system: System) -> tuple[Value]:
    """`Ad`, and the curvature `dᵀAd`."""
    image[x] = system.times(direction, x)
    return (dot(direction[x], image[x]),)


@Kernel
def advance(
    x: Pixel,
    solution: Field,
    residual: Field,
    direction: Field,
    image: Field,
    jacobi: Field,
    alpha: Value,
) -> tuple[Value, Value]:
    """It returns the residual's square, with and without the preconditioner."""
    solution[x] = solution[x] + alpha * direction[x]
    residual[x] = residual[x] - alpha * image[x]
    return dot(residual[x], jacobi[x] * residual[x]), dot(residual[x], residual[x])
