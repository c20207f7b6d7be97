"""What `solver="auto"` runs. `benchmarks/solvers.py` races it against all the others."""

from __future__ import annotations

from ..._backend.kernels.first_order import TotalVariation
from ..iterate import Steps
from ..primal_dual import pdhg, zhu_chan
from ..problem import State

_HASTE = 0.025


def fastest(state: State) -> Steps[State]:
    if not state.problem.quadratic:
        return pdhg(state)
    return zhu_chan(state, _HASTE * isinstance(state.problem.regulariser, TotalVariation))
