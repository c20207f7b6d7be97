"""The spots of one raster: candidates that a fit confirms, with close pairs told apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import spatial

from ..._measurements.blas_threads import one_blas_thread
from ..._runner.job import Job
from ..._stacks.raster import Raster
from .candidates import Photons, candidates
from .gaussian_fit import Fit, Patches, fitted
from .spot_settings import SpotSettings

_LENIENT = 0.75  # of the threshold, for a candidate: the fit is the more sensitive
_STEPS = 12
_AT_ONCE = 150_000  # pixels of patches
_STRAYED = 2.0  # widths. A fit that ends further from its candidate has found something else
# Two spots must fit better than a wider one, by so much of the threshold's square and of its excess
_PAIR = 0.42, 0.3
_CLOSEST = 1.4  # widths, between the spots of a pair
_UNEQUAL = 0.2  # the least ratio of their heights. A lesser one is a flaw in a bright spot's shape
_SAME = 1.0  # widths, between two fits of one spot


class Found(NamedTuple):
    """A row for each spot, in the image's own units."""

    points: np.ndarray
    heights: np.ndarray
    backgrounds: np.ndarray
    significance: np.ndarray

    @classmethod
    def joined(cls, parts: list[Found], ndim: int) -> Found:
        none = cls(np.zeros((0, ndim)), *np.zeros((3, 0)))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def only(self, rows: np.ndarray) -> Found:
        return Found(*(column[rows] for column in self))


@one_blas_thread()
def spots_in(raster: Raster, settings: SpotSettings, job: Job) -> Found:
    ndim, monitor = len(raster.grid.shape), job.monitor
    if (photons := Photons.of(raster, settings, job)) is None or not monitor.keep_going():
        return Found.joined([], ndim)
    assert settings.threshold is not None
    widths, least = settings.widths(raster.grid.spacing), settings.threshold
    photons = photons.without_background(widths, job)
    assert photons.background is not None
    pixels, _ = candidates(photons, widths, _LENIENT * least, job.backend)
    how = widths, min(monitor.max_iter, _STEPS), 10 * monitor.tol
    light, alone = np.zeros(photons.counts.size), []
    beneath = photons.background.ravel()
    for patches in _in_batches(photons.counts, pixels, widths):
        patches = _on(patches, beneath, 0.0)
        fit = fitted(patches, np.zeros((len(patches.corners), 1, ndim)), *how)
        real = patches.known * _confirmed(patches, fit, _LENIENT * least)
        np.add.at(light, patches.places, own := fit.light * real)
        alone.append((fit.centres, own.astype(np.float32)))
    parts = []
    for patches, (centres, own) in zip(
        _in_batches(photons.counts, pixels, widths), alone, strict=True
    ):
        if monitor.keep_going():  # again, now that each knows its neighbours' light
            patches = _on(patches, beneath, light[patches.places] - own)
            parts += _singly_or_in_pairs(patches, centres.clip(-1, 1), how, least)
    found = _distinct(Found.joined(parts, ndim), widths, raster.grid.shape)
    gain = settings.gain or 1.0
    return found._replace(
        heights=gain * found.heights, backgrounds=gain * found.backgrounds + (settings.offset or 0)
    )


def _in_batches(counts: np.ndarray, pixels: np.ndarray, widths: np.ndarray) -> Iterator[Patches]:
    size = max(int(_AT_ONCE / np.prod(6 * widths + 3)), 1)
    for start in range(0, len(pixels), size):
        yield Patches.cut(counts, pixels[start : start + size], widths)


def _on(patches: Patches, background: np.ndarray, neighbours: np.ndarray | float) -> Patches:
    """Tell the patches of their neighbours' light, and of how the background varies in them."""
    around = background[patches.places]
    return replace(patches, others=around - around[:, around.shape[1] // 2, None] + neighbours)


def _significance(patches: Patches, fit: Fit) -> np.ndarray:
    """Widen the errors where the background has a texture that the noise does not explain."""
    roughness = np.maximum(fit.misfit / np.maximum(patches.known.sum(axis=1), 1) - 0.2, 1)
    return np.asarray(fit.significance / np.sqrt(roughness)[:, None])


def _confirmed(patches: Patches, fit: Fit, least: float) -> np.ndarray:
    near = (
        np.abs(fit.centres / fit.widths[:, None]).max(axis=2) < _STRAYED + fit.centres.shape[1] - 1
    )
    return np.asarray(near & (_significance(patches, fit) > least))


def _singly_or_in_pairs(
    patches: Patches, centres: np.ndarray, how: tuple[np.ndarray, int, float], least: float
) -> list[Found]:
    widths, single = how[0], fitted(patches, centres, *how)
    kept = _confirmed(patches, single, least)[:, 0]
    if not (rows := np.flatnonzero(single.significance[:, 0] > 1.4 * least)).size:
        return [_rows(patches, single).only(kept)]
    some, centres = patches.only(rows), single.centres[rows].clip(-2, 2)
    wide = fitted(some, centres, *how, free_widths=True)
    apart = _longest_axis(some, centres, widths, single.background[rows])[:, None]
    pair = fitted(some, np.concatenate([centres + apart, centres - apart], axis=1), *how)
    excess = wide.misfit - some.known.sum(axis=1)
    two = wide.deviance - pair.deviance > np.maximum(_PAIR[0] * least**2, _PAIR[1] * excess)
    two &= np.linalg.norm(np.diff(pair.centres, axis=1)[:, 0] / widths, axis=1) > _CLOSEST
    two &= pair.heights.min(axis=1) > _UNEQUAL * pair.heights.max(axis=1)
    two &= _confirmed(some, pair, _LENIENT * least).all(axis=1)
    kept[rows[two]] = False
    return [_rows(patches, single).only(kept), _rows(some, pair).only(np.repeat(two, 2))]


def _longest_axis(
    patches: Patches, centres: np.ndarray, widths: np.ndarray, background: np.ndarray
) -> np.ndarray:
    """Return a step of one width in the direction in which each patch's light is drawn out."""
    away = (patches.offsets - centres[:, 0, :, None]) / widths[:, None]
    light = (patches.counts - patches.others - background[:, None]) * patches.known
    light *= np.exp(-np.square(away).sum(axis=1) / 8)
    moments = (away * light[:, None]) @ away.transpose(0, 2, 1)
    return np.asarray(np.linalg.eigh(moments)[1][..., -1] * widths)


def _rows(patches: Patches, fit: Fit) -> Found:
    points = (patches.corners[:, None] + fit.centres).reshape(-1, fit.centres.shape[2])
    backgrounds = np.repeat(fit.background, fit.heights.shape[1])
    return Found(points, fit.heights.ravel(), backgrounds, _significance(patches, fit).ravel())


def _distinct(found: Found, widths: np.ndarray, shape: tuple[int, ...]) -> Found:
    """Drop the spots outside the image, and the less certain of any two that are one."""
    inside = (found.points > -0.5) & (found.points < np.subtract(shape, 0.5))
    kept = np.asarray(inside.all(axis=1))
    pairs = spatial.KDTree(found.points / widths).query_pairs(_SAME, output_type="ndarray")
    kept[pairs[np.arange(len(pairs)), found.significance[pairs].argmin(axis=1)]] = False
    return found.only(kept)
