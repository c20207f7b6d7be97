"""Three methods of deconvolution. Each is a loop that yields after every iteration."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from .._backend.kernels import deconvolution as kernels
from .deblurring import Estimate

_RESCALE_AT = frozenset([0, *(10 * 2**k for k in range(8))])  # it ends, so convergence is kept


def pdhg(state: Estimate) -> Iterator[None]:
    """Chambolle and Pock's method, with a step for each pixel.

    Under Poisson noise a pixel's step is in proportion to its light, as in Richardson–Lucy.
    With one step for all, spots on a dark ground take more than ten times the iterations.
    """
    it, u, v, p, q = state.problem, state.u, state.v, state.p, state.q
    blur, regulariser, backend = it.blur, it.regulariser, it.backend
    grid, frame, bound = blur.grid, blur.frame, regulariser.bound(blur.grid)
    reach = min(0.7 / math.sqrt(it.stiffness), 30)  # of the primal step, over the variance
    share = 0.22 * reach * it.stiffness  # of the dual steps, that goes to the regulariser
    line = (0.0, 0.0, reach) if it.zero is None else (it.zero, reach, 0.01 * reach * it.variance)
    relaxed, p_ahead, q_ahead = backend.copy(u, grid), backend.copy(p, grid), backend.copy(q, frame)
    scale, tau, sigma = it.zeros(1), it.zeros(u.shape[0]), it.zeros(1)
    ascend = [kernels.ascend_regulariser(grid, p, p_ahead, relaxed, v, regulariser, sigma)]
    if v is not None:
        ascend += [kernels.descend_extra(grid, v, p_ahead, regulariser, scale, 1 / (share * bound))]
    for k in itertools.count():
        if k in _RESCALE_AT:
            backend.run([kernels.local_scale(grid, scale, u, *line)])
            backend.run([kernels.local_steps(grid, tau, sigma, scale, it.seen, share, bound)])
            slack = blur(scale)
            backend.run([kernels.at_least(frame, slack, slack, line[2])])
        backend.run([kernels.ascend_data(frame, q, q_ahead, blur(relaxed), it.f, it.data, slack)])
        rest = blur.adjoint(q_ahead), p_ahead, regulariser, it.floor, tau
        backend.run([*ascend, kernels.descend_blurred(grid, u, relaxed, *rest)])
        yield


def split_bregman(state: Estimate) -> Iterator[None]:
    """PIDSplit+: ADMM with `Ku`, `Lu` and `u` all split off, so that each step is explicit.

    Only the multipliers are stored. The linear step solves for the change in `u`, with a matrix
    that the transforms diagonalise. Where that exceeds the true matrix, at the borders and over
    missing pixels, the excess acts as a proximal term and leaves the minimum as it is.
    """
    it, v, p, q = state.problem, state.v, state.p, state.q
    blur, regulariser, backend = it.blur, it.regulariser, it.backend
    grid, frame = blur.grid, blur.frame
    rho_data = min(0.7 * math.sqrt(it.stiffness), 2) / it.variance
    rho = 0.6 * it.stiffness / it.variance
    rho_floor = rho_data * (1e-3 if it.floor is None else 0.1)
    step = blur.linear_step(rho_data, lambda waves: rho * regulariser.spectrum(waves) + rho_floor)
    u, p_ahead, q_ahead = backend.copy(state.u, grid), backend.copy(p, grid), backend.copy(q, frame)
    blurred, push = blur(u), it.zeros(u.shape[0])
    r = None if it.floor is None else it.zeros(u.shape[0])
    on_frame = [kernels.ascend_data(frame, q, q_ahead, blurred, it.f, it.data, 1 / rho_data)]
    on_grid = [
        kernels.ascend_regulariser(grid, p, p_ahead, u, v, regulariser, rho),
        kernels.ascend_floor(grid, push, r, u, p_ahead, regulariser, it.floor, rho_floor),
    ]
    if v is not None:
        tau = 1 / (rho * regulariser.bound(grid))
        on_grid += [kernels.descend_extra(grid, v, p_ahead, regulariser, 1.0, tau)]
    backend.run(on_frame)
    backend.run(on_grid)
    on_grid += [kernels.at_least(grid, state.u, u, it.floor)]
    while True:
        change, blurred_change = step(push, q_ahead)
        backend.run([kernels.follow(frame, blurred, blurred_change), *on_frame])
        backend.run([kernels.follow(grid, u, change), *on_grid])
        yield


def richardson_lucy(state: Estimate) -> Iterator[None]:
    """Richardson–Lucy with the total variation factor of Dey and others.

    The factor's field of normals is turned a step in each iteration. Computed afresh as `∇u/|∇u|`,
    it would flip wherever `u` is flat, and leave a chequered pattern.
    """
    it, u, p = state.problem, state.u, state.p
    blur, regulariser, backend = it.blur, it.regulariser, it.backend
    grid, frame, bound = blur.grid, blur.frame, regulariser.bound(blur.grid)
    least = max(3 * regulariser.weight * math.sqrt(bound * p.shape[0]), 1e-3)  # 3 max |div p|
    u_ahead, ratio = backend.copy(u, grid), backend.copy(it.f, frame)
    turn = kernels.turn_normals(grid, p, u_ahead, regulariser, it.floor, least / bound / 2, it.tiny)
    while True:
        backend.run([kernels.photon_ratio(frame, ratio, state.q, blur(u), it.f, it.zero, it.tiny)])
        rest = blur.adjoint(ratio), it.seen, p, regulariser, it.floor, least
        backend.run([turn, kernels.multiply_by_ratio(grid, u, u_ahead, *rest)])
        yield


DECONVOLVERS = {"pdhg": pdhg, "split-bregman": split_bregman, "richardson-lucy": richardson_lucy}
