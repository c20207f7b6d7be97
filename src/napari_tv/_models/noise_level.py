"""Estimating the level of white noise from the image alone."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

_MEDIAN_OF_NORMAL = 0.6745  # the median of |z| for a standard normal z
_CUT = 3.0
_KEPT_RMS = 0.9866  # the root mean square of a standard normal within ±_CUT


def noise_level(images: Iterable[np.ndarray]) -> float:
    """The standard deviation of the noise in images of shape `(samples, *space)`.

    Second differences along the last two axes remove smooth structure and leave the noise. Their
    median gives a scale that edges cannot sway; the mean square of those within three times that
    scale then gives one that is not stuck on the steps of integer data.
    """
    sizes = np.abs(np.concatenate([np.empty(0), *map(_roughness, images)]))
    if not sizes.size:
        return 0.0
    scale = float(np.median(sizes)) / _MEDIAN_OF_NORMAL
    if scale == 0:
        return 0.0
    return scale * math.sqrt(np.mean((sizes[sizes < _CUT * scale] / scale) ** 2)) / _KEPT_RMS


def noisy_pixels(image: np.ndarray) -> np.ndarray:
    """True but in constant regions, such as padding and saturation, and where data is missing."""
    from scipy import ndimage

    window = (1, *[3] * (image.ndim - 1))
    constant = ndimage.maximum_filter(image, window) == ndimage.minimum_filter(image, window)
    return np.asarray(~ndimage.maximum_filter(constant, window) & ~np.isnan(image))


def _roughness(image: np.ndarray) -> np.ndarray:
    """The differences, scaled to the size of the noise."""
    rough = np.asarray(image, np.float64)
    rough = np.where(noisy_pixels(rough), rough, np.nan)
    for axis in range(max(rough.ndim - 2, 1), rough.ndim):
        order = min(rough.shape[axis] - 1, 2)
        rough = np.diff(rough, order, axis) / math.sqrt(math.comb(2 * order, order))
    return rough[~np.isnan(rough)]
