"""Split Bregman: ADMM on `z = Ku`, which is Douglas–Rachford splitting on the dual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._backend.kernels import splitting as kernels
from ..._backend.kernels.data_terms import Gaussian
from ..._backend.kernels.operators import invert, wave_numbers
from ..._backend.tracing import Array, Call
from ..balance import Balance, first_step
from ..iterate import Steps
from ..problem import State

_DATA_PENALTY = 0.4  # over `ρ`


def split_bregman(state: State, penalty: float | None = None) -> Steps[State]:
    """Shrink `Ku + p/ρ` to `z`, update `p`, and solve `(I + ρKᵀK) u = f + Kᵀ(ρz − p)`.

    Any other data term than the Gaussian one is split off too. Unless it is given, the penalty
    `ρ` is adapted to balance the two parts of the gap.
    """
    it, v, p, regulariser = state.problem, state.v, state.p, state.problem.regulariser
    grid, backend, gaussian = it.grid, it.backend, isinstance(it.data, Gaussian)
    u = state.u if gaussian else backend.copy(state.u, grid)
    q = None if gaussian else it.zeros(u.shape[0])
    p_ahead, force = backend.copy(p, grid), it.zeros(u.shape[0])
    balance, rho = Balance(1 / penalty if penalty else first_step(state)), None
    state = replace(state, drift=1.0) if it.extras else state
    while True:
        count = balance.until_review(state, (yield state))
        if rho != 1 / balance.step:
            rho = 1 / balance.step
            rho_data = 1.0 if gaussian else _DATA_PENALTY * rho
            linear_step = _linear_step(state, u, force, p_ahead, rho, rho_data)
        common = grid, force, u, p_ahead, it.f, regulariser
        calls = [
            *regulariser.before_apply(grid, u),
            kernels.shrink(grid, p, p_ahead, u, v, regulariser, rho),
            *regulariser.before_push(grid, p_ahead),
            kernels.gaussian_force(*common)
            if gaussian
            else kernels.split_force(*common, state.u, q, it.data, rho_data),
        ]
        for _ in range(count):
            backend.run(calls)
            backend.run(linear_step())
        state = balance.reviewed(state.after(count), adapt=not penalty)


def _linear_step(
    state: State, u: Array, force: Array, p_ahead: Array, rho: float, rho_data: float
) -> Callable[[], list[Call]]:
    """A function that solves for the changes in the cosine basis, and has them added."""
    it, v, waves = state.problem, state.v, wave_numbers(state.problem.grid)

    def filtered(gains: np.ndarray, array: Array) -> Callable[[], Array]:
        uploaded = it.backend.upload(gains, it.grid, u.dtype)
        return lambda: it.backend.cosine_filter(array, uploaded)

    def add(to: Array, change: Array, factor: float = 1.0) -> Call:
        return kernels.add_scaled(it.grid, to, to, change, factor)

    stiffness = rho * it.regulariser.spectrum(waves)
    if v is None and not stiffness.ndim:  # a tight frame
        return lambda: [add(u, force, 1 / (rho_data + float(stiffness)))]
    if v is None:
        change = filtered(1 / (rho_data + stiffness), force)
        return lambda: [add(u, change())]

    # Infimal convolution: for each wave, the inverse of [[a + s, −s], [−s, s + b]].
    a, s, b = rho_data, stiffness, rho * it.regulariser.extra_spectrum(waves)
    inverse = invert(a * b + s * (a + b))
    own, both = it.backend.copy(v, it.grid), it.zeros(u.shape[0])
    for_u = filtered(np.where(inverse, b * inverse, 1 / a), force)
    for_v, shared = filtered(a * inverse, own), filtered(s * inverse, both)

    def step() -> list[Call]:
        it.backend.run(
            [kernels.smooth_part_force(it.grid, own, both, force, p_ahead, it.regulariser)]
        )
        common = shared()
        return [add(u, for_u()), add(v, for_v()), add(u, common), add(v, common)]

    return step
