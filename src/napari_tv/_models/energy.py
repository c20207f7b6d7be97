"""A denoising energy in the user's units, and the problem that it poses on one frame."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._backend.kernels import data_terms, regularisers
from .._solvers.primal_dual import pdhg, zhu_chan
from .._solvers.problem import Problem, State, Steps
from .._stacks.frame import Frame
from .._stacks.job import Job
from .flat import flat_solution

MODELS: dict[str, type[regularisers.Regulariser]] = {
    "tv": regularisers.TotalVariation,
    "anisotropic": regularisers.Anisotropic,
    "huber": regularisers.Huber,
    "tikhonov": regularisers.Tikhonov,
}
NOISES: dict[str, type[data_terms.DataTerm]] = {
    "gaussian": data_terms.Gaussian,
    "impulse": data_terms.Impulse,
    "poisson": data_terms.Poisson,
}
SOLVERS: dict[str, Callable[[State], Steps]] = {"pdhg": pdhg, "zhu-chan": zhu_chan}

_WEIGHT_LIMIT = 1e18  # in working units; float32 must hold its square and its inverse's
_OVERWHELMING = 4  # times the data term's largest slope: from here a flat solution is worth a try


@dataclass(frozen=True)
class Energy:
    model: str
    noise: str
    weight: float
    epsilon: float = 0.0
    offset: float = 0.0

    def admit(self, frame: Frame) -> Frame:
        """The frame as the data term takes it."""
        return frame.at_least(self.offset) if self.noise == "poisson" else frame

    def unit(self, frame: Frame) -> float:
        """One unit of the working energy, in the user's units."""
        return float(np.float64(frame.units.unit) ** NOISES[self.noise].degree)

    def steps(self, frame: Frame, job: Job, solver: str = "auto") -> Steps:
        if solver == "auto":
            solver = "zhu-chan" if self.noise == "gaussian" and frame.complete else "pdhg"
        elif solver == "zhu-chan" and not frame.complete:
            raise ValueError("solver='zhu-chan' cannot handle missing pixels; use 'pdhg' or 'auto'")
        return SOLVERS[solver](self._start(frame, job))

    def _start(self, frame: Frame, job: Job) -> State:
        units, grid = frame.units, frame.grid
        upload = functools.partial(job.backend.upload, grid=grid, dtype=job.work_dtype)
        values = units.to_work(frame.values, job.work_dtype)
        exact = not units.origin and job.work_dtype == job.result_dtype
        problem = Problem(
            job.backend,
            grid,
            upload(values),
            self._data_term(frame, job.work_dtype),
            self._regulariser(frame),
            None if exact else functools.partial(units.rounded, dtype=job.result_dtype),
        )
        weight = problem.regulariser.weight
        slope = (frame.high - frame.low) / units.unit if self.noise == "gaussian" else 1
        if weight > _OVERWHELMING * slope and problem.regulariser.curvature > _OVERWHELMING * slope:
            u, p = flat_solution(values, grid.spacing, self.noise, units.level(self.offset))
            if self.model == "tikhonov" or np.square(p).sum((0, 1)).max() <= weight**2:
                flat = State(problem, upload(u), upload(p))
                if flat.measure.gap <= job.monitor.tol:
                    return flat
        if not frame.complete:
            values = np.nan_to_num(values, nan=np.nanmean(values, dtype=np.float64))
        return problem.start(upload(values))

    def _data_term(self, frame: Frame, dtype: np.dtype) -> data_terms.DataTerm:
        def level(intensity: float) -> float:  # rounded as the data is, to stay a bound on it
            return float(dtype.type(frame.units.level(intensity)))

        low, high = level(frame.low), level(frame.high)
        term: data_terms.DataTerm = data_terms.Gaussian()
        if self.noise == "impulse":
            term = data_terms.Impulse(low, high)
        elif self.noise == "poisson":
            term = data_terms.Poisson(low, high, min(level(self.offset), low))
        return term if frame.complete else data_terms.WhereKnown(low, high, term)

    def _regulariser(self, frame: Frame) -> regularisers.Regulariser:
        unit = frame.units.unit
        weight = self.weight / unit ** (NOISES[self.noise].degree - MODELS[self.model].degree)
        if not 1 / _WEIGHT_LIMIT < weight < _WEIGHT_LIMIT:
            raise ValueError(
                f"weight={self.weight:g} is out of all proportion to data that runs from "
                f"{frame.low:g} to {frame.high:g}; leave it out to have one chosen"
            )
        if self.model == "huber":
            return regularisers.Huber(weight, self.epsilon / unit)
        return MODELS[self.model](weight)
