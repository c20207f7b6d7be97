"""The processor's switch for subnormal numbers, which Numba does not offer."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

FLUSH = 1 << 15


@intrinsic  # type: ignore[untyped-decorator]
def swap_flushing(context: Any, wanted: Any) -> Any:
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
        builder.store(builder.or_(builder.and_(state, word(~FLUSH)), arguments[0]), slot)
        builder.call(load, [slot])
        return builder.and_(state, word(FLUSH))

    return numba.int32(numba.int32), write
