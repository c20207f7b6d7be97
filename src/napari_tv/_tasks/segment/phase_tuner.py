"""Choosing the means and the weight of a segmentation, for one channel."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..._energies.energy import Energy
from ..._energies.models.total_variation import TotalVariation
from ..._once import once
from ..._stacks.job import Job
from ..._stacks.padding import without_padding
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._tuning.noise_profile import NoiseProfile, measure_noise
from ..denoise.restore import restore
from .clusters import by_brightness, ground_and_objects, k_means
from .partition import Partition
from .segment_settings import rise
from .uneven_light import ground_of, relit

_PIXELS = 2048 * 2048  # more than for noise, as objects may be few and far between
_NOISE_PIXELS = 300 * 300
_POINTS = 32_000
_SMOOTHING = 1.55  # times the noise's size and reach
_LEAST_SMOOTHING = 0.03  # times the contrast: a clean image still has texture
_ALTERNATIONS = 30
_SETTLED = 1e-3  # of the contrast
_ALIKE = 0.25  # of the distance between two clusters


class PhaseTuner:
    """Means have the shape `(phases, samples)`. It looks at the data only when it is asked."""

    def __init__(self, stack: Stack, channel: int, job: Job) -> None:
        self._stack, self._channel, self._job = stack, channel, job
        self.padding: float | None = None
        """To be set before anything else is asked."""
        self._flattening: tuple[float, bool] | None = None

    def flatten(self, radius: float, dark: bool) -> None:
        """From now on, see the image on an even ground. A radius of zero undoes that."""
        if (flattening := (radius, dark) if radius else None) != self._flattening:
            self._flattening = flattening
            for name in ("_grounds", "_points", "evened"):
                vars(self).pop(name, None)

    @property
    def unevenness(self) -> float:
        """By how much the ground that is taken off varies, over all pieces."""
        return float(np.ptp(np.concatenate([each.mean(axis=0).ravel() for each in self._grounds])))

    @property
    def level(self) -> np.ndarray:
        """That of the even ground."""
        return np.asarray(
            np.median([g.reshape(len(g), -1).mean(axis=1) for g in self._grounds], axis=0)
        )

    def clustered(self, phases: int, dark: bool, typical: bool) -> np.ndarray:
        """By k-means on the denoised image, ground first. `typical` allows for dim objects."""
        origin, unit, points = self._points
        means = by_brightness(k_means(points, phases), dark)
        if typical and phases == 2 and (step := means[1] - means[0]).any():
            heights = (points - means[0]).dot(step / step.dot(step))
            means = means[0] + np.outer(ground_and_objects(heights, 0.5), step)
        return np.asarray(origin + unit * means)

    def weight(self, means: np.ndarray) -> float:
        """It smooths the closest two phases as ROF would, at a weight that removes their noise."""
        pairs = [(a, b) for a, b in itertools.combinations(means, 2) if (a != b).any()]
        if not pairs:
            return 0.0
        a, b = min(pairs, key=lambda pair: math.dist(*pair))
        contrast, noise, between = math.dist(a, b), self._noise, (a + b) / 2
        if len(a) > 1:  # only the noise along the line between them matters
            direction = np.copysign(1, (b - a).sum()) * (b - a) / contrast
            flattened = (c.holding(np.tensordot(direction, c.values, 1)[None]) for c in self._few)
            noise = measure_noise([crop for crop in flattened if not crop.flat])
            between = between.dot(direction)
        sigma = max(noise.sigma, math.sqrt(noise.variance(between).item()))
        smoothing = _SMOOTHING * sigma * noise.reach(self._stack.spacing)
        return 2 * max(contrast, sigma) * max(smoothing, _LEAST_SMOOTHING * contrast)

    def alternated(
        self, means: np.ndarray, free: np.ndarray, weight: float, method: str
    ) -> np.ndarray:
        """Solve for memberships and for the `free` means in turn. An empty phase keeps its mean."""
        crops = self._flattened(self._scene)
        partitions = [Partition(crop, weight, method, self._job) for crop in crops]
        run = self._job.monitor.trial(1e-3, 500)
        for _ in range(_ALTERNATIONS):
            totals = np.zeros((*means.shape, 2))
            for partition in partitions:
                partition.solve(means, run)
                totals += partition.sums()
            sizes, sums = np.moveaxis(totals, -1, 0)
            moving = free[:, None] & (sizes >= 0.5)
            before, means = means, np.where(moving, sums / np.maximum(sizes, 0.5), means)
            moved = np.abs(means - before).max()
            if moved <= _SETTLED * np.ptp(means, axis=0).max() or self._job.monitor.stopped:
                break
        return means

    @once
    def _few(self) -> list[Raster]:
        return sample(self._stack, self._channel, _NOISE_PIXELS)

    @once
    def crops(self) -> list[Raster]:
        return sample(self._stack, self._channel, _PIXELS)

    @once
    def _scene(self) -> list[Raster]:
        return [own for crop in self.crops if not (own := without_padding(crop, self.padding)).flat]

    @once
    def denoised(self) -> list[Raster]:
        stack, noise = self._stack, self._noise
        weight = _SMOOTHING * noise.sigma * noise.reach(stack.spacing, stack.raster_shape[0])
        energy, run = Energy(TotalVariation, "gaussian", weight), self._job.monitor.trial(2e-2, 100)
        return [crop.holding(restore(crop, energy, self._job, run)) for crop in self._scene]

    @once
    def evened(self) -> list[Raster]:
        """Denoised and flattened."""
        return self._flattened(self.denoised)

    @once
    def _grounds(self) -> list[np.ndarray]:
        assert self._flattening is not None
        return [ground_of(crop, *self._flattening) for crop in self._scene]

    def _flattened(self, crops: list[Raster]) -> list[Raster]:
        if self._flattening is None:
            return crops
        pairs = zip(crops, self._grounds, strict=True)
        return [relit(crop, ground, self.level, self._job) for crop, ground in pairs]

    @once
    def _noise(self) -> NoiseProfile:
        return measure_noise(self._few)

    @once
    def _points(self) -> tuple[float, float, np.ndarray]:
        """An origin, a unit, and in those some denoised pixels."""
        stack, images = self._stack, [each.values for each in self.evened]
        if not images:  # every raster is constant
            images = [raster.values for raster in stack.rasters(self._channel)]
        points = np.vstack([_some_pixels(u, max(_POINTS // len(images), 1)) for u in images])
        points = points[~np.isnan(points).any(axis=1)]
        if not len(points):
            return 0.0, 1.0, np.zeros((1, stack.raster_shape[0]))
        origin, unit = float(points.min()), float(np.ptp(points)) or 1.0
        return origin, unit, (points - origin) / unit


def completed(taught: np.ndarray, clustered: np.ndarray) -> np.ndarray:
    """The means that scribbles taught, and for each phase without any (NaN) its cluster's.

    A stroke that looks like an untaught phase would make the two alike, so it teaches nothing.
    """
    untaught = np.isnan(taught).any(axis=1)
    means = clustered.copy()
    for k in np.flatnonzero(~untaught):
        rivals = clustered[untaught]
        if all(math.dist(taught[k], c) > _ALIKE * math.dist(clustered[k], c) for c in rivals):
            means[k] = taught[k]
    return means


def harmless(taught: np.ndarray, clustered: np.ndarray) -> np.ndarray:
    """Of the means under strokes on two phases, those that cannot lose any object. The rest is NaN.

    Strokes that turn the order of the phases round are no correction, and count as they are.
    """
    ground, objects = rise(taught.T, clustered)
    if objects < ground and objects < 0.5:
        return taught
    return np.where([[ground > _ALIKE / 2], [objects > 1]], np.nan, taught)


def _some_pixels(u: np.ndarray, count: int) -> np.ndarray:
    """On a large image each is the median of three in a row, so that hot pixels make no phase."""
    flat = u.reshape(len(u), -1)
    if flat.shape[1] < 1000:
        return flat.T.astype(float)
    places = np.arange(1, flat.shape[1] - 1)
    if len(places) > count:
        stride = len(places) // count
        places = places[: count * stride : stride] + np.random.default_rng(0).integers(
            0, stride, count
        )
    a, b, c = (flat[:, places + k].astype(float) for k in (-1, 0, 1))
    median = np.clip(b, np.minimum(a, c), np.maximum(a, c))
    unchanged = np.isnan(median) | (not np.ptp(np.nan_to_num(median), axis=1).any())
    return np.where(unchanged, b, median).T
