"""Primal–dual methods: ascend in the dual field `p`, descend in the image `u`."""

from __future__ import annotations

import math

import numpy as np

from .._backend.kernels.operators import gradient_bound
from .._backend.kernels.primal_dual import ascend, descend, descend_and_extrapolate, variation
from .._backend.tracing import Schedule
from .problem import Measure, State, Steps


def zhu_chan(state: State) -> Steps:
    """Zhu and Chan's method for the Gaussian data term: ever longer dual steps, no extrapolation.

    Their steps are a heuristic, but the duality gap certifies the result all the same. Under a
    smooth regulariser the dual step stops growing where both variables are damped alike, and
    convergence becomes linear.
    """
    it, u, p = state.problem, state.u, state.p
    bound = gradient_bound(it.grid)
    longest = max(math.sqrt(bound * it.regulariser.curvature) / 6, 0.2)
    while True:
        count = yield state
        k = np.arange(state.iteration, state.iteration + count)
        step = np.minimum(0.2 + 0.08 * k, longest)
        share = (0.5 - 5 / (15 + (step - 0.2) / 0.08)) / step  # u moves this far to f + div p
        sigma, tau = Schedule(step * 8 / bound), Schedule(share / (1 - share))
        it.backend.run(
            [
                ascend(it.grid, p, u, it.regulariser, sigma),
                descend(it.grid, u, p, it.f, it.data, tau),
            ],
            count,
        )
        state = state.after(count)


def pdhg(state: State) -> Steps:
    """Chambolle and Pock's method with `στL = 1`, for any data term.

    The best ratio of the steps depends on the data, and a poor one costs a hundred times the
    iterations. So from time to time the side with the larger share of the gap gets a longer step.
    The changes die out geometrically, which keeps the method's guarantee of convergence.
    """
    it, u, p = state.problem, state.u, state.p
    bound = gradient_bound(it.grid)
    ahead = it.backend.copy(u, it.grid)
    tau, freedom, review = _first_step(state) / math.sqrt(bound), 2.0, 8
    while True:
        count = min((yield state), review - state.iteration)
        it.backend.run(
            [
                ascend(it.grid, p, ahead, it.regulariser, 1 / (tau * bound)),
                descend_and_extrapolate(it.grid, u, ahead, p, it.f, it.data, tau),
            ],
            count,
        )
        state = state.after(count)
        if state.iteration == review:
            tau *= min(max(_imbalance(state.measure), 1 / freedom), freedom)
            freedom **= 0.97
            review += max(8, review // 8)


def _first_step(state: State) -> float:
    """How far `u` has to go over how far `p` has: a typical gradient over `R`'s slope there."""
    it = state.problem
    (total,) = it.backend.total(variation(it.grid, state.u))
    typical, regulariser = total / math.prod(it.grid.shape) or 1.0, it.regulariser
    steepest = regulariser.weight if regulariser.degree == 1 else math.inf
    return 0.5 * max(typical / steepest, 1 / regulariser.curvature)


def _imbalance(measure: Measure) -> float:
    """Above 1 if `u` lags behind `p`. The two shares of the gap fall fastest at about 2 to 1."""
    floor = measure.slack * measure.energy
    if not 0 < floor < math.inf:
        return 1.0
    return float((0.5 * max(measure.data_gap, floor) / max(measure.regulariser_gap, floor)) ** 0.3)
