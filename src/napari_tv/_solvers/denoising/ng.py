"""The semismooth method of Ng, Qi, Yang and Huang, which smooths nothing."""

from __future__ import annotations

import math
from collections import deque

from ..._backend.kernels import complementarity as kernels
from ..._backend.kernels.splitting import add_scaled
from ..iterate import Steps
from ..problem import State
from .linear import LinearSolver

_SHORTEST = 1e-6
_LEAST_DAMPING = 1e-12
_DAMPING = 0.05
_ACCURACY = 0.03
_MEMORY = 10


def ng(state: State, direct: bool) -> Steps[State]:
    """Levenberg–Marquardt steps `(JᵀJ + μI) δ = −JᵀF` on the dual's optimality conditions.

    `p` is not unique, so `J` is singular at the solution. The damping `μ` follows `|F|²`.
    Backtracking compares with the worst of the last few steps; with the last alone, it jams.
    """
    it, w, unknowns = state.problem, state.problem.regulariser.weight, state.p.shape[0] + 1
    z, linear = it.zeros(unknowns), LinearSolver(it, unknowns, direct)

    def merit(length: float) -> float:
        return it.backend.total(kernels.merit(it.grid, z, linear.solution, it.f, w, length))[0]

    past: deque[float] = deque(maxlen=_MEMORY)
    while True:
        yield state
        now, length = merit(0.0), 1.0
        past.append(now)
        damping = max(_DAMPING * now / math.prod(it.grid.shape), _LEAST_DAMPING)
        it.backend.run([kernels.merit_descent(it.grid, linear.rhs, z, it.f, w)])
        yield from linear.solve(kernels.Normal(z, damping), _ACCURACY, state)
        while length > _SHORTEST and not merit(length) < (1 - 1e-4 * length) * max(past):
            length /= 2
        it.backend.run(
            [
                add_scaled(it.grid, z, z, linear.solution, length),
                kernels.read_off(it.grid, state.u, state.p, z, it.f, w),
            ]
        )
        state = state.after(1).measuring()
