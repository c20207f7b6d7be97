"""Deconvolving one raster under a given energy."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._energies.energy import Energy
from ..._energies.regulariser import Scheme
from ..._solvers.monitor import Run
from ..._solvers.warm_starts import solve_warm_started
from ..._stacks.job import Job
from ..._stacks.raster import Raster
from ..._stacks.scaled_energy import ScaledEnergy
from ..._tuning.slopes import mean_slope, smoothed
from .blur import BLURS, OpenBlur
from .blurred_problem import BlurredProblem, BlurredState, with_energy_drift
from .coarse_levels import doubled, halved_psf, halved_raster, worth_halving
from .pidsplit import pidsplit
from .pixel_step_pdhg import pixel_step_pdhg
from .richardson_lucy import richardson_lucy
from .root_lbfgs import root_lbfgs

DECONVOLVERS = {
    "pdhg": pixel_step_pdhg,
    "split-bregman": pidsplit,
    "richardson-lucy": richardson_lucy,
}
"""The solvers for the convex models."""

_NO_WEIGHT = 1e-12  # of the data term's slope: it stands for zero, which the kernels divide by
_DARK = 0.1  # of the mean light: with pixels below it, steps that follow the light are faster
_LEAST_GUESS, _LEAST_REFINED = 0.05, 0.01  # of the mean light: no step leaves a root of zero
_COARSE_TOL, _COARSE_ITERATIONS = 8e-4, 200

_Solution: TypeAlias = tuple[np.ndarray, list[tuple[int, int]]]
"""The scene in working units, and its margins round the field of view."""


@dataclass(frozen=True, eq=False)
class Deconvolver:
    """All that is asked for one channel, but for the energy, which holds the offset."""

    psf: np.ndarray
    background: float
    nonnegative: bool
    boundary: str
    solver: str
    margin: tuple[int, ...] | None = None
    """How far the unknown scene extends beyond the view on each axis, if not as far as the PSF."""

    def __call__(self, raster: Raster, energy: Energy, job: Job, run: Run) -> np.ndarray:
        """The result in the user's units, NaN where data is missing.

        The PSF sums to 1, so `Ku + background + offset` is `K` of that sum, which is what the
        solvers find. Where the scene ends at a margin, they count it from its floor.
        """
        offset = energy.offset or 0.0
        if energy.noise == "poisson":
            raster = raster.at_least(offset)
        if raster.flat:
            u: np.ndarray = np.subtract(raster.values, self.background, dtype=float)
            return np.maximum(u, offset) if self.nonnegative else u
        least = _NO_WEIGHT * (raster.high - raster.low) ** (energy.data_degree - 1)
        by_root = Scheme.QUASI_NEWTON in energy.model.schemes
        origin = offset + self.background if by_root or self.margin is not None else None
        scaled = ScaledEnergy(
            energy.weighted(max(energy.weight, least)), raster, job, origin=origin
        )
        u, margins = (self._by_root if by_root else self._convex)(scaled, run)
        u = u[:, *(slice(before, -after or None) for before, after in margins)]
        units = replace(scaled.units, origin=scaled.units.origin - self.background)
        u = units.from_work(u, job.result_dtype).astype(job.result_dtype, order="C", copy=False)
        if self.nonnegative:  # rounding may have left a trace below the floor
            np.maximum(u, offset, out=u)
        return u if raster.complete else np.where(np.isnan(raster.values), np.nan, u)

    def _by_root(self, scaled: ScaledEnergy, run: Run) -> _Solution:
        """It starts from the solution on a coarser grid, where there is haze to remove."""
        job, raster = scaled.job, scaled.raster
        coarse = self._on_coarser_grid(scaled)
        data = scaled.work(raster.values)
        mean, light = (float(np.nanmean(each, dtype=float)) for each in (data, np.abs(data)))
        del data
        problem = self._problem(scaled, mean)
        if coarse is None:
            guess = _widened(_smoothed_data(scaled).clip(_LEAST_GUESS * light), problem.blur)
        else:
            guess = doubled(*coarse, problem.blur)
            guess += _LEAST_REFINED * light
        v = job.backend.upload(np.sqrt(guess, out=guess), problem.grid, job.work_dtype)
        del guess, coarse
        run(root_lbfgs(problem, v, light), scaled.energy_unit())
        root = raster.fetch(v)
        return np.square(root, out=root), problem.blur.margins

    def _on_coarser_grid(self, scaled: ScaledEnergy) -> _Solution | None:
        job, monitor = scaled.job, scaled.job.monitor
        if not monitor.max_iter or not worth_halving(self.psf, scaled.raster.grid.shape):
            return None
        raster = halved_raster(scaled.raster, job.work_dtype)
        if raster.flat:
            return None
        margin = self.margin and (*self.margin[:-2], *(-(-n // 2) for n in self.margin[-2:]))
        halved = ScaledEnergy(scaled.energy, raster, job, origin=scaled.units.origin)
        trial = monitor.trial(_COARSE_TOL, min(monitor.max_iter, _COARSE_ITERATIONS))
        u, margins = replace(self, psf=halved_psf(self.psf), margin=margin)._by_root(halved, trial)
        return np.multiply(u, halved.units.unit / scaled.units.unit, out=u), margins

    def _convex(self, scaled: ScaledEnergy, run: Run) -> _Solution:
        guess = _smoothed_data(scaled)
        solver, mean = self.solver, float(guess.mean(dtype=float))
        problem = self._problem(scaled, mean, mean_slope(guess, scaled.raster.grid.spacing) or 1.0)
        if solver == "auto":
            zero = problem.zero
            dark = zero is not None and float(guess.min()) - zero < _DARK * (mean - zero)
            solver = "pdhg" if dark or self.margin is not None else "split-bregman"
        if solver == "richardson-lucy":  # it only multiplies, so it must start above the floor
            guess[...] = max(mean, (problem.floor or 0) + problem.slope)
        guess = guess.clip(-math.inf if problem.floor is None else problem.floor)
        start = problem.start(
            problem.backend.upload(_widened(guess, problem.blur), problem.grid, guess.dtype)
        )

        def solve(start: BlurredState) -> BlurredState:
            return run(with_energy_drift(start, DECONVOLVERS[solver](start)), scaled.energy_unit())

        end = solve(start) if solver == "richardson-lucy" else solve_warm_started(solve, start)
        return scaled.raster.fetch(end.u), problem.blur.margins

    def _problem(self, scaled: ScaledEnergy, mean: float, slope: float = 1.0) -> BlurredProblem:
        """`mean` and `slope` are the data's typical value and gradient, in working units."""
        raster, job, offset = scaled.raster, scaled.job, scaled.energy.offset or 0.0
        blur = BLURS[self.boundary](job.backend, self.psf, raster.grid, job.work_dtype, self.margin)
        zero = scaled.units.level(offset) if scaled.energy.noise == "poisson" else None
        floor = offset + self.background if self.nonnegative else -math.inf
        f = scaled.upload(scaled.work(raster.values))
        return BlurredProblem(
            blur,
            f,
            scaled.data_term(floor),
            scaled.regulariser(f),
            scaled.units.level(floor) if self.nonnegative else None,
            zero,
            variance=1.0 if zero is None else mean - zero,
            slope=slope,
            seen=blur.adjoint(scaled.upload(~np.isnan(raster.values))),
        )


def _smoothed_data(scaled: ScaledEnergy) -> np.ndarray:
    values = scaled.work(scaled.raster.filled()).astype(scaled.job.work_dtype, copy=False)
    return smoothed(values, scaled.raster.grid.spacing)


def _widened(values: np.ndarray, blur: OpenBlur) -> np.ndarray:
    return np.pad(values, [(0, 0), *blur.margins], "edge")
