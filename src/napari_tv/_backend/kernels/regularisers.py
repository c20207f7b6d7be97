"""What a solver needs to know of a regulariser `Σ R(K(u, v))`.

`K` is linear, `R` is convex and acts at one pixel, and `v` is an extra unknown that some models
have. The defaults make total variation, so a model overrides only where it differs from that.
Inside a kernel a regulariser's fields hold symbols in place of their floats and arrays.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..tracing import Array, Call, Grid, Pixel
from ..values import Real, Value
from .operators import Image, divergence, gradient, gradient_bound, norm, project


@dataclass(frozen=True)
class Regulariser:
    weight: float

    degree: ClassVar[int] = 1
    """Scaling the intensities by `a` scales it, at a fixed weight, by `a ** degree`."""

    keeps_range: ClassVar[bool] = False
    """Whether clipping `u` never raises the regulariser, so that results stay within the data's
    range. The gaps of data terms other than the Gaussian one are proofs only then."""

    margin: ClassVar[int] = 0
    """By how many pixels the grid must extend past the end of each of the image's axes."""

    filtered: ClassVar[bool] = False
    """Whether its iterations take cosine transforms, beside the kernels."""

    overshoot: ClassVar[int] = 4
    """By how many units in the last place `dual_prox` may miss the set that it projects on."""

    @classmethod
    def duals(cls, ndim: int) -> int:
        """The number of components of `K(u, v)`, and so of the dual field `p`."""
        return ndim

    def dual_samples(self, samples: int) -> int:
        """The number of entries in each of those components."""
        return samples

    @classmethod
    def extras(cls, ndim: int) -> int:
        """The number of components of `v`."""
        return 0

    def bound(self, grid: Grid) -> float:
        """At least `‖K‖²`."""
        return gradient_bound(grid)

    def spectrum(self, waves: list[np.ndarray]) -> np.ndarray:
        """A bound on `KᵀK` for `u`, wave by wave, given the eigenvalues of each `D_aᵀD_a`.

        It holds however `u` is continued beyond the grid. `bound` serves for `v` beside it.
        """
        return np.asarray(sum(waves))

    def extra_spectrum(self, waves: list[np.ndarray]) -> np.ndarray:
        """`KᵀK` for the part of `K` that sees `v` alone, if the cosine basis diagonalises it."""
        raise NotImplementedError

    @property
    def curvature(self) -> float:
        """The largest second derivative of `R`."""
        return math.inf

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        """`K(u, v)`."""
        return gradient(u)[x]

    def ascent(self, u: Image, v: Image, x: Pixel) -> Value:
        """The direction in which `p` moves: `K(u, v)`, unless some pixels count for less."""
        return self.apply(u, v, x)

    def push(self, p: Image, x: Pixel) -> Value:
        """The part of `−Kᵀp` that acts on `u`."""
        return divergence(p)[x]

    def push_extra(self, p: Image, x: Pixel) -> Value:
        """The part of `−Kᵀp` that acts on `v`, for a model that has one."""
        raise NotImplementedError

    def extra_gains(self, grid: Grid) -> np.ndarray | None:
        """A filter in the cosine basis that preconditions the steps of `v`, if it needs one."""
        return None

    def before_apply(self, grid: Grid, u: Array) -> list[Call]:
        """Kernels that store intermediate results, for a `K` too wide to apply in one go."""
        return []

    def before_push(self, grid: Grid, p: Array) -> list[Call]:
        """The same for `Kᵀ`."""
        return []

    def at(self, x: Pixel) -> Self:
        """The regulariser at one pixel, for an `R` that varies over the image."""
        return self

    def value(self, g: Value) -> Value:
        """`R(g)`."""
        return self.weight * norm(g)

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        """The `q` that minimises `|q − p|² / 2σ + R*(q)`."""
        return project(p, self.weight)

    def conjugate(self, p: Value) -> Real:
        """`R*(p) = max ⟨g, p⟩ − R(g)`, for a `p` from `dual_prox`. It is zero for a norm."""
        return 0.0
