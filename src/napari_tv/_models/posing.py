"""Posing an energy on a frame: from the user's units to a problem on a backend."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._backend.kernels import data_terms, stokes
from .._backend.kernels.regularisers import Regulariser
from .._backend.tracing import Array
from .._solvers.monitor import Run
from .._solvers.problem import Problem, State
from .._solvers.stokes import FieldProblem, smooth_field
from .._stacks.frame import Frame
from .._stacks.job import Job
from .energy import Energy
from .flat import flat_solution
from .methods import METHODS, require_pairing
from .warm import warmly

_OVERWHELMING = 4  # times the data term's largest slope: from here a flat solution is worth a try
_TINY = 0.01  # times `weight2`: a smoothed gradient below this has no direction to speak of


class Posing:
    """An energy on a frame, both in the frame's working units."""

    def __init__(self, energy: Energy, frame: Frame, job: Job, normals: Array = None) -> None:
        if margin := energy.spec.regulariser.margin:
            padding = [(0, 0), *[(0, margin)] * len(frame.grid.shape)]
            frame = frame.holding(np.pad(frame.values, padding, "edge"))
        self.energy, self.frame, self.job, self.normals = energy, frame, job, normals
        self.units = frame.units
        self.upload = functools.partial(job.backend.upload, grid=frame.grid, dtype=job.work_dtype)

    def minimiser(self, solver: str, run: Run) -> np.ndarray:
        """The solution in the user's units, with missing pixels filled."""
        u = self._solve(solver, run)
        end = -self.energy.spec.regulariser.margin or None
        return self.units.from_work(u[:, *[slice(end)] * (u.ndim - 1)], self.job.result_dtype)

    def smooth_potential(self, run: Run) -> Array:
        """The first step of TV-Stokes: the `φ` whose gradient is the smoothed field."""
        regulariser = stokes.GradientTv(self._second(), len(self.frame.grid.shape))
        f = self.upload(self.work(self.frame.filled()))
        problem = FieldProblem(
            self.job.backend, self.frame.grid, f, data_terms.Gaussian(), regulariser
        )
        return run(smooth_field(problem), self.energy_unit()).u

    def smooth_normals(self, run: Run) -> Array:
        phi, grid, backend = self.smooth_potential(run), self.frame.grid, self.job.backend
        normals = backend.zeros((len(grid.shape), phi.shape[0]), grid, phi.dtype)
        backend.run([stokes.unit_normals(grid, normals, phi, _TINY * self._second())])
        return normals

    def problem(self) -> Problem:
        job, f = self.job, self.upload(self.work(self.frame.values))
        exact = not self.units.origin and job.work_dtype == job.result_dtype
        rounding = None if exact else functools.partial(self.units.rounded, dtype=job.result_dtype)
        return Problem(
            job.backend, self.frame.grid, f, self.data_term(), self.regulariser(f), rounding
        )

    def _solve(self, solver: str, run: Run) -> np.ndarray:
        job, problem = self.job, self.problem()
        require_pairing(solver, self.energy.model, None, missing=not self.frame.complete)
        start = self.flat_start(problem) or problem.start(self._first_guess(problem.f))
        method, unit = METHODS[solver], self.energy_unit()
        end = warmly(lambda state: run(method.start(state, job), unit), start)
        return job.backend.download(end.u)

    def _first_guess(self, f: Array) -> Array:
        if self.frame.complete:
            return self.job.backend.copy(f, self.frame.grid)
        return self.upload(self.work(self.frame.filled()))

    def flat_start(self, problem: Problem) -> State | None:
        energy, frame, regulariser = self.energy, self.frame, problem.regulariser
        slope = (frame.high - frame.low) / self.units.unit if energy.data_degree == 2 else 1
        steepness = min(regulariser.weight, regulariser.curvature)
        if not regulariser.keeps_range or steepness <= _OVERWHELMING * slope:
            return None
        zero = self.units.level(energy.offset or 0)
        u, p = flat_solution(self.work(frame.values), frame.grid.spacing, energy.noise, zero)
        if regulariser.degree == 1 and np.square(p).sum((0, 1)).max() > regulariser.weight**2:
            return None
        flat = State(problem, self.upload(u), self.upload(p))
        return flat if flat.distance <= self.job.monitor.tol else None

    def data_term(self, floor: float = -math.inf) -> data_terms.DataTerm:
        """Its gap needs a range that holds the result, which a `floor` may lift above the data."""

        def level(intensity: float) -> float:  # rounded as the data is, to stay a bound on it
            return float(self.job.work_dtype.type(self.units.level(intensity)))

        low, high = level(self.frame.low), level(max(self.frame.high, floor))
        if not self.energy.spec.regulariser.keeps_range:  # then a guess at the result's range
            low, high = low - (high - low) / 4, high + (high - low) / 4
        term: data_terms.DataTerm = data_terms.Gaussian()
        if self.energy.noise == "impulse":
            term = data_terms.Impulse(low, high)
        elif self.energy.noise == "exact":
            term = data_terms.Exact()
        elif self.energy.noise == "poisson":
            zero = min(level(self.energy.offset or 0), level(self.frame.low))
            low = max(low, zero)
            term = data_terms.Poisson(low, high, zero)
        return term if self.frame.complete else data_terms.WhereKnown(low, high, term)

    def regulariser(self, f: Array) -> Regulariser:
        energy, samples = self.energy, f.shape[0]
        rest: list[object] = [self._second()] if energy.spec.second else []
        match energy.model:
            case "gradient-fit":
                rest += [f]
            case "tv-stokes":
                rest = [self.normals]
            case "haar":
                rest = [self.job.backend.copy(f, self.frame.grid) for _ in range(2)]
            case "operator":
                rest = [math.isqrt(2 * samples)]
        return energy.spec.regulariser(self._scaled("weight"), *rest)

    def _second(self) -> float:
        return self._scaled(str(self.energy.spec.second))

    def _scaled(self, name: str) -> float:
        of_weights = self.energy.data_degree - self.energy.spec.regulariser.degree
        degree = {"epsilon": 1, "beta": 0}.get(name, of_weights)
        return self.frame.scaled(name, getattr(self.energy, name), degree)

    def energy_unit(self) -> float:
        return math.prod([self.units.unit] * self.energy.data_degree)

    def work(self, values: np.ndarray) -> np.ndarray:
        return self.units.to_work(values, self.job.work_dtype)
