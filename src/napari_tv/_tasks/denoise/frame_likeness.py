"""Telling, place by place, whether two frames differ by more than their noise.

Noise fills all scales of a difference alike, whereas a change of the scene has passed through the
optics and lies in the coarser ones. So the power of the finest band measures the noise on the spot,
and the power of two coarser bands is divided by it. Such a *ratio* is about 1 where nothing has
changed, whatever the intensity and the camera. All of it is done in the plane, and the ratios lie
on a grid of half the size.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._backend.base import Backend
from ..._backend.tracing import Array, Call, Field, Grid, Kernel, Lookup, Pixel, Table
from ..._backend.values import Value, add_up, join, stack, where
from ..._energies.filters import interpolate
from ..._energies.operators import dot
from ..._measurements.noise.noise_spectrum import fourier_power
from ..._methods.blurring import blur_calls
from ..._methods.pyramid import half_of

_WINDOW = 4  # binomial filters on the half grid, over which the coarsest band's power is averaged


class Bands(NamedTuple):
    """What is left of noise of unit variance in each band."""

    finest: float
    middle: float
    coarse: float

    @classmethod
    def of(cls, ndim: int, lags: np.ndarray | None = None) -> Bands:
        """Compute them for a plane or a line.

        `lags` are the noise's correlations, if it is not white.
        """
        shape = (32, 32)[-ndim:]
        angles = np.meshgrid(*(np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij")
        middle = np.prod(np.cos(angles) ** 4, axis=0)
        coarse = middle * np.prod(np.cos(angles) * np.cos(np.multiply(angles, 2)) ** 4, axis=0)
        power = np.ones(shape)
        if lags is not None and ndim > 1:
            power = fourier_power(lags, shape)[:, np.abs(np.fft.fftfreq(32, 1 / 32)).astype(int)]
        return cls(*(float(np.mean(power * gain**2)) for gain in (1 - middle, middle, coarse)))


@Kernel
def subtract_frames(
    x: Pixel,
    change: Field,
    known: Field,
    own: Field,
    other: Field | Lookup,
    flow: Field | None,
    scale: Value,
) -> None:
    """`other(x + flow) − own(x)`, or zero where either is missing."""
    if isinstance(other, Lookup):
        assert flow is not None
        found = interpolate(other, x, list(flow[x]), 3, 0.75)
    else:
        found = other[x]
    difference = (found - own[x]) * scale
    whole = difference.sum() == difference.sum()
    change[x], known[x] = where(whole, difference, 0), where(whole, 1, 0)


@Kernel
def bin_bands(x: Pixel, bands: Field, change: Lookup, blurred: Lookup) -> None:
    """The power of the finest and the middle band, and then the middle band itself."""
    plane = min(x.ndim, 2)
    places = [
        [x.index(a) for a in x.axes[:-plane]]
        + [2 * x.index(a) + k for a, k in zip(x.axes[-plane:], corner, strict=True)]
        for corner in itertools.product((0, 1), repeat=plane)
    ]

    def at(place: list[Value]) -> Value:
        middle = blurred[place]
        finest = change[place] - middle
        return join(stack([dot(finest, finest), dot(middle, middle)]), middle)

    bands[x] = add_up(map(at, places)) * (1 / len(places))


@Kernel
def square_coarse_band(x: Pixel, powers: Field, bands: Field) -> None:
    powers[x] = stack([bands[x][0], dot(bands[x][2:], bands[x][2:])])


class Difference:
    """The arrays in which another frame is compared with one's own, on a grid of unit spacing."""

    def __init__(self, backend: Backend, grid: Grid, samples: int, dtype: np.dtype) -> None:
        self._backend, self._grid, self._half = backend, grid, half_of(grid)
        fine, coarse = (
            functools.partial(backend.zeros, grid=each, dtype=dtype) for each in (grid, self._half)
        )
        self.change, self.known = fine((samples,)), fine((1,))
        self._blurring, blurred = _blurs(grid, self.change, fine((samples,)), fine((samples,)), 1)
        binned, powers = coarse((2 + samples,)), coarse((2,))
        first, self.middle = _blurs(self._half, binned, coarse((2 + samples,)), binned, 1)
        """Its second entry is the local power of the middle band."""
        second, self.powers = _blurs(self._half, powers, coarse((2,)), powers, _WINDOW)
        """The local power of the finest band, and of the coarsest."""
        self._binning = [bin_bands(self._half, binned, Table(self.change), Table(blurred))]
        self._averaging = [*first, square_coarse_band(self._half, powers, self.middle), *second]

    def take(self, own: Array, other: Array, flow: Array | None, scale: float) -> None:
        """`scale` brings the intensities to a size whose squares cannot overflow."""
        arrays = self.change, self.known, own, other if flow is None else Table(other), flow, scale
        self._backend.run([subtract_frames(self._grid, *arrays)])
        for calls in (self._blurring, self._binning, self._averaging):
            self._backend.run(calls)


def _blurs(
    grid: Grid, source: Array, out: Array, spare: Array, passes: int
) -> tuple[list[Call], Array]:
    """Return so many binomial filters in the plane, and the array that they end in."""
    plane = range(len(grid.shape))[-2:]
    return blur_calls(grid, source, (out, spare), [(axis, 1.0) for axis in plane] * passes)
