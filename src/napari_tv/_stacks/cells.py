"""What a survey keeps of an image: a few figures for each cell of about 16×16 pixels.

A cell is divided into 16 bins. Its *structure* is the variance between the bins' means, over what
the differences of neighbouring pixels would explain. That is Fisher's ratio: about 1 for white
noise of any size, for single photons and for hot pixels, and more wherever a specimen is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .arrays import on_gpu, to_numpy

_BINS = 16  # in a cell
_AT_ONCE = 2**19  # pixels, which stay in the processor's cache
_MOST_STRUCTURE = 1e4  # a clean edge would have an infinite one
_METHODS: dict[np.ufunc, str] = {np.add: "sum", np.minimum: "min", np.maximum: "max"}


class Cells(NamedTuple):
    """Each array but the last two has an entry for each cell.

    A cell with missing pixels has only NaN figures.
    """

    centres: np.ndarray
    """Along all axes of the array, of shape `(cells, axes)`."""
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    structure: np.ndarray
    """NaN if the cell is constant, or touches one that is."""
    structure_around: np.ndarray
    """The mean over the cell and those that touch it, which shows a fainter specimen."""
    beside: np.ndarray
    """For a cell that varies, the value of a constant one that it touches; or else NaN."""
    flat_corners: np.ndarray
    """Where a plane's first or last corner is constant, as in a border narrower than a cell."""
    corner_values: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Cells]) -> Cells:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def moved(self, factors: Any, origin: Any) -> Cells:
        """Return the cells with their places counted in another array's pixels."""
        return self.placed(lambda places: (places * factors + origin).astype(int))

    def placed(self, change: Callable[[np.ndarray], np.ndarray]) -> Cells:
        """Return the cells with their centres and their flat corners changed alike."""
        return self._replace(centres=change(self.centres), flat_corners=change(self.flat_corners))


def bin_shape(plane: Sequence[int], coarseness: int) -> tuple[int, int]:
    """Return the rows and columns of a bin. A plane of few rows has bins of a single one."""
    return (4 * coarseness,) * 2 if plane[0] >= _BINS * coarseness else (1, 16 * coarseness)


def cell_shape(bins: tuple[int, int]) -> tuple[int, int]:
    return (1, _BINS * bins[1]) if bins[0] == 1 else (4 * bins[0], 4 * bins[1])


def cells_of(planes: Any, bins: tuple[int, int], averaged: bool = False) -> Cells:
    """Measure an array whose last two axes are a plane. What is left over at its ends is lost.

    A coarse level of a pyramid has been `averaged`. It has no hot pixels, and small things look
    like noise in it, so a cell's noise is taken as no more than a typical one's.
    """
    planes = to_numpy(planes) if on_gpu(planes) and planes.size <= _AT_ONCE else planes
    size = cell_shape(bins)
    down, across = (n // k for n, k in zip(planes.shape[-2:], size, strict=True))
    figures = np.full((4, *planes.shape[:-2], down, across), np.nan)
    strips = max(down if on_gpu(planes) else _AT_ONCE // (size[0] * planes.shape[-1]), 1)
    for at in np.ndindex(planes.shape[:-2]) if across else ():
        for top in range(0, down, strips):
            end = min(top + strips, down)
            strip = planes[*at, top * size[0] : end * size[0], : across * size[1]]
            figures[:, *at, top:end] = _figures(strip, bins, size, averaged)
    mean, low, high, structure = figures
    square = [1] * (mean.ndim - 2) + [3, 3]
    constant = ndimage.minimum_filter(np.where(low == high, low, np.inf), square)
    structure[constant < np.inf] = np.nan
    known = ~np.isnan(structure)
    sums, counts = (
        ndimage.uniform_filter(a, square) for a in (np.nan_to_num(structure), 1.0 * known)
    )
    around = np.divide(sums, counts, np.full_like(sums, np.nan), where=known)
    beside = np.where((low < high) & (constant < np.inf), constant, np.nan)
    centres = np.indices(mean.shape).reshape(mean.ndim, -1).T
    centres[:, -2:] = centres[:, -2:] * size + np.floor_divide(size, 2)
    for_cells = (each.ravel() for each in (mean, low, high, structure, around, beside))
    return Cells._make((centres, *for_cells, *_flat_corners(planes)))


def _flat_corners(planes: Any) -> tuple[np.ndarray, np.ndarray]:
    """Find the planes' first and last corners whose 2×2 pixels are equal, and their values.

    A border along any of the four sides covers one of those two.
    """
    corners = (to_numpy(planes[..., part, part]) for part in (slice(2), slice(-2, None)))
    values = np.stack([np.ma.filled(corner.astype(float), np.nan) for corner in corners])
    low = values.min(axis=(-2, -1))
    flat = low == values.max(axis=(-2, -1))
    is_last, plane = np.split(np.argwhere(flat), [1], axis=1)
    return np.hstack([plane, is_last * np.subtract(planes.shape[-2:], 1)]), low[flat]


def _figures(
    strip: np.ndarray, bins: tuple[int, int], size: tuple[int, int], averaged: bool
) -> list[np.ndarray]:
    """Return the mean, the least and greatest value, and the structure of each cell in a strip.

    Of a strip on the GPU, only the sums over bins come down.
    """
    if np.ma.isMaskedArray(strip):
        strip = np.ma.filled(strip.astype(np.result_type(strip, np.float32)), np.nan)
    low, high = (_reduced(pick, strip, size).astype(float) for pick in (np.minimum, np.maximum))
    known = np.isfinite(low) & np.isfinite(high)
    values, origin, unit = strip, 0.0, 1.0
    with np.errstate(all="ignore"):
        if strip.dtype.itemsize > 2 and known.any():  # bring it to where float32 is exact enough
            origin, unit = np.median(low[known]), np.median((high - low)[known]) or 1.0
            values = (strip - (origin if strip.dtype.itemsize > 4 else np.float32(origin))) / unit
        values = values.astype(np.float32, copy=False)
        steps = values[:, 1::2] - values[:, ::2]
        noise = _reduced(np.add, steps * steps, (size[0], size[1] // 2)) / math.prod(size)
        if averaged and (noise > 0).any():
            noise = np.minimum(noise, 2 * np.median(noise[noise > 0]))
        means = _reduced(np.add, values, bins) / math.prod(bins)
        group = size[0] // bins[0], size[1] // bins[1]
        mean = _reduced(np.add, means, group) / _BINS
        deviations = means - mean.repeat(group[0], 0).repeat(group[1], 1)
        between = _reduced(np.add, deviations * deviations, group) * (math.prod(bins) / (_BINS - 1))
        structure = np.minimum(between / noise, _MOST_STRUCTURE)
        figures = origin + unit * mean.astype(float), low, high, structure
    return [np.where(known, each, np.nan) for each in figures]


def _reduced(join: np.ufunc, values: np.ndarray, block: tuple[int, int]) -> np.ndarray:
    """Join the values of each block. Rows go first, as NumPy is quickest on whole ones."""
    if on_gpu(values):
        blocks = values.reshape(len(values) // block[0], block[0], -1, block[1])
        for axis in (1, 2):
            blocks = getattr(blocks, _METHODS[join])(axis)
        return to_numpy(blocks)
    rows = join.reduce(values.reshape(-1, block[0], values.shape[1]), axis=1)
    joined: np.ndarray = rows[:, :: block[1]].copy()
    for k in range(1, block[1]):
        join(joined, rows[:, k :: block[1]], out=joined)
    return joined
