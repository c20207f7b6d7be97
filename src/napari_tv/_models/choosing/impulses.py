"""Recognising impulse noise, and rehearsing its removal."""

from __future__ import annotations

import numpy as np

from ..._stacks.frame import Frame
from .mosaic import Mosaic
from .risk import Denoiser, Risk

_SIGMAS = 6
_RAREST = 1e-4
_FEWEST_PIXELS = 100  # to know the noise that an outlier must stand out from
_LEAST_ENERGY = 0.25  # times the variance of the other noise


def has_impulses(crops: list[Frame]) -> bool:
    """Whether lone outliers do more harm than the L1 data term would do to the other noise.

    An outlier stands far beyond all its neighbours, even against the noise of the brightest
    parts: that tells it from a small spot, and from a single photon in the dark.
    """
    around = [_neighbours(crop.values) for crop in crops if min(crop.grid.shape[-2:]) > 2]
    if not around:
        return False
    centre, least, most = (np.concatenate(each) for each in zip(*around, strict=True))
    beyond = np.maximum(centre - most, least - centre)
    peaks = beyond > 0
    if centre.size < _FEWEST_PIXELS or not peaks.any():
        return False
    level = _typical_noise(crops)
    lone = beyond[peaks & (beyond > 1.5 * (most - least))] / level
    lone = lone[lone > _SIGMAS]
    common = lone.size >= max(_RAREST * centre.size, 2)
    return bool(common and np.square(lone).sum() > _LEAST_ENERGY * centre.size)


def _neighbours(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each inner pixel, and the least and the greatest of those beside it in its plane."""
    values = values.astype(np.result_type(values, np.float32))
    inner = slice(1, -1)
    if values.ndim == 2:
        centre, others = values[:, inner], [values[:, :-2], values[:, 2:]]
    else:
        centre = values[..., inner, inner]
        others = [values[..., a, inner] for a in (slice(-2), slice(2, None))]
        others += [values[..., inner, a] for a in (slice(-2), slice(2, None))]
    least, most = others[0].copy(), others[0].copy()
    for other in others[1:]:
        np.minimum(least, other, out=least)
        np.maximum(most, other, out=most)
    return centre.ravel(), least.ravel(), most.ravel()


def _typical_noise(crops: list[Frame]) -> float:
    """The noise between the impulses where it is largest, from runs of five pixels."""
    values = np.concatenate([crop.values.ravel() for crop in crops])
    runs = values[: values.size // 5 * 5].reshape(-1, 5)[:: 1 + values.size // 50_000]
    runs = np.sort(runs[~np.isnan(runs).any(axis=1)].astype(float), axis=1)
    steps = np.diff(np.unique(runs))
    if not steps.size:
        return np.inf
    order = np.argsort(runs[:, 2], kind="stable")
    spreads = np.minimum(runs[:, 3] - runs[:, 2], runs[:, 2] - runs[:, 1])[order]
    groups = np.split(spreads, (len(order) * np.array([0.5, 0.8, 0.95])).astype(int))
    largest = max(np.quantile(group, 0.7) for group in groups if group.size)
    # For normal noise that quantile is 0.32 σ. No level is finer than the data's own steps.
    return float(max(largest / 0.32, steps.min()))


def rehearsed_risk(mosaic: Mosaic) -> Risk:
    """The error on a stand-in: the image with its noise taken out and put back elsewhere.

    Stein's estimate does not hold for impulses.
    """
    from scipy import ndimage

    frame, rng = mosaic.frame, np.random.default_rng(0)
    f = frame.filled()
    window = [3 if axis >= max(f.ndim - 2, 1) else 1 for axis in range(f.ndim)]
    smooth = ndimage.median_filter(ndimage.median_filter(f, window), window)
    residual, level = f - smooth, _typical_noise([frame])
    struck = np.abs(residual) > 3 * level
    grain = np.clip(residual, *np.quantile(residual[~struck], [0.1, 0.9]))
    clean = np.where(struck, smooth, f - grain)
    elsewhere = rng.permutation(f.size).reshape(f.shape)
    noisy = np.where(struck.flat[elsewhere], f.flat[elsewhere], clean + grain.flat[elsewhere])
    rehearsal = frame.holding(np.where(np.isnan(frame.values), np.nan, noisy))

    def risk(denoiser: Denoiser) -> float:
        return mosaic.mean(((denoiser(rehearsal) - clean) / (frame.high - frame.low)) ** 2)

    return risk
