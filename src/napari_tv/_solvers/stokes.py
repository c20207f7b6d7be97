"""The first step of TV-Stokes, solved in the dual.

The field is held as its potential `φ`, so that it has no curl whatever the iteration does.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._backend.kernels import stokes
from .._backend.kernels.operators import gradient_bound, invert, wave_numbers
from .._backend.kernels.primal_dual import ascend
from .._backend.tracing import Array
from .._once import once
from .iterate import Steps
from .primal_dual import zhu_chan_steps
from .problem import Problem, State


@dataclass(frozen=True)
class FieldProblem(Problem):
    """`min ½ Σ |∇φ − ∇f|² + Σ R(Kφ)`, with `φ` in the place of `u`."""

    @once
    def _work(self) -> tuple[Array, Array]:
        gains = invert(sum(wave_numbers(self.grid)))
        return self.zeros(self.f.shape[0]), self.backend.upload(gains, self.grid, self.f.dtype)

    def best_change(self, p: Array) -> Array:
        """The best `φ − f` for a fixed `p` solves Poisson's equation `∇ᵀ∇(φ − f) = −Kᵀp`."""
        push, gains = self._work
        self.backend.run([stokes.store_push(self.grid, push, p, self.regulariser)])
        return self.backend.cosine_filter(push, gains)

    def energy_and_gaps(self, state: State) -> list[float]:
        arrays = state.u, state.p, self.f, self.best_change(state.p)
        return self.backend.total(
            stokes.field_energy_and_gaps(self.grid, *arrays, self.regulariser)
        )


def smooth_field(it: FieldProblem) -> Steps[State]:
    """`zhu_chan` on the field `∇φ`, projected on the gradients in each step."""
    state = it.start(it.backend.copy(it.f, it.grid))
    phi, p, bound = state.u, state.p, gradient_bound(it.grid)
    while True:
        count = yield state
        for step, share in zip(*zhu_chan_steps(state.iteration, count), strict=True):
            it.backend.run([ascend(it.grid, p, phi, None, it.regulariser, step * 8 / bound)])
            it.backend.run([stokes.approach(it.grid, phi, it.f, it.best_change(p), share)])
        state = state.after(count)
