"""Primal methods on the smoothed energy `Σ ½(u − f)² + w m`, with `m = sqrt(|∇u|² + ε²)`.

The flux `p = w∇u/m` proves a gap for the true energy. Its data term's part is what the method has
yet to do, and the regulariser's part is the price of smoothing. `ε` falls when the latter leads.
"""

from __future__ import annotations

from ..._backend.kernels import newton as kernels
from ..._backend.kernels.splitting import add_scaled
from ..._backend.tracing import Array
from ..balance import typical_gradient
from ..iterate import Steps
from ..problem import State
from .linear import LinearSolver

_ARMIJO = 0.3  # the share of the tangent's promise that a step must keep
_SHORTEST = 1e-12
_LEAST_EPSILON = 1e-9  # of a typical gradient; below it, the flux magnifies the rounding of `u`


def gradient_descent(state: State) -> Steps[State]:
    """Explicit steps along `f − u + div p`, each found by backtracking from a longer one."""
    it, smoothed, length = state.problem, _Smoothed(state), 1.0
    direction = it.zeros(state.u.shape[0])
    while True:
        count = min((yield state), 10 - state.iteration % 10)
        if state.iteration and state.iteration % 10 == 0:
            smoothed.sharpen(state, 0.7)
        for _ in range(count):
            smoothed.downhill(direction)
            length = smoothed.backtrack(direction, 1.5 * length)
        state = state.after(count)
        state = state if state.iteration % 10 else state.measuring()


def lagged_diffusivity(state: State) -> Steps[State]:
    """Vogel and Oman's fixed point: solve `u − div(w∇u/m) = f`, with `m` from the last `u`.

    Any number of conjugate gradients lowers the energy, so a few are enough.
    """
    it, smoothed = state.problem, _Smoothed(state)
    linear, c = LinearSolver(it, 1, direct=False), it.zeros(*[len(it.grid.shape)] * 2)
    while True:
        yield state
        if state.iteration:
            smoothed.sharpen(state, 0.5)
        it.backend.run([kernels.lagged_tensor(it.grid, c, state.u, *smoothed.parameters)])
        smoothed.downhill(linear.rhs)
        yield from linear.solve(kernels.Diffusion(c), 0.3, state)
        smoothed.move(linear.solution, 1.0)
        state = state.after(1).measuring()


def newton(state: State, direct: bool) -> Steps[State]:
    """Newton's method with backtracking. It converges only from nearby, so `ε` falls slowly."""
    it, smoothed = state.problem, _Smoothed(state)
    linear, c = LinearSolver(it, 1, direct), it.zeros(*[len(it.grid.shape)] * 2)
    full = False
    while True:
        yield state
        if full:
            smoothed.sharpen(state, 0.5)
        it.backend.run([kernels.hessian_tensor(it.grid, c, state.u, *smoothed.parameters)])
        smoothed.downhill(linear.rhs)
        yield from linear.solve(kernels.Diffusion(c), 0.01, state)
        full = smoothed.backtrack(linear.solution, 1.0) == 1
        state = state.after(1).measuring()


class _Smoothed:
    """The smoothed energy at a state's `u`, whose `p` it keeps equal to the flux."""

    def __init__(self, state: State) -> None:
        self._it, self._u, self._p = state.problem, state.u, state.p
        self._epsilon = typical_gradient(state)
        self._least = _LEAST_EPSILON * self._epsilon
        self._update_flux()

    @property
    def parameters(self) -> tuple[float, float]:
        return self._it.regulariser.weight, self._epsilon

    def downhill(self, out: Array) -> None:
        self._it.backend.run([kernels.misfit(self._it.grid, out, self._u, self._p, self._it.f)])

    def move(self, step: Array, length: float) -> None:
        self._it.backend.run([add_scaled(self._it.grid, self._u, self._u, step, length)])
        self._update_flux()

    def backtrack(self, step: Array, length: float) -> float:
        """Halve `length` until the energy falls enough, and move by that."""
        it, arguments = self._it, (self._u, step, self._p, self._it.f, *self.parameters)
        while length > _SHORTEST:
            change, promise = it.backend.total(kernels.smoothed_change(it.grid, *arguments, length))
            if change <= _ARMIJO * promise:
                break
            length /= 2
        self.move(step, length)
        return min(length, 1.0)

    def sharpen(self, state: State, factor: float) -> None:
        """Lower `ε` if it is time. That changes `p`, so the monitor must have seen `state`."""
        if state.measure.data_gap < state.measure.regulariser_gap:
            self._epsilon = max(factor * self._epsilon, self._least)
            self._update_flux()

    def _update_flux(self) -> None:
        flux = kernels.smoothed_flux(self._it.grid, self._p, self._u, *self.parameters)
        self._it.backend.run([flux])
