"""The problem `min Σ G(u) + Σ R(∇u)`, and a point on the way to its solution."""

from __future__ import annotations

import functools
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from .._backend.base import Backend
from .._backend.kernels.data_terms import DataTerm
from .._backend.kernels.primal_dual import energy_and_gaps
from .._backend.kernels.regularisers import Regulariser
from .._backend.tracing import Array, Grid

_DUAL_ROUNDING = 4
"""A projected `p` may overshoot its ball by this many units in the last place. It then bounds
the minimum for a weight larger by that share, and that minimum is larger by no more."""


@dataclass(frozen=True)
class Problem:
    backend: Backend
    grid: Grid
    f: Array
    data: DataTerm
    regulariser: Regulariser
    rounding: Callable[[np.ndarray], np.ndarray] | None = None
    """What becomes of `u` on its way into the result's type, if that changes it."""

    def start(self, u: Array) -> State:
        p = self.backend.zeros((len(self.grid.shape), u.shape[0]), self.grid, u.dtype)
        return State(self, u, p)


class Measure(NamedTuple):
    """The energy, and the two parts of an upper bound on its distance from the minimum."""

    energy: float
    data_gap: float
    regulariser_gap: float
    slack: float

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
    iteration: int = 0

    def after(self, iterations: int) -> State:
        return replace(self, iteration=self.iteration + iterations)

    @functools.cached_property
    def measure(self) -> Measure:
        """It costs two or three iterations."""
        it = self.problem
        call = energy_and_gaps(it.grid, self.u, self.p, it.f, it.data, it.regulariser)
        energy, data_gap, regulariser_gap = it.backend.total(call)
        slack = _DUAL_ROUNDING * float(np.finfo(self.u.dtype).eps)
        return Measure(energy, data_gap, regulariser_gap, slack)

    @property
    def measured(self) -> bool:
        return "measure" in vars(self)

    def as_returned(self) -> State:
        """The state with `u` rounded as the user will get it, so that the gap is that image's."""
        it = self.problem
        if it.rounding is None:
            return self
        u = it.rounding(it.backend.download(self.u))
        return replace(self, u=it.backend.upload(u, it.grid, self.u.dtype))


Steps: TypeAlias = Generator[State, int, None]
"""A running solver. It yields its state, and is sent the most iterations to do before the next."""
