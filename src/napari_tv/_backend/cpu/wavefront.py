"""Many kernel launches in one pass over memory.

A *stage* is one kernel in one iteration. Run one after the other, each stage would pull the
whole image through the cache. But a stage needs only a few rows of the one before, so it can
follow a few rows behind it, while those are still in the cache:

    stage 0  ########::::
    stage 1  #######::::          # done    : the current block of rows
    stage 2  ######::::

Every pixel sees the same inputs as in the plain order, so the result is the same to the bit.
"""

from __future__ import annotations

import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .compiler import cached

FUNCTION, LAYOUT, SCALARS, SUMS, LAG = range(5)
"""The columns of a table of stages: four addresses, and how many rows behind the front it runs."""

_FLUSH = 1 << 15


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, function: Any, layout: Any, scalars: Any, sums: Any, a: Any, b: Any) -> Any:
    """Call the compiled program at an address."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(ir.VoidType(), [word] * 5)
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])
        return context.get_dummy_value()

    return numba.void(*[numba.int64] * 6), write


@intrinsic  # type: ignore[untyped-decorator]
def _swap_flushing(context: Any, wanted: Any) -> Any:
    """Set the bit that makes x86 round subnormal results to zero, and return it as it was.

    Variables that decay pass through those numbers, on which Intel's processors crawl.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        if not context.codegen().magic_tuple()[0].startswith("x86_64"):
            return word(0)
        with builder.goto_entry_block():
            slot = builder.alloca(word)
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        read, load = (
            builder.module.declare_intrinsic(f"llvm.x86.sse.{name}mxcsr", fnty=kind)
            for name in ("st", "ld")
        )
        builder.call(read, [slot])
        state = builder.load(slot)
        builder.store(builder.or_(builder.and_(state, word(~_FLUSH)), arguments[0]), slot)
        builder.call(load, [slot])
        return builder.and_(state, word(_FLUSH))

    return numba.int32(numba.int32), write


def _sweep(stages: np.ndarray, block: int, depth: int, first: np.ndarray, last: np.ndarray) -> None:
    """Run stage `s` on rows `first[s]` to `last[s]`, with `depth` stages in each wavefront."""
    flushing = _swap_flushing(_FLUSH)
    for leader in range(0, len(stages), depth):
        end = min(leader + depth, len(stages))
        front = first[leader] + stages[leader, LAG]
        while front < last[end - 1] + stages[end - 1, LAG]:
            for s in range(leader, end):
                start = max(front - stages[s, LAG], first[s])
                stop = min(front - stages[s, LAG] + block, last[s])
                if start < stop:
                    function, layout = stages[s, FUNCTION], stages[s, LAYOUT]
                    _call(function, layout, stages[s, SCALARS], stages[s, SUMS], start, stop)
            front += block
    _swap_flushing(flushing)


@functools.cache
def compiled_sweep() -> Any:
    """`_sweep` as machine code that releases the GIL."""
    signature = "void(int64[:, ::1], int64, int64, int64[::1], int64[::1])"
    return cached(functools.partial(numba.njit, signature, nogil=True), _sweep)
