"""Primal–dual methods: ascend in the dual field `p`, descend in the image `u`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backend.kernels import primal_dual as kernels
from .._backend.tracing import Schedule
from .iterate import Measure, Steps, drift
from .problem import State


def zhu_chan_steps(
    first: int, count: int, longest: float = math.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The dual steps for `‖K‖² = 8`, and how far `u` moves towards its best value for that `p`."""
    k = np.minimum(np.arange(first, first + count), max(longest - 0.2, 0) / 0.08)
    step = 0.2 + 0.08 * k
    return step, (0.5 - 5 / (15 + k)) / step


def zhu_chan(state: State) -> Steps[State]:
    """Zhu and Chan's method for the Gaussian data term: ever longer dual steps, no extrapolation.

    Their steps are a heuristic, but the duality gap certifies the result all the same. Under a
    smooth regulariser the dual step stops growing where both variables are damped alike, and
    convergence becomes linear.
    """
    it, u, p = state.problem, state.u, state.p
    grid, regulariser = it.grid, it.regulariser
    bound = regulariser.bound(grid)
    while True:
        count = yield state
        step, share = zhu_chan_steps(
            state.iteration, count, math.sqrt(bound * regulariser.curvature) / 6
        )
        sigma, tau = Schedule(step * 8 / bound), Schedule(share / (1 - share))
        iteration = [
            *regulariser.before_apply(grid, u),
            kernels.ascend(grid, p, u, None, regulariser, sigma),
            *regulariser.before_push(grid, p),
            kernels.descend(grid, u, p, it.f, it.data, regulariser, tau),
        ]
        it.backend.run(iteration, count)
        state = state.after(count)


def pdhg(state: State, first_step: float | None = None) -> Steps[State]:
    """Chambolle and Pock's method with `στ‖K‖² ≤ 1`, for any data term and regulariser.

    The best ratio of the steps depends on the data, and a poor one costs a hundred times the
    iterations. So from time to time the side with the larger share of the gap gets a longer step.
    The changes die out geometrically, which keeps the method's guarantee of convergence.
    """
    iterate = _Iteration(state)
    tau, freedom, review = (first_step or _first_step(state)) / math.sqrt(iterate.bound), 2.0, 8
    energies: dict[int, float] = {}
    state = replace(state, drift=1.0) if state.problem.extras else state
    while True:
        count = min((yield state), review - state.iteration)
        iterate(tau, count)
        state = state.after(count)
        if state.iteration == review:
            measure = state.measure
            energies[review] = measure.energy
            if state.problem.extras:
                state = state.drifting(drift(energies))
            tau *= min(max(_imbalance(measure, state.drift), 1 / freedom), freedom)
            freedom **= 0.97
            review += max(16 if state.problem.extras else 8, review // 8)  # `v` is slow to react


class _Iteration:
    """The steps of `pdhg`, and the extrapolated points that they need."""

    def __init__(self, state: State) -> None:
        self.state, it = state, state.problem
        self.bound = it.regulariser.bound(it.grid)
        self.u_ahead = it.backend.copy(state.u, it.grid)
        self.v_ahead = None if state.v is None else it.backend.copy(state.v, it.grid)
        self.gains = it.regulariser.extra_gains(it.grid)
        if self.gains is not None:
            self.gains = it.backend.upload(self.gains, it.grid, it.f.dtype)
            self.push = it.backend.copy(state.v, it.grid)

    def __call__(self, tau: float, count: int) -> None:
        it, u, v, p = self.state.problem, self.state.u, self.state.v, self.state.p
        grid, regulariser, run = it.grid, it.regulariser, it.backend.run
        u_ahead, v_ahead, rest = self.u_ahead, self.v_ahead, (p, it.f, it.data, regulariser, tau)
        calls = [
            *regulariser.before_apply(grid, u_ahead),
            kernels.ascend(grid, p, u_ahead, v_ahead, regulariser, 1 / (tau * self.bound)),
            *regulariser.before_push(grid, p),
            *it.before_descend(self.state, tau),
        ]
        if v is None:
            run([*calls, kernels.descend_and_extrapolate(grid, u, u_ahead, *rest)], count)
        elif self.gains is None:
            run([*calls, kernels.descend_both(grid, u, u_ahead, v, v_ahead, *rest)], count)
        else:
            calls.append(kernels.descend_and_extrapolate(grid, u, u_ahead, *rest))
            calls.append(kernels.store_extra_push(grid, self.push, p, regulariser))
            for _ in range(count):
                run(calls)
                filtered = it.backend.cosine_filter(self.push, self.gains)
                run([kernels.follow_push(grid, v, self.v_ahead, filtered, tau)])


def _first_step(state: State) -> float:
    """How far `u` has to go over how far `p` has: a typical gradient over `R`'s slope there."""
    it = state.problem
    (total,) = it.backend.total(kernels.variation(it.grid, state.u))
    typical, regulariser = total / math.prod(it.grid.shape) or 1.0, it.regulariser
    steepest = regulariser.weight if regulariser.degree == 1 else math.inf
    return 0.5 * max(typical / steepest, 1 / regulariser.curvature)


def _imbalance(measure: Measure, drifting: float) -> float:
    """Above 1 if `u` lags behind `p`. The two shares of the gap fall fastest at about 2 to 1."""
    floor = measure.slack * measure.energy
    if not 0 < floor < math.inf:
        return 1.0
    primal = max(measure.data_gap + 0.2 * drifting * measure.energy, floor)
    return float((0.5 * primal / max(measure.regulariser_gap, floor)) ** 0.3)
