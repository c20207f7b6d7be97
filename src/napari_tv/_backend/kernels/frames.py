"""Shrinkage in tight frames of two levels, in the plane.

Since `WᵀW = I`, the step `u = Wᵀ shrink(Wu)` is `u −= Wᵀ removed(Wu)`, where `removed` is what
shrinking takes away. That is zero on the low-pass band, which need not be stored.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ..tracing import Array, Call, Field, Grid, Kernel, Pixel
from ..values import Real, Value, add_up, join, maximum, minimum, sqrt, stack, where
from . import haar
from .operators import ROOT_2, Formula, Image, component, dot, project
from .regularisers import Regulariser

_SPLINE = ((0.25, 0.5, 0.25), (ROOT_2 / 4, 0.0, -ROOT_2 / 4), (-0.25, 0.5, -0.25))
_SPLINE_BANDS = list(itertools.product(range(3), repeat=2))


def mirrored(u: Image, x: Pixel, axis: int, steps: int, sign: float = 1.0) -> Value:
    """`u` that many steps away. Beyond the border it is its mirror image times `sign`."""
    way, value = (1 if steps > 0 else -1), u[x.moved(axis, steps)]
    for room in reversed(range(abs(steps))):
        image = u[x.moved(axis, way * (2 * room + 1) - steps)]
        value = where(x.moved(axis, way * (room + 1)).inside, value, sign * image)
    return value


def _spline(u: Image, band: tuple[int, ...], level: int, adjoint: bool = False) -> Image:
    def along(u: Image, axis: int, kind: int) -> Image:
        sign = -1.0 if adjoint and kind == 1 else 1.0
        before, here, after = _SPLINE[kind][:: -1 if adjoint else 1]
        return Formula(
            lambda x: (
                before * mirrored(u, x, axis, -level, sign)
                + here * u[x]
                + after * mirrored(u, x, axis, level, sign)
            )
        )

    for axis, kind in enumerate(band):
        u = along(u, axis, kind)
    return u


def _spline_adjoint(p: Image, level: int, x: Pixel) -> Value:
    bands = enumerate(_SPLINE_BANDS[1:], start=8 * (level - 1))
    return add_up(_spline(component(p, k), band, level, adjoint=True)[x] for k, band in bands)


@Kernel
def spline_low_pass(x: Pixel, coarse: Field, u: Field) -> None:
    coarse[x] = _spline(u, (0, 0), 1)[x]


@Kernel
def spline_gather_level_2(x: Pixel, coarse: Field, p: Field) -> None:
    coarse[x] = _spline_adjoint(p, 2, x)


@dataclass(frozen=True)
class Framelet(Regulariser):
    """The details of the linear B-spline framelet, eight on each level. It mirrors `haar.Haar`."""

    coarse: Array
    coarse_dual: Array

    @classmethod
    def duals(cls, ndim: int) -> int:
        return 16

    def before_apply(self, grid: Grid, u: Array) -> list[Call]:
        return [spline_low_pass(grid, self.coarse, u)]

    def before_push(self, grid: Grid, p: Array) -> list[Call]:
        return [spline_gather_level_2(grid, self.coarse_dual, p)]

    def apply(self, u: Image, v: Image, x: Pixel) -> Value:
        levels = enumerate((u, self.coarse), start=1)
        return stack(
            _spline(a, band, level)[x] for level, a in levels for band in _SPLINE_BANDS[1:]
        )

    def push(self, p: Image, x: Pixel) -> Value:
        return -_spline_adjoint(p, 1, x) - _spline(self.coarse_dual, (0, 0), 1)[x]


@dataclass(frozen=True)
class Shrinkage(ABC):
    """A rule for the details of one level. Haar's are `(along X, along Y, diagonal)`."""

    fall: ClassVar[float] = 1 / ROOT_2
    """What becomes of its strength on the second level."""

    @abstractmethod
    def removed(self, c: Value, fall: float, x: Pixel) -> Value:
        """`c − shrink(c)`, at `fall` times its strength."""

    def energy(self, c: Value, removed: Value) -> Value:
        """The function whose gradient `removed` is."""
        return dot(removed, c - 0.5 * removed)


