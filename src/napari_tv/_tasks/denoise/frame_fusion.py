"""Averaging each frame with its neighbours in time, as far as they show the same scene.

A neighbour is taken as it is or moved along the optical flow, whichever fits better, and counts at
each pixel by how little it differs. The mean then takes the frame's place in the data term, and the
regulariser's weight falls with the noise that is left. So each frame still has a convex energy with
a proved gap, and depends only on the frames within its reach.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._backend.tracing import Array, Field, Kernel, Lookup, Pixel, Table
from ..._backend.values import Value, add_up, clip, maximum, minimum, stack, where
from ..._energies.energy import Energy
from ..._energies.filters import interpolate, resized
from ..._measurements.padding import without_padding
from ..._methods.pyramid import half_of
from ..._methods.restoring.anscombe import anscombe, plain_inverse, transformed
from ..._runner.job import Job
from ..._stacks.raster import Raster
from .frame_flows import FrameFlows
from .frame_likeness import Bands, Difference
from .own_light import give_back_own_light

_CHANCE = 1.2  # a ratio that noise alone often reaches
_STRICTNESS = 1.5
_RELUCTANCE = 0.5  # a flow can fit the noise, so it must lower the ratios by so much
_MEMORY = 0.75  # the share of a doubt that passes on to the next frame
_INTERPOLATED = 1.35  # interpolation lowers the finest band's power by at most so much
_POWER = 0.65  # the best weight falls as the number of frames to this power
_LEAST_SIDE = 16  # pixels, for a frame to hold things and their surroundings


@Kernel
def follow_flow(x: Pixel, path: Field, step: Lookup, backwards: bool) -> None:
    """Go on from `x + path` by one frame. `step` always leads forwards in time."""
    ahead = interpolate(step, x, list(path[x]), 1)
    path[x] = path[x] + (-interpolate(step, x, list(path[x] - ahead), 1) if backwards else ahead)


@Kernel
def weigh_neighbour(
    x: Pixel,
    weights: Field,
    doubt: Field,
    still_middle: Field,
    still_powers: Field,
    moved_middle: Field,
    moved_powers: Field,
    middle_scale: Value,
    coarse_scale: Value,
) -> None:
    """The weights of the neighbour as it is and as it was moved, of which one is zero.

    `doubt` adds up over the frames on the way, as a scene that has changed seldom changes back.
    """
    noise = minimum(still_powers[x][0], _INTERPOLATED * moved_powers[x][0])
    still, moved = (
        stack([middle[x][1] * middle_scale, powers[x][1] * coarse_scale])
        for middle, powers in ((still_middle, still_powers), (moved_middle, moved_powers))
    )
    follows = moved.sum() + _RELUCTANCE * noise < still.sum()
    ratios = where(follows, moved, still) / (noise + 1e-20)
    doubt[x] = _MEMORY * doubt[x] + clip(maximum(ratios[0], ratios[1]) - _CHANCE, 0, 1e6)
    weight = 1 / (1 + (_STRICTNESS * doubt[x][0]) ** 2)
    weights[x] = stack([where(follows, 0, weight), where(follows, weight, 0)])


@Kernel
def add_neighbour(
    x: Pixel,
    changes: Field,
    counts: Field,
    weights: Lookup,
    still: Field,
    still_known: Field,
    moved: Field,
    moved_known: Field,
    share: Value,
) -> None:
    """`counts` are the sum of the weights and of their squares."""
    shift = [-0.5 * x.index(a) - 0.25 if a >= x.ndim - 2 else 0 * x.index(a) for a in x.axes]
    own = interpolate(weights, x, shift, 1) * stack([still_known[x][0], moved_known[x][0]]) * share
    changes[x] = changes[x] + add_up([own[0] * still[x], own[1] * moved[x]])
    counts[x] = counts[x] + stack([own.sum(), own.sum() ** 2])


@Kernel
def finish_mean(x: Pixel, changes: Field, counts: Field, own: Field, unit: Value) -> None:
    """`changes` becomes the mean, and the first of the `counts` its effective number of frames."""
    total, squares = 1 + counts[x][0], 1 + counts[x][1]
    changes[x] = own[x] + changes[x] * (unit / total)
    counts[x] = stack([total * total / squares, total])


class Fused(NamedTuple):
    raster: Raster
    shares: np.ndarray | None
    """Of the regulariser's weight, at each pixel."""


class _Frame(NamedTuple):
    raster: Raster
    stabilised: Raster
    """With its padding missing, and with noise of one size under `"mixed"`."""
    array: Array

    @property
    def blank(self) -> bool:
        """Whether it is constant, as when the shutter was closed or the frame was lost.

        Such a frame has no noise to remove and no scene to lend, so the others pass over it.
        """
        return self.stabilised.flat


