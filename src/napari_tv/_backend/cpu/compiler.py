"""Compiling programs with Numba, and keeping the machine code on disk."""

from __future__ import annotations

import functools
import hashlib
import sys
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..program import Program
from . import emitter, gathers, lane_fft, logarithm, simd
from .disk_cache import cached, folder_of
from .emitter import Emitter, Word
from .subnormals import FLUSH, swap_flushing

_DOUBLES = numba.types.CPointer(numba.float64)
SIGNATURE = numba.void(numba.types.CPointer(numba.int64), _DOUBLES, _DOUBLES, *[numba.int64] * 4)


_TASK = numba.void(numba.int64, numba.int64)
_ANY_TYPE = np.dtype(np.float32)  # for code that only counts


@functools.cache
def compile_program(program: Program) -> Any:
    """The program's loop as a C function. `simd` describes its arguments."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        simd.Loop(program, builder, arguments).write()
        return context.get_dummy_value()

    loop = intrinsic(lambda context, layout, scalars, sums, y0, y1, z0, z1: (SIGNATURE, write))
    function = _copy_of(_entry, loop, program.name, repr(program), (simd, gathers, logarithm))
    return cached(functools.partial(numba.cfunc, SIGNATURE), function)


@functools.cache
def compile_task(body: Callable[[Emitter, Word, Word], None], dtype: np.dtype = _ANY_TYPE) -> Any:
    """What `body` writes, as a C function of two words, such as the pool's `task(job, number)`."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        body(Emitter(builder, dtype), *(Word(builder, each) for each in arguments))
        return context.get_dummy_value()

    loop, own = intrinsic(lambda context, job, number: (_TASK, write)), sys.modules[body.__module__]
    name = body.__module__.rpartition(".")[2]
    function = _copy_of(_task_entry, loop, name, dtype.name, (own, emitter, lane_fft, simd))
    return cached(functools.partial(numba.cfunc, _TASK), function)


def cache_folder() -> Path | None:
    """Where the machine code is kept, if any folder can be written."""
    return folder_of(_entry)


def _copy_of(
    entry: Callable[..., None],
    loop: Any,
    name: str,
    variant: str,
    writers: Iterable[types.ModuleType],
) -> Callable[..., None]:
    """An entry function that calls `loop`, under a name of its own.

    Numba files code under the function's name and its own version and the processor's. All else
    that the code depends on goes into the name: its `variant`, and the modules that write it.
    """
    scope = {"__name__": __name__, "_loop": loop, "swap_flushing": swap_flushing, "FLUSH": FLUSH}
    function = types.FunctionType(entry.__code__, scope)
    sources = [Path(str(module.__file__)).read_bytes() for module in writers]
    digest = hashlib.sha256(b"".join([variant.encode(), *sources]))
    function.__name__ = function.__qualname__ = f"{name}_{digest.hexdigest()[:24]}"
    return function


_loop: Any = None  # each copy of an entry function has its own


def _entry(layout: Any, scalars: Any, sums: Any, y0: int, y1: int, z0: int, z1: int) -> None:
    _loop(layout, scalars, sums, y0, y1, z0, z1)


def _task_entry(job: int, number: int) -> None:
    flushing = swap_flushing(FLUSH)
    _loop(job, number)
    swap_flushing(flushing)
