"""Strekalovskiy and Cremers's minimisation of the Mumford–Shah energy in real time.

It is the accelerated primal–dual method, applied although the energy is not convex. There is
no gap, and the result need not be the global minimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._backend.base import Backend
from .._backend.kernels import mumford_shah as kernels
from .._backend.kernels.data_terms import DataTerm
from .._backend.kernels.operators import gradient_bound
from .._backend.tracing import Array, Grid, Schedule
from .._once import once
from .iterate import Iterate, Measure, Steps

_CHANGE = 0.05  # of the range: the default `tol` of 1e-3 stops at a mean change of 5e-5


@dataclass(frozen=True)
class Cartoon(Iterate):
    """An image `u` on its way to a minimum of `Σ |u − f|² + min(α|∇u|², ν)`."""

    backend: Backend
    grid: Grid
    f: Array
    data: DataTerm
    nu: float
    alpha: float
    edge: float
    """The least `|∇u|` that counts as a jump."""
    span: float
    flatten: Callable[[np.ndarray], np.ndarray] | None
    """For the Potts model, what makes the regions exactly constant in the end."""
    u: Array
    u_ahead: Array
    theta: float = 1.0

    provable = False

    @property
    def work(self) -> int:
        return len(self.grid.shape) * math.prod(self.u.shape)

    @once
    def _totals(self) -> list[float]:
        alpha = self.alpha if self.alpha < math.inf else 0.0
        arguments = self.u, self.u_ahead, self.f, self.data, self.nu, self.edge, alpha
        return self.backend.total(kernels.truncated_energy(self.grid, *arguments))

    def evaluate(self) -> Measure:
        return Measure(self._totals[0])

    @property
    def distance(self) -> float:
        if self.drift or not self.iteration:
            return self.drift or 1.0
        change = self._totals[1] / self.theta / math.prod(self.u.shape)
        return min(change / (_CHANGE * self.span), 1.0)

    def as_returned(self) -> Self:
        if self.flatten is None:
            return self
        u = self.backend.upload(
            self.flatten(self.backend.download(self.u)), self.grid, self.u.dtype
        )
        return replace(self, u=u, u_ahead=u, edge=0.0, drift=self.distance)


def break_and_smooth(it: Cartoon) -> Steps[Cartoon]:
    grid, u, u_ahead = it.grid, it.u, it.u_ahead
    p = it.backend.zeros((len(grid.shape), u.shape[0]), grid, u.dtype)
    product = 1 / gradient_bound(grid)  # of the two steps
    tau = 2 * product
    while True:
        count = yield it
        taus = np.empty(count)
        for k in range(count):
            taus[k] = tau
            tau /= math.sqrt(1 + 4 * tau)
        thetas = 1 / np.sqrt(1 + 4 * taus)
        iteration = [
            kernels.ascend_or_break(
                grid, p, u_ahead, it.nu, 1 / it.alpha, Schedule(product / taus)
            ),
            kernels.descend_accelerated(
                grid, u, u_ahead, p, it.f, it.data, Schedule(taus), Schedule(thetas)
            ),
        ]
        it.backend.run(iteration, count)
        it = replace(it.after(count), theta=thetas[-1])
