"""The few machine instructions that Numba does not offer. All words are 64-bit integers."""

from __future__ import annotations

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

FLUSH = 1 << 15
_WORD = ir.IntType(64)


@intrinsic  # type: ignore[untyped-decorator]
def call(context: Any, address: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of words."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_WORD] * len(words))
        given = [builder.extract_value(arguments[1], k) for k in range(len(words))]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return numba.void(numba.int64, words), write


@intrinsic  # type: ignore[untyped-decorator]
def read(context: Any, array: Any, index: Any) -> Any:
    """`array[index]`, and with it all that was written before another thread changed that."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_place(context, builder, signature, arguments), "seq_cst", 8)

    return numba.int64(array, numba.int64), write


@intrinsic  # type: ignore[untyped-decorator]
def add(context: Any, array: Any, index: Any, amount: Any) -> Any:
    """`array[index] += amount`, in one step."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(context, builder, signature, arguments)
        return builder.atomic_rmw("add", place, arguments[2], "seq_cst")

    return numba.int64(array, numba.int64, numba.int64), write


@intrinsic  # type: ignore[untyped-decorator]
def claim(context: Any, array: Any, index: Any, expected: Any) -> Any:
    """Add 1 to `array[index]` if it still holds `expected`, and tell whether it did."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, old = _place(context, builder, signature, arguments), arguments[2]
        outcome = builder.cmpxchg(place, old, builder.add(old, _WORD(1)), "seq_cst")
        return builder.extract_value(outcome, 1)

    return numba.boolean(array, numba.int64, numba.int64), write


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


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
