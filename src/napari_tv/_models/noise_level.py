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


def _roughness(image: np.ndarray) -> np.ndarray:
    """The differences, scaled to the noise's size, but none from padded or saturated regions."""
    rough = np.asarray(image, np.float64)
    varies = np.zeros(rough.shape, bool)
    for axis in range(max(rough.ndim - 2, 1), rough.ndim):
        order = min(rough.shape[axis] - 1, 2)
        pairs = np.diff(np.moveaxis(rough, axis, 0), axis=0) != 0
        varies = np.moveaxis(varies, axis, 0)
        varies = varies[:-1] | varies[1:] | pairs
        varies = np.moveaxis(varies[:-1] | varies[1:] if order == 2 else varies, 0, axis)
        rough = np.diff(rough, order, axis) / math.sqrt(math.comb(2 * order, order))
    return rough[varies & np.isfinite(rough)]
