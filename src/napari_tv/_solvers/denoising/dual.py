"""Methods on the dual problem: the least `½ Σ (f + div p)²` over `|p| ≤ w`.

Its gradient is `−g`, with `g = ∇(f + div p)`, and changes at the rate `L = ‖∇‖²` at most. All but
`chambolle` take any regulariser, with its `K` for `∇` and its proximal map for the projection `P`.
"""

from __future__ import annotations

import numpy as np

from ..._backend.kernels import dual as kernels
from ..._backend.kernels.primal_dual import ascend
from ..._backend.tracing import Array, Call, Schedule
from ..iterate import Steps
from ..problem import Problem, State


def projected_gradient(state: State, step: float = 1.95) -> Steps[State]:
    """Forward–backward splitting: `p = P(p + τg)`, with `τ = step / L` and a step under 2.

    On a Parseval frame at step 1, this is iterated frame shrinkage.
    """
    it, u, p = state.problem, state.u, state.p
    iteration = [
        *it.regulariser.before_apply(it.grid, u),
        ascend(it.grid, p, u, None, it.regulariser, step / it.regulariser.bound(it.grid)),
        *_recover(it, u, p),
    ]
    while True:
        count = yield state
        it.backend.run(iteration, count)
        state = state.after(count)


def chambolle(state: State) -> Steps[State]:
    """Chambolle's fixed point `p = (p + τg) / (1 + τ|g|/w)`, with `τ = 2/L`."""
    it, u, p, weight = state.problem, state.u, state.p, state.problem.regulariser.weight
    step = kernels.chambolle_step(it.grid, p, u, weight, 2 / it.regulariser.bound(it.grid))
    while True:
        count = yield state
        it.backend.run([step, *_recover(it, u, p)], count)
        it.backend.run([kernels.project_dual(it.grid, p, p, weight)])  # rounding adds up
        state = state.after(count)


def fista(state: State) -> Steps[State]:
    """Beck and Teboulle's acceleration: project from a point that momentum has carried ahead."""
    it, u, p, regulariser = state.problem, state.u, state.p, state.problem.regulariser
    p_ahead, tau = it.backend.copy(p, it.grid), 1 / regulariser.bound(it.grid)
    while True:
        count = yield state
        k = state.iteration + np.arange(count)
        iteration = [
            *_recover(it, u, p_ahead),
            *regulariser.before_apply(it.grid, u),
            kernels.fista_step(it.grid, p, p_ahead, u, regulariser, tau, Schedule(k / (k + 4))),
        ]
        it.backend.run(iteration, count)
        it.backend.run(_recover(it, u, p))
        state = state.after(count)


def nesterov(state: State) -> Steps[State]:
    """Nesterov's scheme of 2005: mix a gradient step with a step along the sum of all gradients.

    The result is the same weighted mean of all images, for which the gap falls as `1/k²`.
    """
    it, p, regulariser = state.problem, state.p, state.problem.regulariser
    p_ahead, gradients, u = (it.backend.copy(each, it.grid) for each in (p, p, state.u))
    arrays, tau = (p, p_ahead, gradients, state.u, u), 1 / regulariser.bound(it.grid)
    while True:
        count = yield state
        k = Schedule(state.iteration + np.arange(count))
        iteration = [
            *_recover(it, u, p_ahead),
            *regulariser.before_apply(it.grid, u),
            kernels.nesterov_step(it.grid, *arrays, regulariser, tau, k),
        ]
        it.backend.run(iteration, count)
        state = state.after(count)


def _recover(it: Problem, u: Array, p: Array) -> list[Call]:
    stored = it.regulariser.before_push(it.grid, p)
    return [*stored, kernels.recover(it.grid, u, p, it.f, it.regulariser)]
