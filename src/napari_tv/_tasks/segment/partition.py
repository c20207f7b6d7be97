"""The memberships of one raster's pixels in phases whose means are known."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..._energies.energy import Energy
from ..._energies.models.total_variation import TotalVariation
from ..._solvers.constant_solution import constant_solution
from ..._solvers.iterate import AnyIterate, Steps
from ..._solvers.monitor import Run
from ..._solvers.primal_dual import pdhg
from ..._solvers.problem import Problem, State
from ..._solvers.warm_starts import solve_warm_started
from ..._stacks.job import Job
from ..._stacks.raster import Raster
from ..denoise.restore import restore
from .potts_relaxation import Interval, Perimeters, Simplex

METHODS = ("relaxation", "rof")

_WEIGHTS = 1e-12, 1e12  # over the squared contrast; beyond these, nothing changes any more
_OVERWHELMING = 4.0


class Partition:
    """It can be solved again for other means, starting from the last solution.

    `pins` holds `k + 1` where a pixel must belong to phase `k`, and 0 where it is free.
    """

    def __init__(
        self, raster: Raster, weight: float, method: str, job: Job, pins: np.ndarray | None = None
    ) -> None:
        self._raster, self._weight, self._job, self._pins = raster, weight, job, pins
        self._solve = self._by_rof if method == "rof" else self._by_relaxation
        self._last: State | None = None

    def memberships(self, means: np.ndarray, run: Run) -> np.ndarray:
        """Of shape `(phases, *space)`, for `means` of shape `(phases, samples)`."""
        contrast = float(np.ptp(means, axis=0).max()) or float(np.abs(means).max()) or 1.0
        weight = float(np.clip(self._weight / contrast / contrast, *_WEIGHTS))
        v = self._solve(self._costs(means, contrast, weight), weight, run, contrast * contrast)
        return v if len(v) > 1 else np.concatenate([1 - v, v])

    def _costs(self, means: np.ndarray, contrast: float, weight: float) -> np.ndarray:
        """`|f − c_k|²` in squared contrasts. Missing values cost nothing."""
        raster = self._raster
        costs = np.zeros((len(means), *raster.grid.shape), self._job.work_dtype)
        for cost, mean in zip(costs, means, strict=True):
            for sample, level in zip(raster.values, mean, strict=True):
                near = np.result_type(sample.dtype, costs.dtype).type(level)
                miss = sample - near
                miss -= float(level - near)  # what rounding took from a large offset
                miss /= contrast
                cost += np.square(miss if raster.complete else np.nan_to_num(miss), out=miss)
        if self._pins is not None:
            # No boundary can save more at one pixel than this, so the penalty is exact.
            penalty = 1 + 4 * weight * sum(1 / h for h in raster.grid.spacing)
            places: tuple[Any, ...] = np.nonzero(self._pins)
            phases = self._pins[places] - 1
            own = costs[phases, *places]
            costs[:, *places] = own + penalty
            costs[phases, *places] = own
        return costs

    def _by_rof(self, costs: np.ndarray, weight: float, run: Run, unit: float) -> np.ndarray:
        """Each level set of ROF's solution is the best region for that level; here, for zero."""

        def in_user_units(steps: Steps[AnyIterate], energy_unit: float) -> AnyIterate:
            return run(steps, energy_unit * unit * unit)

        advantage = self._raster.holding(costs[:1] - costs[1:])
        u = restore(advantage, Energy(TotalVariation, "gaussian", weight), self._job, in_user_units)
        return (u > 0).astype(costs.dtype)

    def _by_relaxation(self, costs: np.ndarray, weight: float, run: Run, unit: float) -> np.ndarray:
        backend, grid, two = self._job.backend, self._raster.grid, len(costs) == 2
        upload = functools.partial(backend.upload, grid=grid, dtype=costs.dtype)
        terms = (Interval(), Perimeters(weight)) if two else (Simplex(), Perimeters(weight / 2))
        problem = Problem(backend, grid, upload(costs), *terms)
        # With two phases only the second is stored, and only the difference of the costs counts.
        costs = costs[1:] - costs[:1] if two else costs
        if weight > _OVERWHELMING and (flat := _one_phase(costs, problem)) is not None:
            start = State(problem, *map(upload, flat))
        elif self._last is not None:
            start = State(problem, self._last.u, self._last.p)
        else:
            start = problem.start(upload(_cheapest(costs)))
        step = 0.6 / problem.regulariser.weight  # `v` moves by about 1
        self._last = solve_warm_started(lambda state: run(pdhg(state, step), unit), start)
        return backend.download(self._last.u)


def _cheapest(costs: np.ndarray) -> np.ndarray:
    if len(costs) == 1:
        return costs < 0
    return np.asarray(np.equal.outer(np.arange(len(costs)), costs.argmin(axis=0)))


def _one_phase(costs: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray] | None:
    """The memberships and dual field with one phase everywhere, if that is provably best."""
    gains, p = constant_solution(-costs, problem.grid.spacing, "gaussian", 0)
    feasible = np.square(p).sum(axis=0).max() <= problem.regulariser.weight**2
    return (_cheapest(-gains), p) if feasible else None
