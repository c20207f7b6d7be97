"""Recognising and measuring an image so dim that its photons stand out one by one.

Each photon is then a lone bright pixel on a quiet background, just as a hot pixel is. Two things
tell them apart. Photons are all the light there is: whatever is brighter than the background is as
noisy as events of their size make it, whereas hot pixels lie on a scene that is far smoother. And
photons are never darker than the background.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .tile_waves import oblique

_SIGMAS = 6
_FEWEST_EVENTS = 20  # fewer, among other noise, are hot pixels
_DIM = 3  # events a pixel, up to which a tile measures their size
_LEAST_SPILL = 0.04  # of a spot's height
_SMOOTH = 0.25  # of the variance that events would give


class PhotonEvents(NamedTuple):
    """The variance at an intensity is `gain · (intensity − background) + read_noise²`."""

    gain: float
    background: float
    read_noise: float


def photon_events(tiles: np.ndarray, power: np.ndarray) -> PhotonEvents | None:
    """Measure single photons in the tiles that are not constant, or return None if none
    stand out.
    """
    pixels = tiles.reshape(len(tiles), -1)
    means = pixels.mean(axis=1)
    background, read_noise = quiet_background(pixels)
    heights = tiles[..., 1:-1] - np.maximum(tiles[..., :-2], tiles[..., 2:])
    heights = heights[heights > _SIGMAS * read_noise]
    if len(heights) < (_FEWEST_EVENTS if read_noise else 1):
        return None
    dim = means - background < _DIM * np.median(heights)
    variances, light = power[:, oblique(tiles.shape[1:])].mean(axis=1), means[dim] - background
    if light.sum() <= 0 or np.mean(power[dim, 1:].mean(axis=1) > 2 * variances[dim]) > 0.5:
        return None  # what stands out is the corners of a drawing
    if np.count_nonzero(pixels < background - 2 * _SIGMAS * read_noise) > 0.1 * len(heights):
        return None
    gain = float((variances[dim] - read_noise**2).sum() / light.sum())
    if gain <= 2 * read_noise or _has_smooth_scene(pixels, gain, read_noise):
        return None
    bright = (means - background > _DIM * gain) & (pixels.max(axis=1) < pixels.max())
    least = gain * (0.8 - 0.6 / np.sqrt(max(bright.sum(), 1)))
    if bright.sum() >= 4 and np.median(variances[bright] / (means[bright] - background)) < least:
        return None  # what stands out is the noise of a background that was subtracted and cut off
    if are_spots(tiles - background, _SIGMAS * read_noise):
        return None
    return PhotonEvents(gain, float(background), float(read_noise))


def quiet_background(pixels: np.ndarray) -> tuple[float, float]:
    """The level of the darker tiles, and its noise as the side that no photon reaches shows it."""
    means = pixels.mean(axis=1)
    darker = pixels[means <= np.quantile(means, 0.3)]
    below, background = np.quantile(
        darker.ravel()[:: max(darker.size // 20_000, 1) | 1], [0.16, 0.5]
    )
    if background == below:  # it may flicker by a grey level, on one side of it or both
        return float(background), float(
            np.sqrt(2 * np.mean(np.minimum(darker - background, 0) ** 2))
        )
    return float(background), float(background - below)


def are_spots(light: np.ndarray, least: float) -> bool:
    """Tell whether the brightest pixels spill into the lines above and below, as no photon does."""
    if light.ndim < 3 or light.shape[1] < 5:
        return False
    first, above, centre, below, last = (light[:, k : k - 4 or None] for k in range(5))
    peaks = (centre > above) & (centre > below) & (centre > least)
    spill = np.minimum(above, below)
    spill -= np.maximum(first, last)
    spill = np.compress(peaks.ravel(), spill) / np.compress(peaks.ravel(), centre)
    return bool(peaks.any() and np.median(spill) > _LEAST_SPILL)


def _has_smooth_scene(pixels: np.ndarray, gain: float, read_noise: float) -> bool:
    """Tell whether most tiles that differ from the background are too smooth to be made of such
    events.
    """
    ordered = np.sort(pixels, axis=1)
    level = ordered[:, ordered.shape[1] // 4]  # events seldom lift a tile's lower quartile
    light, gaps = np.abs(level - np.median(level)), np.diff(np.unique(level))
    unsaturated = ordered[:, ordered.shape[1] // 2] < 0.8 * ordered.max()
    lit = unsaturated & (light > max(0.8 * read_noise, 1.01 * gaps.min() if gaps.size else 0))
    if not lit.any():
        return False
    steps = np.median(np.abs(np.diff(pixels[lit])), axis=1)
    smooth = np.count_nonzero(steps**2 < _SMOOTH * gain * light[lit])
    return bool(smooth > max(lit.sum() / 2, 0.005 * len(pixels)))
