"""Newton's methods that carry the flux `p` as an unknown of its own. They need no line search."""

from __future__ import annotations

import math
from collections.abc import Generator

from ..._backend.kernels import newton as kernels
from ..._backend.kernels.first_order import Huber
from ..._backend.kernels.splitting import add_scaled
from ..._backend.tracing import Call
from ..balance import typical_gradient
from ..iterate import Steps
from ..problem import State
from .linear import LinearSolver

_FALL = 0.1  # the most by which `ε` falls, or the penalty's inverse, in one step
_ACCURACY = 0.01
_TINY = 1e-12


def cgm(state: State, direct: bool, epsilon: float | None = None) -> Steps[State]:
    """Chan, Golub and Mulet: Newton on `u = f + div p` and `p sqrt(|∇u|² + ε²) = w∇u`."""
    it, u, p, new = state.problem, state.u, state.p, _Newton(state, direct, epsilon)
    while True:
        yield state
        w, epsilon = it.regulariser.weight, new.epsilon(state)
        yield from new.solve(kernels.cgm_tie(it.grid, new.p0, new.c, u, p, w, epsilon), state)
        new.move(kernels.cgm_update(it.grid, p, u, new.step, w, epsilon))
        state = state.after(1).measuring()


def hintermueller_stadler(state: State, direct: bool) -> Steps[State]:
    """Semismooth Newton on `u = f + div p` and `p max(|∇u|, ε) = w∇u`, with `p` projected."""
    it, u, p, new = state.problem, state.u, state.p, _Newton(state, direct)
    while True:
        yield state
        w, epsilon = it.regulariser.weight, new.epsilon(state)
        yield from new.solve(kernels.huber_tie(it.grid, new.p0, new.c, u, p, w, epsilon), state)
        new.move(kernels.projected_update(it.grid, p, new.p0, new.c, new.step, w))
        state = state.after(1).measuring()


def pdas(state: State, direct: bool, penalty: float = math.inf) -> Steps[State]:
    """The primal–dual active set method: full semismooth Newton steps on the penalised dual,

        ½ Σ (f + div p)² + (ε/2w) Σ |p|² + (c/2) Σ max(0, |p| − w)².

    As the gap falls, so does `ε`, and `c` rises, at most to `penalty`. Plain steps cycle once `ε`
    is small. So `p` is projected between them, the active set is read from `p + ∇u`, and the
    Hessian gets a damping that vanishes with the gap.
    """
    it, u, p, new = state.problem, state.u, state.p, _Newton(state, direct, gently=True)
    w, c = it.regulariser.weight, 1.0
    while True:
        yield state
        c = min(max(c, 10 / math.sqrt(state.measure.gap + _TINY)), c / _FALL, penalty)
        damping = 0.2 * math.sqrt(_gap_at_a_pixel(state)) / w
        numbers = w, new.epsilon(state), c, damping
        tie = kernels.penalty_tie(it.grid, new.p0, new.c, u, p, *numbers)
        yield from new.solve(tie, state)
        new.move(kernels.projected_update(it.grid, p, new.p0, new.c, new.step, w))
        state = state.after(1).measuring()


def _gap_at_a_pixel(state: State) -> float:
    return state.measure.gap * state.measure.energy / math.prod(state.problem.grid.shape)


class _Newton:
    """What the three share: the arrays of a linearised tie, its system, and the choice of `ε`."""

    def __init__(
        self, state: State, direct: bool, epsilon: float | None = None, gently: bool = False
    ) -> None:
        """A fixed `ε`, given or Huber's, holds from the start unless it is approached `gently`."""
        it = state.problem
        self._it, self._u = it, state.u
        self._linear, ndim = LinearSolver(it, 1, direct), len(it.grid.shape)
        self.p0, self.c, self.step = it.zeros(ndim, 1), it.zeros(ndim, ndim), self._linear.solution
        fixed = it.regulariser.epsilon if isinstance(it.regulariser, Huber) else epsilon
        self._epsilon = fixed if fixed and not gently else typical_gradient(state)
        self._least = fixed or _TINY * self._epsilon

    def epsilon(self, state: State) -> float:
        """Smoothing costs a pixel a fraction of `wε`, so `ε` follows the gap down."""
        fitting = _gap_at_a_pixel(state) / self._it.regulariser.weight
        self._epsilon = max(min(fitting, self._epsilon), _FALL * self._epsilon, self._least)
        return self._epsilon

    def solve(self, tie: Call, state: State) -> Generator[State, int, None]:
        it = self._it
        it.backend.run([tie, kernels.misfit(it.grid, self._linear.rhs, self._u, self.p0, it.f)])
        yield from self._linear.solve(kernels.Diffusion(self.c), _ACCURACY, state)

    def move(self, dual_update: Call) -> None:
        primal = add_scaled(self._it.grid, self._u, self._u, self.step, 1.0)
        self._it.backend.run([dual_update, primal])