@dataclass(frozen=True)
class Soft(Shrinkage):
    threshold: float
    last: float
    """The threshold of the last band."""

    def removed(self, c: Value, fall: float, x: Pixel) -> Value:
        *bands, last = c
        return stack(
            [*(project(a, fall * self.threshold) for a in bands), project(last, fall * self.last)]
        )


def _turned(c: Value, edge: Value) -> Value:
    """From the axes to across and along the edge. It is a reflection, so also the way back."""
    return stack([edge[0] * c[0] + edge[1] * c[1], edge[1] * c[0] - edge[0] * c[1], c[2]])


@dataclass(frozen=True)
class Oriented(Soft):
    edges: Array

    def removed(self, c: Value, fall: float, x: Pixel) -> Value:
        edge = self.edges[x]
        return _turned(super().removed(_turned(c, edge), fall, x), edge)


@dataclass(frozen=True)
class EdgeEnhancing(Shrinkage):
    """A time `τ = 1` of diffusion: all of it along an edge, and the share `g` of it across."""

    edges: Array
    fall = 0.02  # at 1/√2 the second level blurs photographs by 0.5 dB, and drawings by 2 dB

    def removed(self, c: Value, fall: float, x: Pixel) -> Value:
        edge, along = self.edges[x], math.exp(-4 * fall)
        across = _decay(4 * fall * edge[2])
        c = _turned(c, edge)
        return _turned(
            stack([(1 - across) * c[0], (1 - along) * c[1], (1 - across * along) * c[2]]), edge
        )

    def energy(self, c: Value, removed: Value) -> Value:
        return 0.5 * dot(removed, c)


def _decay(t: Value) -> Value:
    """`exp(−t)` to within 1e-5, for `t ≥ 0`."""
    s = minimum(t, 20) * (1 / 16)
    result = 1 / (1 + s * (1 + s * (1 / 2 + s * (1 / 6 + s * (1 / 24)))))
    for _ in range(4):
        result = result * result
    return result


@Kernel
def find_edges(x: Pixel, edges: Field, blurred: Field, contrast: Value) -> None:
    """At each corner: the unit normal's X and Y, and Weickert's diffusivity `g`."""
    gx, gy = (haar.analyse(blurred, band, 1)[x] * (2 / contrast) for band in ((0, 1), (1, 0)))
    xx, xy, yy = dot(gx, gx), dot(gx, gy), dot(gy, gy)
    largest = 0.5 * (xx + yy + sqrt((xx - yy) ** 2 + 4 * xy**2))  # over colour samples
    nx, ny = where(xx > yy, largest - yy + 1e-12, xy), where(xx > yy, xy, largest - xx + 1e-12)
    length = sqrt(nx**2 + ny**2)
    g = 1 - _decay(3.31488 / minimum(maximum(largest, 0.1), 1e4) ** 4)
    edges[x] = stack([nx / length, ny / length, g])


def _removed(c: Value, shrinkage: Shrinkage, x: Pixel) -> Value:
    half = len(c.nodes) // 2
    return join(shrinkage.removed(c[:half], 1.0, x), shrinkage.removed(c[half:], shrinkage.fall, x))


def _share(frame: Regulariser, x: Pixel) -> Real:
    return haar.share(x) if frame.margin else 1.0


@Kernel
def shrink_bands(
    x: Pixel, p: Field, u: Field, frame: Regulariser, shrinkage: Shrinkage, most: Value | None
) -> None:
    """Store what is removed, but of each band no more than `most`."""
    removed = _removed(frame.apply(u, u, x) / _share(frame, x), shrinkage, x)
    p[x] = removed if most is None else stack(project(band, most) for band in removed)


@Kernel
def synthesise_holes(x: Pixel, u: Field, p: Field, f: Field | None, frame: Regulariser) -> None:
    """`u −= Wᵀp`, but for the pixels that `f` knows."""
    new = u[x] + frame.push(p, x)
    u[x] = new if f is None else where(f[x] == f[x], f[x], new)


@Kernel
def frame_energy_and_change(
    x: Pixel, u: Field, p: Field, f: Field, frame: Regulariser, shrinkage: Shrinkage
) -> tuple[Value, Value]:
    """The energy that the iteration descends, and the squared length of its last step."""
    c = frame.apply(u, u, x) / _share(frame, x)
    step = where(f[x] == f[x], 0, frame.push(p, x))
    return shrinkage.energy(c, _removed(c, shrinkage, x)) * _share(frame, x), dot(step, step)
