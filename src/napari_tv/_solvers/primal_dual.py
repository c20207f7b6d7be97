"""Primal–dual methods: ascend in the dual field `p`, descend in the image `u`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._backend.kernels import primal_dual as kernels
from .._backend.tracing import Schedule
from .balance import Balance, first_step
from .iterate import Steps
from .problem import State


def zhu_chan_steps(
    first: int, count: int, longest: float = math.inf, haste: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The dual steps for `‖K‖² = 8`, and how far `u` moves towards its best value for that `p`."""
    k = np.minimum(np.arange(first, first + count), max(longest - 0.2, 0) / 0.08)
    step = 0.2 + 0.08 * k + haste * np.maximum(k - 60, 0)
    return step, (0.5 - 5 / (15 + k)) / step


def zhu_chan(state: State, haste: float = 0.0) -> Steps[State]:
    """Zhu and Chan's method for the Gaussian data term: ever longer dual steps, no extrapolation.

    Their steps are a heuristic, but the duality gap certifies the result all the same. Under a
    smooth regulariser the dual step stops growing where both variables are damped alike, and
    convergence becomes linear. `haste` lets it grow faster than theirs once the start is past.
    """
    it, u, p = state.problem, state.u, state.p
    grid, regulariser = it.grid, it.regulariser
    bound = regulariser.bound(grid)
    while True:
        count = yield state
        step, share = zhu_chan_steps(
            state.iteration, count, math.sqrt(bound * regulariser.curvature) / 6, haste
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


def pdhg(state: State, step: float | None = None) -> Steps[State]:
    """Chambolle and Pock's method with `στ‖K‖² ≤ 1`, for any data term and regulariser."""
    iterate = _Iteration(state)
    balance = Balance((step or first_step(state)) / math.sqrt(iterate.bound))
    state = replace(state, drift=1.0) if state.problem.extras else state
    while True:
        count = balance.until_review(state, (yield state))
        iterate(balance.step, count)
        state = balance.reviewed(state.after(count))


def chambolle_pock(state: State) -> Steps[State]:
    """The form of their method that suits the problem."""
    smooth = state.problem.regulariser.curvature < math.inf  # then fixed steps converge linearly
    return accelerated_pdhg(state) if state.problem.quadratic and not smooth else pdhg(state)


def accelerated_pdhg(state: State, gamma: float = 0.5, tau: float = 1.0) -> Steps[State]:
    """Their second algorithm, for a strongly convex energy: `τ` falls as `1/γk`, and `σ` rises."""
    it, u, p, regulariser = state.problem, state.u, state.p, state.problem.regulariser
    grid, u_ahead = it.grid, it.backend.copy(u, it.grid)
    while True:
        count = yield state
        taus = np.array([tau, *(tau := tau / math.sqrt(1 + 2 * gamma * tau) for _ in range(count))])
        sigma = Schedule(1 / (taus[:-1] * regulariser.bound(grid)))
        steps = Schedule(taus[:-1]), Schedule(taus[1:] / taus[:-1])
        iteration = [
            *regulariser.before_apply(grid, u_ahead),
            kernels.ascend(grid, p, u_ahead, None, regulariser, sigma),
            *regulariser.before_push(grid, p),
            kernels.descend_and_extrapolate(
                grid, u, u_ahead, p, it.f, it.data, regulariser, *steps
            ),
        ]
        it.backend.run(iteration, count)
        state = state.after(count)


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
