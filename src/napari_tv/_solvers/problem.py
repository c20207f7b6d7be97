"""The problem `min Σ G(u) + Σ R(K(u, v))`, and a point on the way to its solution."""

from __future__ import annotations

import functools
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from .._backend.base import Backend
from .._backend.kernels.data_terms import DataTerm, Gaussian
from .._backend.kernels.primal_dual import energy_and_gaps
from .._backend.kernels.regularisers import Regulariser
from .._backend.tracing import Array, Grid


@dataclass(frozen=True)
class Problem:
    backend: Backend
    grid: Grid
    f: Array
    data: DataTerm
    regulariser: Regulariser
    rounding: Callable[[np.ndarray], np.ndarray] | None = None
    """What becomes of `u` on its way into the result, if that changes it."""

    @property
    def extras(self) -> int:
        return self.regulariser.extras(len(self.grid.shape))

    @property
    def quadratic(self) -> bool:
        """Whether the energy is strongly convex in all its unknowns."""
        return isinstance(self.data, Gaussian) and not self.extras

    @property
    def provable(self) -> bool:
        """Whether the gap is a true bound. If not, it is an estimate that serves only to stop."""
        return self.quadratic or self.regulariser.keeps_range

    def zeros(self, *entries: int) -> Array:
        return self.backend.zeros(entries, self.grid, self.f.dtype)

    def start(self, u: Array) -> State:
        samples, ndim = u.shape[0], len(self.grid.shape)
        p = self.zeros(self.regulariser.duals(ndim), self.regulariser.dual_samples(samples))
        return State(self, u, p, self.zeros(self.extras, samples) if self.extras else None)

    def energy_and_gaps(self, state: State) -> list[float]:
        grid, regulariser = self.grid, self.regulariser
        if stored := regulariser.before_apply(grid, state.u) + regulariser.before_push(
            grid, state.p
        ):
            self.backend.run(stored)
        call = energy_and_gaps(grid, state.u, state.v, state.p, self.f, self.data, regulariser)
        return self.backend.total(call)


class Measure(NamedTuple):
    """The energy, and the two parts of an upper bound on its distance from the minimum."""

    energy: float
    data_gap: float
    regulariser_gap: float
    slack: float
    """A projected `p` may overshoot its ball by this share. It then bounds the minimum for a
    weight that is larger by that share, and that minimum is larger by no more."""

    @property
    def gap(self) -> float:
        """The bound as a share of the energy. Energies are not negative, so 1 is always true."""
        if self.energy <= 0:
            return 0.0
        share = max(self.data_gap + self.regulariser_gap, 0) / self.energy + self.slack
        return share if share < 1 else 1.0


@dataclass(frozen=True)
class State:
    """Primal and dual arrays. Solvers change them in place, so only the latest state is valid."""

    problem: Problem
    u: Array
    p: Array
    v: Array | None = None
    iteration: int = 0
    drift: float = 0.0
    """The solver's estimate of what the gap misses, as a share of the energy, if there is a `v`."""

    def after(self, iterations: int) -> State:
        return replace(self, iteration=self.iteration + iterations)

    def drifting(self, drift: float) -> State:
        state = replace(self, drift=drift)
        vars(state)["measure"] = self.measure
        return state

    @functools.cached_property
    def measure(self) -> Measure:
        """It costs two or three iterations."""
        energy, data_gap, regulariser_gap = self.problem.energy_and_gaps(self)
        slack = self.problem.regulariser.overshoot * float(np.finfo(self.u.dtype).eps)
        return Measure(energy, data_gap, regulariser_gap, slack)

    @property
    def measured(self) -> bool:
        return "measure" in vars(self)

    @property
    def distance(self) -> float:
        """What is compared with `tol`."""
        return min(self.measure.gap + self.drift, 1.0)

    def as_returned(self) -> State:
        """The state with `u` rounded as the user will get it, so that the gap is that image's."""
        it = self.problem
        if it.rounding is None:
            return self
        u = it.rounding(it.backend.download(self.u))
        return replace(self, u=it.backend.upload(u, it.grid, self.u.dtype))


Steps: TypeAlias = Generator[State, int, None]
"""A running solver. It yields its state, and is sent the most iterations to do before the next."""
