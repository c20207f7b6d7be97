"""Compiling programs with Numba, and keeping the machine code on disk."""

from __future__ import annotations

import functools
import hashlib
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import intrinsic

from ..program import Program
from . import logarithm, simd

_DOUBLES = numba.types.CPointer(numba.float64)
SIGNATURE = numba.void(numba.types.CPointer(numba.int64), _DOUBLES, _DOUBLES, *[numba.int64] * 4)


def cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Compile with Numba's disk cache, or without it if it cannot be written or read."""
    try:
        return compiler(cache=True)(function)
    except Exception:  # a full disk, no writable folder, a damaged file; a real fault recurs below
        return compiler(cache=False)(function)


@functools.cache
def compile_program(program: Program) -> Any:
    """The program's loop as a C function. `simd` describes its arguments."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        simd.Loop(program, builder, arguments).write()
        return context.get_dummy_value()

    loop = intrinsic(lambda context, layout, scalars, sums, y0, y1, z0, z1: (SIGNATURE, write))
    function = types.FunctionType(_entry.__code__, {"__name__": __name__, "_loop": loop})
    # Numba files code under the function's name and its own version and the processor's. All
    # else that the code depends on goes into the name.
    writers = [Path(str(module.__file__)).read_bytes() for module in (simd, logarithm)]
    digest = hashlib.sha256(b"".join([repr(program).encode(), *writers]))
    function.__name__ = function.__qualname__ = f"{program.name}_{digest.hexdigest()[:24]}"
    return cached(functools.partial(numba.cfunc, SIGNATURE), function)


_loop: Any = None  # each copy of `_entry` has its own


def _entry(layout: Any, scalars: Any, sums: Any, y0: int, y1: int, z0: int, z1: int) -> None:
    _loop(layout, scalars, sums, y0, y1, z0, z1)
