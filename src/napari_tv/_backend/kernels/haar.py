"""Regularisers on the undecimated Haar frame `W` of the mirrored image.

The coefficients lie on the corners of the pixels, of which each axis has one more than it has
pixels. So these kernels run on a grid that is larger by one, and ignore the image's last entry
along each axis. A corner on the border is shared with the mirror image and counts half; with
that, `WᵀW = I`. A *band* says for each axis whether it takes the mean (0) or the difference (1).
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..tracing import Array, Call, Field, Grid, Kernel, Pixel
from ..values import Value, add_up, join, maximum, stack, where
from .operators import Formula, Image, component, norm, project
from .regularisers import Regulariser

Band: TypeAlias = tuple[int, ...]


def bands(ndim: int) -> list[Band]:
    """The low-pass band, then the detail bands."""
    return list(itertools.product((0, 1), repeat=ndim))


def analyse(u: Image, band: Band, level: int) -> Image:
    """One band of level 1 from the image, or of level 2 from the low-pass band of level 1."""
    for axis, high in enumerate(band):
        u = _analyse_along(u, axis, high, level)
    return u


def synthesise(c: Image, band: Band, level: int) -> Image:
    """The adjoint of `analyse`."""
    for axis, high in enumerate(band):
        c = _synthesise_along(c, axis, high, level)
    return c


def _analyse_along(u: Image, axis: int, high: int, level: int) -> Image:
    def at(x: Pixel) -> Value:
        behind, ahead = x.moved(axis, -1), x.moved(axis, +1)
        before, after = u[behind], u[x if level == 1 else ahead]
        before, after = where(behind.inside, before, after), where(ahead.inside, after, before)
        return 0.5 * (after - before if high else after + before)

    return Formula(at)


def _synthesise_along(c: Image, axis: int, high: int, level: int) -> Image:
    def at(x: Pixel) -> Value:
        behind, ahead = x.moved(axis, -1), x.moved(axis, +1)
        before, after = c[x if level == 1 else behind], -c[ahead] if high else c[ahead]
        if level == 1:
            return where(ahead.inside, 0.5 * (before + after), 0)
        return 0.5 * (where(behind.inside, before, after) + where(ahead.inside, after, before))

    return Formula(at)


def share(x: Pixel) -> Value:
    """How much of a corner belongs to the image and not to its mirror images."""
    result = where(x.inside, 1, 0)
    for axis, step in itertools.product(x.axes, (-1, 1)):
        result *= where(x.moved(axis, step).inside, 1, 0.5)
    return result


def _band_weight(band: Band, x: Pixel) -> Value:
    """A band counts by the finest axis along which it takes a difference."""
    weight = where(x.inside, 0, 0)
    for axis in itertools.compress(x.axes, band):
        weight = maximum(weight, x.inverse_spacing[axis])
    return weight


def _details(u: Image, level: int, x: Pixel) -> Value:
    each = (analyse(u, band, level)[x] * _band_weight(band, x) for band in bands(x.ndim)[1:])
    return stack(each)


def _details_adjoint(p: Image, level: int, x: Pixel) -> Value:
    details = bands(x.ndim)[1:]
    return add_up(
        synthesise(component(p, k), band, level)[x] * _band_weight(band, x)
        for k, band in enumerate(details, start=(level - 1) * len(details))
    )


@dataclass(frozen=True)
class HaarTv(Regulariser):
    """`w` times the length of a corner's details: a more isotropic total variation."""

    margin = 1

    @classmethod
    def duals(cls, ndim: int) -> int:
        return len(bands(ndim)) - 1

    def bound(self, grid: Grid) -> float:
        return min(grid.spacing) ** -2

    def spectrum(self, waves: list[np.ndarray]) -> np.ndarray:
        """That of the whole frame, whose low-pass band is free of charge. No spacing is below 1."""
        return np.array(1.0)

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        return self.ascent(u, v, x) * share(x)

    def ascent(self, u: Image, v: Image, x: Pixel) -> Value:
        return _details(u, 1, x)

    def push(self, p: Image, x: Pixel) -> Value:
        return -_details_adjoint(p, 1, x)


@Kernel
def haar_low_pass(x: Pixel, coarse: Field, u: Field) -> None:
    coarse[x] = analyse(u, bands(x.ndim)[0], 1)[x]


@Kernel
def haar_gather_level_2(x: Pixel, coarse: Field, p: Field) -> None:
    coarse[x] = _details_adjoint(p, 2, x)


@dataclass(frozen=True)
class Haar(HaarTv):
    """`w` times the ℓ₁ norm of the details of two levels. Colour samples stay coupled."""

    coarse: Array
    coarse_dual: Array

    @classmethod
    def duals(cls, ndim: int) -> int:
        return 2 * super().duals(ndim)

    def before_apply(self, grid: Grid, u: Array) -> list[Call]:
        return [haar_low_pass(grid, self.coarse, u)]

    def before_push(self, grid: Grid, p: Array) -> list[Call]:
        return [haar_gather_level_2(grid, self.coarse_dual, p)]

    def ascent(self, u: Image, v: Image, x: Pixel) -> Value:
        return join(_details(u, 1, x), _details(self.coarse, 2, x))

    def push(self, p: Image, x: Pixel) -> Value:
        return -_details_adjoint(p, 1, x) - synthesise(self.coarse_dual, bands(x.ndim)[0], 1)[x]

    def value(self, g: Value) -> Value:
        return self.weight * add_up(map(norm, g))

    def dual_prox(self, p: Value, sigma: Value) -> Value:
        return stack(project(band, self.weight) for band in p)
