"""Deconvolving one frame under a given energy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._solvers.blur import BLURS
from ..._solvers.deblurring import Deblurring, Estimate, watched
from ..._solvers.deconvolution import DECONVOLVERS
from ..._solvers.monitor import Run
from ..._stacks.frame import Frame
from ..._stacks.job import Job
from ..energy import Energy
from ..posing import Posing
from ..slopes import mean_slope, smoothed
from ..warm import warmly

_NO_WEIGHT = 1e-12  # of the data term's slope: it stands for zero, which the kernels divide by
_DARK = 0.1  # of the mean light: with pixels below it, steps that follow the light are faster


@dataclass(frozen=True, eq=False)
class Deconvolver:
    """All that is asked for one channel, but for the energy."""

    psf: np.ndarray
    background: float
    nonnegative: bool
    boundary: str
    solver: str

    def __call__(self, frame: Frame, energy: Energy, job: Job, run: Run) -> np.ndarray:
        """The result in the user's units, NaN where data is missing.

        The PSF sums to 1, so `Ku + background` is `K(u + background)`. The solvers find that sum.
        """
        if energy.noise == "poisson":
            frame = frame.at_least(0)
        if frame.flat:
            u = np.subtract(frame.values, self.background, dtype=float)
            return np.asarray(np.maximum(u, 0) if self.nonnegative else u)
        least = _NO_WEIGHT * (frame.high - frame.low) ** (energy.data_degree - 1)
        posing = Posing(energy.weighted(max(energy.weight, least)), frame, job)
        u = self._minimiser(posing, run)
        units = replace(frame.units, origin=frame.units.origin - self.background)
        u = units.from_work(u, job.result_dtype)
        if self.nonnegative:  # rounding may have left a trace below zero
            u = np.maximum(u, 0)
        return u if frame.complete else np.where(np.isnan(frame.values), np.nan, u)

    def _minimiser(self, posing: Posing, run: Run) -> np.ndarray:
        frame, backend, dtype = posing.frame, posing.job.backend, posing.job.work_dtype
        blur = BLURS[self.boundary](backend, self.psf, frame.grid, dtype)
        guess = smoothed(posing.work(frame.filled()).astype(dtype), frame.grid.spacing)
        zero = frame.units.level(0) if posing.energy.noise == "poisson" else None
        floor = frame.units.level(self.background) if self.nonnegative else None
        mean = float(guess.mean(dtype=float))
        f = posing.upload(posing.work(frame.values))
        problem = Deblurring(
            blur,
            f,
            posing.data_term(self.background if self.nonnegative else -math.inf),
            posing.regulariser(f),
            floor,
            zero,
            variance=1.0 if zero is None else mean - zero,
            slope=mean_slope(guess, frame.grid.spacing) or 1.0,
            seen=blur.adjoint(posing.upload(~np.isnan(frame.values))),
        )
        solver = self.solver
        if solver == "auto":
            dark = zero is not None and guess.min() - zero < _DARK * (mean - zero)
            solver = "pdhg" if dark else "split-bregman"
        if solver == "richardson-lucy":  # it only multiplies, so it must start above the floor
            guess[...] = max(mean, (floor or 0) + problem.slope)
        guess = np.pad(
            guess.clip(-math.inf if floor is None else floor), [(0, 0), *blur.margins], "edge"
        )
        start = problem.start(backend.upload(guess, blur.grid, dtype))

        def solve(start: Estimate) -> Estimate:
            return run(watched(start, DECONVOLVERS[solver](start)), posing.energy_unit())

        u = (solve(start) if solver == "richardson-lucy" else warmly(solve, start)).u
        window = (
            slice(at, at + n) for (at, _), n in zip(blur.margins, frame.grid.shape, strict=True)
        )
        return backend.download(u)[:, *window]
