"""Denoising one frame under a given energy, with all the solves that this takes."""

from __future__ import annotations

import numpy as np

from .._solvers.monitor import Run
from .._stacks.frame import Frame
from .._stacks.job import Job
from .anscombe import destabilise, stabilise
from .energy import Energy
from .posing import Posing


def restore(frame: Frame, energy: Energy, job: Job, run: Run, solver: str = "auto") -> np.ndarray:
    """The result in the user's units, NaN where data is missing. It may be `frame.values`."""
    gain, offset = energy.gain or 1.0, energy.offset or 0.0
    floor = offset if energy.noise == "poisson" else -np.inf
    frame = data = frame.at_least(floor)
    if energy.weight == 0 or frame.flat:
        return frame.values
    if energy.noise == "mixed":
        frame = data = frame.holding(stabilise(frame.values, gain, offset, job.work_dtype))

    normals = (
        Posing(energy, frame, job).smooth_normals(run) if energy.model == "tv-stokes" else None
    )
    u = Posing(energy, data, job, normals).minimiser(solver, run)
    for _ in range(energy.refine):  # Bregman iteration
        if job.monitor.stopped:
            break
        data = data.holding(frame.values + (data.values - u)).at_least(floor)
        u = Posing(energy, data, job, normals).minimiser(solver, run)

    if energy.noise == "mixed":
        u = destabilise(u, gain, offset)
    return u if frame.complete else np.where(np.isnan(frame.values), np.nan, u)
