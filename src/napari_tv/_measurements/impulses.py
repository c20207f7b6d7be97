"""Recognising impulse noise, and rehearsing its removal."""

from __future__ import annotations

import functools

import numpy as np

from .._stacks.raster import Raster
from .mosaic import Mosaic
from .risk import Risk

SPILL = 0.08
"""The share of a spot's height that any optics put into the pixels beside it."""

_WINDOWS = 12_000
_SIGMAS = 6
_RAREST = 1e-4
_FEWEST_PIXELS = 100  # to know the noise that an outlier must stand out from
_FEWEST_PHOTONS = 10  # so many do not lie in the brightest fifth by chance
_LEAST_ENERGY = 0.25  # times the variance of the other noise


def has_impulses(crops: list[Raster]) -> bool:
    """Tell whether lone outliers do more harm than the L1 data term would do to the other noise.

    An outlier stands far beyond all its neighbours, even against the noise of the brightest
    parts. Unlike a small spot, it does not lift them above the pixels that lie further out.
    """
    planes = [crop.values for crop in crops if min(crop.grid.shape[-2:]) > 4]
    if not planes:
        return False
    pixels, lone = zip(*map(_lone_peaks, planes), strict=True)
    fewest, heights = max(_RAREST * sum(pixels), 2), np.concatenate(lone)
    if sum(pixels) < _FEWEST_PIXELS or heights.size < fewest:
        return False
    heights = heights / _typical_noise(crops)
    heights = heights[heights > _SIGMAS]
    return bool(heights.size >= fewest and np.square(heights).sum() > _LEAST_ENERGY * sum(pixels))


def follow_the_light(crops: list[Raster], cleaned: list[Raster]) -> bool:
    """Tell whether the pixels that were taken out hold much of the light, and lie where the rest of
    it does.

    Then they are photons, as hot pixels do not care what the scene shows.
    """
    from scipy import ndimage

    pairs = zip(crops, cleaned, strict=True)
    if sum(np.count_nonzero(crop.values > rest.values) for crop, rest in pairs) < _FEWEST_PHOTONS:
        return False
    lost = near_light = light = 0.0
    for crop, rest in zip(crops, cleaned, strict=True):
        values = np.nan_to_num(np.subtract(rest.values, rest.low, dtype=float))
        taken = np.nan_to_num(np.subtract(crop.values, rest.values, dtype=float))
        light += values.sum() - np.median(values.ravel()[::7]) * values.size
        if (struck := taken > 0).any():
            around = ndimage.uniform_filter(values, [2 * n - 1 for n in _window(values.ndim)])
            lit = around > np.quantile(around.ravel()[::7], 0.8) + 1e-9 * around.max()
            near_light += taken[struck & lit].sum()
        lost += taken[struck].sum()
    return lost > 0.01 * light and near_light > 0.55 * lost


def _lone_peaks(values: np.ndarray) -> tuple[int, np.ndarray]:
    """Count the inner pixels, and return by how much the lone ones exceed their neighbours."""
    values = values.astype(np.result_type(values, np.float32), copy=False)
    centre, least, most = _neighbours(values, 1)
    beyond = np.maximum(centre - most, least - centre)
    at = np.unravel_index(np.flatnonzero(beyond > 1.5 * (most - least)), centre.shape)
    centre, far_least, far_most = _neighbours(values, 2, at)
    spill = np.where(centre > most[at], least[at] - far_least, far_most - most[at])
    return beyond.size, beyond[at][spill < SPILL * beyond[at]]


def _neighbours(
    values: np.ndarray, step: int, at: tuple[np.ndarray, ...] = ()
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return inner pixels, and the least and the greatest of those a `step` away in their plane."""
    inner, sides = slice(2, -2), [slice(2 + k, k - 2 or None) for k in (-step, step)]
    if values.ndim == 2:
        centre, others = values[:, inner], [values[:, side] for side in sides]
    else:
        centre = values[..., inner, inner]
        others = [values[..., side, inner] for side in sides]
        others += [values[..., inner, side] for side in sides]
    others = [other[at] for other in others]
    return centre[at], functools.reduce(np.minimum, others), functools.reduce(np.maximum, others)


def _window(ndim: int) -> list[int]:
    """3×3 pixels of one sample and plane."""
    return [3 if axis >= max(ndim - 2, 1) else 1 for axis in range(ndim)]


def _typical_noise(crops: list[Raster]) -> float:
    """The noise between the impulses, at the intensity where it is largest."""
    rng, picked = np.random.default_rng(0), []
    for crop in crops:
        values = crop.values
        window = np.minimum(_window(values.ndim), values.shape).tolist()
        windows = np.lib.stride_tricks.sliding_window_view(values, window)
        places = [
            rng.integers(n, size=_WINDOWS // len(crops)) for n in windows.shape[: values.ndim]
        ]
        picked.append(windows[tuple(places)].reshape(len(places[0]), -1))
    rows = np.concatenate(picked).astype(float)
    rows = rows[~np.isnan(rows).any(axis=1)]
    centre = rows[:, rows.shape[1] // 2]
    steps = np.diff(np.unique(centre))
    if not steps.size:
        return np.inf
    others = np.sort(np.delete(rows, rows.shape[1] // 2, axis=1))  # quicker than `np.median`
    around = (others[:, (others.shape[1] - 1) // 2] + others[:, others.shape[1] // 2]) / 2
    misses = np.abs(centre - around)[np.argsort(around, kind="stable")]
    groups = np.split(misses, (len(misses) * np.array([0.5, 0.8, 0.95])).astype(int))
    # A low quantile holds with half the pixels struck. For normal noise this one is half of σ.
    largest = max(2 * np.quantile(group, 0.35) for group in groups if group.size)
    return float(max(largest, steps.min()))  # no level is finer than the data's own steps


def rehearsed_risk(mosaic: Mosaic) -> Risk:
    """The error on a stand-in: the image with its noise taken out and put back elsewhere.

    Stein's estimate does not hold for impulses.
    """
    from scipy import ndimage

    raster, rng = mosaic.raster, np.random.default_rng(0)
    f = raster.filled()
    window = _window(f.ndim)
    smooth = ndimage.median_filter(ndimage.median_filter(f, window), window)
    residual, level = f - smooth, _typical_noise([raster])
    # Fine structure stands out from the median too, but is seldom the extreme of its surroundings.
    extreme = (f == ndimage.maximum_filter(f, window)) | (f == ndimage.minimum_filter(f, window))
    struck = (np.abs(residual) > 3 * level) & extreme
    limit = 1.5 * np.median(np.abs(residual[~struck]))
    grain = np.clip(residual, -limit, limit)
    clean = np.where(struck, smooth, f - grain)
    elsewhere = rng.permutation(f.size).reshape(f.shape)
    noisy = np.where(struck.flat[elsewhere], f.flat[elsewhere], clean + grain.flat[elsewhere])
    rehearsal = raster.holding(np.where(np.isnan(raster.values), np.nan, noisy))

    def score(result: np.ndarray) -> float:
        return mosaic.mean(((result - clean) / (raster.high - raster.low)) ** 2)

    return Risk(rehearsal, score)
