"""Denoising all of a stack's rasters, and warning of what the result shows to be amiss."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import _checks
from ..._energies.energy import Energy
from ..._stacks.job import Job
from ..._stacks.output import Output
from ..._stacks.padding import padded
from ..._stacks.raster import Raster
from ..._stacks.stack import Index, Stack
from ..._stacks.wanted_frames import wanted_frames
from .denoising_solvers import Method
from .frame_fusion import FrameFusion, Fused
from .light import PROMISED, Light, MeanChange
from .outliers import without_outliers
from .request import Request
from .restore import restore

_READ_NOISE_TAIL = 0.15  # with the right offset, at most 11 % of a dark frame lies below it
_TOO_LOW = {
    "poisson": ", which Poisson noise cannot give. They count as zero light: the offset itself. "
    "For data with negative values use noise='mixed'.",
    "mixed": " and count as zero light. Read noise puts the offset of noise='mixed' below the "
    "camera's dark level: lower it, or leave it out to have it estimated.",
}


def restore_stack(
    stack: Stack,
    requests: list[Request],
    energies: list[Energy],
    job: Job,
    lights: Sequence[Light | None] = (),
) -> Any:
    """`lights` are what each channel's result must keep."""
    methods, output = [Method(each.solver, each.step) for each in requests], Output(stack)
    too_low, changes = dict.fromkeys(_TOO_LOW, 0), [MeanChange() for _ in energies]
    for index, raster, (data, shares) in _frames(stack, energies, job, output):
        energy = energies[c := index[0]]
        with job.monitor.part(energy.solves) as run:
            output[index] = result = restore(data, energy, job, run, methods[c], shares)
        if lights and lights[c] is not None:
            changes[c].add(raster, result, energy.padding)
        if energy.noise == "poisson" or requests[c].offset is not None:
            too_low[energy.noise] += _below_offset(raster, energy)
        del result  # before the next solve
    for noise, count in too_low.items():
        if count:
            _checks.warn(f"{count} values lie below the offset{_TOO_LOW[noise]}")
    if job.monitor.max_iter and not job.monitor.stopped:
        for c, light in enumerate(lights):
            if light is not None and abs(light.excess(changes[c].value, PROMISED, 3)) > 1:
                _warn_of_light(
                    changes[c].value / max(light.mean, light.noise),
                    c if stack.channels > 1 else None,
                )
    return output.result()


def _frames(
    stack: Stack, energies: list[Energy], job: Job, output: Output
) -> Iterator[tuple[Index, Raster, Fused]]:
    """Each raster without its outliers, and what is to be solved for it. Those that nobody will
    look at go straight to the `output`."""

    def read(movie: list[Index], t: int) -> Raster:
        energy = energies[movie[t][0]]
        on = job.backend if energy.padding is None and not energy.temporal else None
        return without_outliers(stack.raster(movie[t], on), energy, job)

    temporal = any(energy.temporal for energy in energies) and job.monitor.max_iter
    for movie in stack.movies() if temporal else ([index] for index in stack.indices()):
        energy, frame = energies[movie[0][0]], functools.partial(read, movie)
        fusion = FrameFusion(frame, len(movie), energy, job)
        wanted = wanted_frames(len(movie)) if temporal else range(1)
        for t, index in enumerate(movie):
            if t not in wanted:
                output[index] = stack.raster(index).values
            elif temporal and energy.temporal and not job.monitor.stopped:
                yield index, fusion.raster(t), fusion.fused(t)
            else:
                yield index, (raster := frame(t)), Fused(raster, None)


def _below_offset(raster: Raster, energy: Energy) -> int:
    """How many values lie lower than the noise explains."""
    floor = (energy.offset or 0) - 3 / 8 * (energy.gain or 0)
    if not raster.low < floor:
        return 0
    low = raster.values < floor
    if energy.padding is not None:
        low &= ~padded(raster.values, energy.padding)
    below = int(np.count_nonzero(low))
    return below * (energy.noise == "poisson" or below > _READ_NOISE_TAIL * raster.values.size)


def _warn_of_light(share: float, channel: int | None) -> None:
    where = "The result" if channel is None else f"Channel {channel} of the result"
    _checks.warn(
        f"{where} has {abs(share):.0%} {'more' if share > 0 else 'less'} light than the data, "
        "so do not measure intensities in it. noise='gaussian' keeps all the light."
    )
