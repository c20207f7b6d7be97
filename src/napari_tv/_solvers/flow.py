"""One linearised problem of optical flow: `|ρ| + TV(flow)`, or `ρ² + |∇flow|²`."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._backend.base import Backend
from .._backend.kernels import flow as kernels
from .._backend.kernels.primal_dual import ascend
from .._backend.kernels.regularisers import Regulariser
from .._backend.tracing import Array, Call, Grid
from .._once import once
from .iterate import Iterate, Measure, Steps

_STEP = 1.0  # pixels of flow for each unit of the dual field, at a weight of up to 1


@dataclass(frozen=True)
class Linearised(Iterate):
    """The residual `ρ` is linear in `flow − start`, and `tensor` includes the inverse weight."""

    backend: Backend
    grid: Grid
    tensor: Array
    regulariser: Regulariser
    weight: float
    smoothing: float | None
    """For `|ρ|`, by how much its corner is rounded. None stands for `ρ²`."""
    start: Array
    flow: Array
    flow_ahead: Array
    p: Array

    provable = False

    @property
    def work(self) -> int:
        return 2 * math.prod(self.p.shape)

    @once
    def _totals(self) -> list[float]:
        arrays = self.flow, self.flow_ahead, self.start, self.tensor
        robust = self.smoothing is not None
        return self.backend.total(
            kernels.flow_energy_and_change(self.grid, *arrays, self.regulariser, robust)
        )

    def evaluate(self) -> Measure:
        return Measure(self._totals[0])

    @property
    def distance(self) -> float:
        """The mean change of the flow in the last iteration, in pixels."""
        return min(self._totals[1] / math.prod(self.grid.shape), 1.0) if self.iteration else 1.0

    def iteration_calls(self) -> list[Call]:
        """Chambolle and Pock's steps."""
        grid, regulariser, bound = self.grid, self.regulariser, self.regulariser.bound(self.grid)
        tau = _STEP * math.sqrt(max(self.weight, 1) / bound)
        arrays = self.flow, self.flow_ahead, self.start, self.p, self.tensor
        return [
            ascend(grid, self.p, self.flow_ahead, None, regulariser, 1 / (tau * bound)),
            kernels.descend_flow(grid, *arrays, regulariser, self.smoothing, tau),
        ]


def relax_flow(it: Linearised) -> Steps[Linearised]:
    iteration = it.iteration_calls()
    while True:
        count = yield it
        it.backend.run(iteration, count)
        it = it.after(count)