class FrameFusion:
    """Fuses the frames of one movie, whose frames `read` gives.

    It holds only those within the reach.
    """

    def __init__(self, read: Callable[[int], Raster], count: int, energy: Energy, job: Job) -> None:
        self._read, self._count, self._energy, self._job = read, count, energy, job
        self._reach = energy.temporal or 0.0
        self._frames: dict[int, _Frame] = {}
        self._flows: dict[tuple[int, int], Array] = {}
        # The parameters of earlier releases have no `temporal_light`, and keep their result.
        self._finder = FrameFlows(job, brief=energy.temporal_light is not None)
        self._differences: list[Difference] = []

    def raster(self, t: int) -> Raster:
        return self._frame(t).raster

    def fused(self, t: int) -> Fused:
        first = t - self._reach - 1
        self._frames = {s: frame for s, frame in self._frames.items() if s >= first}
        self._flows = {pair: flow for pair, flow in self._flows.items() if pair[0] >= first}
        own, backend, energy = self._frame(t), self._job.backend, self._energy
        if own.blank:
            return Fused(own.raster, None)
        grid, unit = own.raster.grid.plain, own.stabilised.units.unit
        changes, counts = (
            backend.zeros((n,), grid, own.array.dtype) for n in (len(own.raster.values), 2)
        )
        for direction in (1, -1):
            for distance, weights in self.weighed(t, direction):
                arrays = [a for each in self._differences for a in (each.change, each.known)]
                share = min(self._reach - distance + 1, 1.0)
                backend.run([add_neighbour(grid, changes, counts, Table(weights), *arrays, share)])
        backend.run([finish_mean(grid, changes, counts, own.array, unit)])
        if energy.temporal_light and min(grid.shape[-2:]) >= _LEAST_SIDE:
            give_back_own_light(backend, grid, changes, own.array, unit, energy.temporal_slack or 1)
        if energy.noise == "mixed":
            camera = float(energy.gain or 1), float(energy.offset or 0)
            backend.run([plain_inverse(grid, changes, *camera)])
        mean, frames = own.raster.fetch(changes), own.raster.fetch(counts[:1])
        if not own.stabilised.complete:
            mean = np.where(np.isnan(mean), own.raster.values, mean)
        return Fused(own.raster.holding(mean), frames**-_POWER)

    def weighed(self, t: int, direction: int) -> Iterator[tuple[int, Array]]:
        """The distance and the weights of each neighbour on one side. One array holds them all."""
        own, backend = self._frame(t), self._job.backend
        grid, dtype = own.raster.grid.plain, own.array.dtype
        half, white = half_of(grid), Bands.of(min(len(grid.shape), 2))
        self._differences = self._differences or [
            Difference(backend, grid, len(own.raster.values), dtype) for _ in range(2)
        ]
        still, moved = self._differences
        path = backend.zeros((len(grid.shape),), grid, dtype)
        weights, doubt = (backend.zeros((n,), half, dtype) for n in (2, 1))
        scales = [white.finest / band / (self._energy.temporal_slack or 1.0) for band in white[1:]]
        bands = still.middle, still.powers, moved.middle, moved.powers
        last = t
        for distance in range(1, math.ceil(self._reach) + 1):
            s = t + direction * distance
            if not 0 <= s < self._count or not self._job.monitor.keep_going():
                return
            if self._frame(s).blank:
                continue
            step, last = self._flow(min(last, s), max(last, s)), s
            if step is None:
                continue
            backend.run([follow_flow(grid, path, Table(step), direction < 0)])
            for difference, flow in ((still, None), (moved, path)):
                scale = 1 / own.stabilised.units.unit
                difference.take(own.array, self._frame(s).array, flow, scale)
            backend.run([weigh_neighbour(half, weights, doubt, *bands, *scales)])
            yield distance, weights

    def _frame(self, t: int) -> _Frame:
        if t not in self._frames:
            raster, energy, dtype = self._read(t), self._energy, self._job.result_dtype
            even = without_padding(raster, energy.padding)
            if energy.noise == "mixed":
                gain, offset = energy.gain or 1.0, energy.offset or 0.0
                z = transformed(anscombe, even.values, gain, offset, self._job.backend, dtype)
                even = even.holding(z)
            array = self._job.backend.upload(even.values, raster.grid.plain, dtype)
            self._frames[t] = _Frame(raster, even, array)
        return self._frames[t]

    def _flow(self, earlier: int, later: int) -> Array | None:
        """Return the flow between two frames, or None for a copy, which has no noise of its own."""
        if (times := (earlier, later)) not in self._flows:
            pair = {s: self._frame(s).stabilised for s in times}
            self._flows[times] = None
            if not np.array_equal(pair[earlier].values, pair[later].values, equal_nan=True):
                flow, grid = self._finder.between(pair), pair[earlier].grid.plain
                self._flows[times] = resized(self._job.backend, flow, grid, vectors=True)
        return self._flows[times]
