"""The flows between the neighbouring frames of a movie that is being denoised.

They are found on a grid of half the size, as noise hides anything finer, and lie on that grid.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backend.tracing import Array
from ..._energies.filters import resized
from ..._methods.flow.flow_choice import OpenFlow, choose_flow
from ..._methods.flow.flow_models import TV_L1
from ..._methods.flow.matching import Effort, match
from ..._methods.flow.textures import Level, pyramid
from ..._methods.flow.tracker import Tracker, noise_in
from ..._methods.pyramid import half_of
from ..._runner.job import Job
from ..._runner.notes import Notes
from ..._solvers.monitor import Monitor
from ..._stacks.raster import Raster
from ..._stacks.stack import Stack

_LAST_ITERATIONS = 10
_BRIEF = Effort(warps=(1, 2), iterations=(20, 30), free=10_000)
_OF_NOISE = 0.8  # of the second differences in bright parts. The rest is the scene's
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of normal noise, over its standard deviation


class _View(NamedTuple):
    levels: list[Level]
    weight: float


class FrameFlows:
    """Each flow depends on its two frames alone.

    A `brief` one takes a third of the time, and averages frames as well. The other kind is that of
    `optical_flow`, on which the recorded calls of earlier releases rely.
    """

    def __init__(self, job: Job, *, brief: bool) -> None:
        self._job, self._brief = replace(job, monitor=Monitor(0, _LAST_ITERATIONS, None)), brief
        self._views: dict[int, _View | None] = {}

    def between(self, frames: dict[int, Raster]) -> Array:
        """Find the flow from the first of two frames to the second. Their keys are their times."""
        half = half_of(next(iter(frames.values())).grid.plain)
        flow = None
        if min(half.shape) > 1:
            flow = self._briefly(frames) if self._brief else self._in_full(frames)
        if flow is None:
            return self._job.backend.zeros((len(half.shape),), half, self._job.result_dtype)
        return self._job.backend.upload(flow, half, self._job.result_dtype)

    def _briefly(self, frames: dict[int, Raster]) -> Array | None:
        known = self._views
        self._views = {t: known[t] if t in known else self._view(f) for t, f in frames.items()}
        first, second = self._views.values()
        if first is None or second is None:
            return None
        levels, job = (first.levels, second.levels), self._job
        still, run = (
            np.zeros(len(first.levels[0].grid.shape)),
            job.monitor.trial(0, _LAST_ITERATIONS),
        )
        return match(*levels, first.weight, True, still, job, run, 1.0, False, _BRIEF)

    def _view(self, frame: Raster) -> _View | None:
        if (small := self._binned(frame)).flat:
            return None
        noise = noise_in(_as_stack(small), 0, _rough_noise(small.values[0]), self._job)
        weight = TV_L1.clean_weight + TV_L1.noise_weight * noise.share
        return _View(pyramid(small, noise, self._job), weight)

    def _in_full(self, frames: dict[int, Raster]) -> Array | None:
        small = list(map(self._binned, frames.values()))
        if any(raster.flat for raster in small):
            return None
        settings = choose_flow(OpenFlow(TV_L1), _as_stack(small[0]), 0, self._job, Notes())
        tracker = Tracker(settings, self._job)
        first, second = map(tracker.view, small)
        return tracker.flow(first, second)

    def _binned(self, frame: Raster) -> Raster:
        """Return the frame in grey, on the grid of half the size."""
        backend, grid = self._job.backend, frame.grid.plain
        half = half_of(grid)
        spacing = np.multiply(frame.grid.spacing, grid.shape) / half.shape
        grey = backend.upload(
            frame.filled().mean(axis=0, keepdims=True), grid, self._job.result_dtype
        )
        values = backend.download(resized(backend, grey, half))
        return Raster.of(values, tuple((spacing / spacing.min()).round(1).tolist()))


def _as_stack(grey: Raster) -> Stack:
    return Stack(grey.values[0], "ZYX"[-len(grey.grid.shape) :], grey.grid.spacing)


def _rough_noise(image: np.ndarray) -> float:
    """Measure it by second differences, in the brighter parts, where the texture lies."""
    bends = light = image.astype(float)
    gain = _MEAN_SIZE
    for axis in range(image.ndim)[-2:]:
        if image.shape[axis] > 2:
            bends, gain = np.diff(bends, 2, axis), gain * math.sqrt(6)
            lines = light.swapaxes(axis, 0)
            light = (lines[:-2] + lines[1:-1] + lines[2:]).swapaxes(axis, 0)
    return _OF_NOISE * float(np.abs(bends[light >= min(light.mean(), light.max())]).mean() / gain)
