"""Means that vary from place to place: of the background under uneven light, and of the objects.

Both are measured on a coarse grid. The image is then evened out, so that constant means fit it.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from ..._backend.tracing import Array, Field, Grid, Kernel, Lookup, Pixel, Table
from ..._energies.filters import stretched
from ..._methods.pyramid import means_of_side
from ..._runner.job import Job
from ..._stacks.raster import Raster
from .segment_settings import Settings, is_dark, rise

_BLOCKS = 4  # along the radius of the window in which the background is sought
_MOST_BLOCKS = 48  # along an axis, for a very wide window
_DEGREES, _MOST_DEGREE = (
    1.3,
    6,
)  # of the background's polynomial: for each window's width, and in all
_FITS = 3
_NEIGHBOURHOOD = 0.25  # diameters: how near an object must be to set a pixel's threshold
_DIMMEST = 0.55  # of the typical height. Dimmer objects do not lower the threshold any further
_FAINTEST_STROKE = 0.12  # likewise. A stroke on less than this is on bare background
_STAINED = 1.25  # it raises the threshold of dark objects, as a stain also tints what is round them
_BARE = 12  # times the lower quartile of the steps between blocks: about five standard deviations


@Kernel
def even_out_light(x: Pixel, out: Field, f: Field, maps: Lookup, level: Lookup) -> None:
    """`maps` has the background of each sample, and then the objects' height over the usual one."""
    *_, height = both = stretched(maps, x)
    out[x] = level[[0 * x.index(a) for a in x.axes]] + (f[x] - both[:-1]) / height


def evened(raster: Raster, settings: Settings, pins: np.ndarray | None, job: Job) -> Raster:
    """The raster as it would be on an even background, and with objects that are more alike."""
    means = settings.means
    assert means is not None
    if raster.flat:
        return raster
    if settings.flatten:
        background = background_of(raster, settings.flatten, is_dark(means))
        raster = relit(raster, background, means[0], job)
    if settings.diameter and len(means) == 2:
        heights = _heights(raster, means, settings.diameter, pins)
        background = np.multiply.outer(means[0], np.ones(heights.shape))
        raster = relit(raster, background, means[0], job, heights)
    return raster


def relit(
    raster: Raster,
    background: np.ndarray,
    level: np.ndarray,
    job: Job,
    heights: np.ndarray | None = None,
) -> Raster:
    """Return the raster with the coarse `background` brought to a `level`, and what stands on it
    divided by `heights`.
    """
    backend, units, dtype = job.backend, raster.units, job.result_dtype

    def upload(array: np.ndarray) -> Array:
        return backend.upload(array, Grid(array.shape[1:], (1.0,) * (array.ndim - 1)), dtype)

    grid = raster.grid.plain
    background, level = ((each - units.origin) / units.unit for each in (background, level))
    maps = np.concatenate(
        [background, [np.ones(background.shape[1:]) if heights is None else heights]]
    )
    tables = Table(upload(maps)), Table(upload(level.reshape(-1, *[1] * len(grid.shape))))
    f, out = upload(units.to_work(raster.values, dtype)), backend.zeros(level.shape, grid, dtype)
    backend.run([even_out_light(grid, out, f, *tables)])
    return raster.holding(units.from_work(backend.download(out), dtype))


def background_of(raster: Raster, radius: float, dark: bool) -> np.ndarray:
    """Find the background on a coarse grid: what is left when all that is narrower than twice the
    `radius` is gone.

    That is a grey opening. A plain one would cut the top off a vignette, so a polynomial is taken
    off first. It would also lie below the noise, so the bare background's excess is added at the
    end.
    """
    from scipy import ndimage

    finest = np.max(np.multiply(raster.grid.shape, raster.grid.spacing)) / _MOST_BLOCKS
    means, sides = means_of_side(raster, min(radius / _BLOCKS, max(finest, 4)))
    window = (2 * np.round(radius / sides) + 1).clip(1, 2 * np.array(means.shape[1:])).astype(int)
    known = ~np.isnan(means[0])
    sign, means = -1 if dark else 1, Raster.of(means, tuple(sides)).filled()

    def opened(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.uniform_filter(ndimage.grey_opening(values, window), window))

    degrees = np.round(_DEGREES * np.array(means.shape[1:]) / window).clip(2, _MOST_DEGREE)
    background = np.zeros(means.shape)
    for _ in range(_FITS):
        background += [
            trend(opened(each), degrees.astype(int)) for each in sign * means - background
        ]
    background += [opened(each) for each in sign * means - background]
    excess = sign * means - background
    steps = np.abs(np.diff(total := excess.sum(axis=0))).ravel()
    bare = known & (total <= _BARE * np.quantile(steps, 0.25) if steps.size else known)
    share = ndimage.uniform_filter(1.0 * bare, window) + 0.02
    background += [ndimage.uniform_filter(each * bare, window) / share for each in excess]
    return np.asarray(sign * background)


@functools.lru_cache(64)
def _polynomials(size: int, degree: int) -> np.ndarray:
    """Return orthonormal columns that span those of up to that degree."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), degree)
    return np.asarray(np.linalg.qr(powers)[0])


def trend(values: np.ndarray, degrees: Iterable[int]) -> np.ndarray:
    """The nearest polynomial that has at most such a degree along each axis."""
    bases = [_polynomials(n, min(k, n - 1)) for n, k in zip(values.shape, degrees, strict=True)]
    for matrix in [*bases, *(basis.T for basis in bases)]:  # to their coefficients, and back
        values = np.tensordot(values, matrix, (0, 0))
    return values


def _heights(
    raster: Raster, means: np.ndarray, diameter: float, pins: np.ndarray | None
) -> np.ndarray:
    """Return, on a coarse grid, twice the threshold as a share of the contrast.

    It follows the brightest object nearby, but only by the square root, as bright objects have wide
    outlines. Near a stroke on a dim object, it is that object's height.
    """
    from scipy import ndimage

    blocks, sides = means_of_side(raster, diameter / 5)
    local = ndimage.gaussian_filter(np.nan_to_num(rise(blocks, means)), 0.1 * diameter / sides)
    reach = np.round(_NEIGHBOURHOOD * diameter / sides).astype(int)
    highest = ndimage.uniform_filter(ndimage.maximum_filter(local, 2 * reach + 1), reach | 1)
    heights = np.sqrt(np.maximum(highest, _DIMMEST)) * (_STAINED if is_dark(means) else 1)
    if pins is not None and (places := np.array(np.nonzero(pins == 2))).size:
        blocks_at = tuple(((places.T + 0.5) * raster.grid.spacing / sides).astype(int).T)
        taught = np.zeros(heights.shape)
        taught[blocks_at] = local[blocks_at]
        taught = ndimage.maximum_filter(taught, 2 * np.round(0.8 * diameter / sides) + 1)
        dimmer = (taught > _FAINTEST_STROKE) & (highest < 2 * taught)
        heights = np.where(dimmer, np.minimum(heights, taught), heights)
    return np.asarray(heights)
