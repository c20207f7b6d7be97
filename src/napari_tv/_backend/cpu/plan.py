"""Dividing the stages of a run among caches and threads."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..program import Program
from ..tracing import Call
from ..values import KernelError
from .compiler import compile_program
from .simd import sweep_axis
from .wavefront import Step, Sweep

_BLOCK_PIXELS = 4096  # enough for one call to hide its overhead
_CACHE_BYTES = 400_000  # what a wavefront should stay within: a core's second-level cache
_SHARED_BYTES = 6_000_000  # its part of the next cache, if that holds too few iterations
_DEPTHS = 4, 16  # the least and the most iterations of such a wavefront
_THREAD_PIXELS = 16_000  # pixels times stages that are worth handing to a thread
_ROWS_A_STAGE = 32  # threads must meet after about one stage for each so many rows
_SEAM_SHARE = 8  # seams too few to occupy all threads are kept to this fraction of a band
_BANDS_EACH = 8
_BAND_ROWS = 128  # a shorter band gains too little from the cache to be worth adding


class Plan:
    """The `job` that `wavefront` runs. It holds on to the arrays whose addresses are in it."""

    def __init__(self, calls: Sequence[Call], iterations: int, threads: int) -> None:
        shape, programs = calls[0].shape, tuple(call.program for call in calls)
        rows, pixels = shape[sweep_axis(len(shape))], math.prod(shape)
        functions, lags, trails, spread = _spacing(programs)
        stages, block = iterations * len(calls), max(_BLOCK_PIXELS * rows // pixels, 1)
        # In 1-D a border would move pixels between the loop's two forms, which may round apart.
        bands = _bands(rows, pixels, stages, spread, threads) if len(shape) > 1 else 1
        seam = rows // bands // (1 if bands > threads else _SEAM_SHARE)
        in_a_batch = max(seam // max(lags[-1] + trails[-1], 1) * len(calls), seam // spread, 1)
        batches = -(-stages // in_a_batch) if bands > 1 else 1
        depth = len(calls) * (_depth(calls, rows, block, lags[-1]) if iterations > 1 else 1)

        self.sums = np.zeros((rows if len(shape) > 1 else 1, len(programs[0].sums)))
        self.sweep = Sweep(
            rows, len(calls), stages, bands, batches, block, depth, self.sums.ctypes.data
        )
        self._held = [(_layout(call), call.scalar_table(iterations)) for call in calls]
        words = list(self.sweep)
        for function, (layout, scalars), lag, trail in zip(
            functions, self._held, lags, trails, strict=True
        ):
            places = layout.ctypes.data, scalars.ctypes.data, scalars.strides[0]
            words += Step(function, *places, lag, trail)
        self.job = np.array(words, np.int64)


@functools.lru_cache(1024)
def _spacing(programs: tuple[Program, ...]) -> tuple[list[int], list[int], list[int], int]:
    """The kernels' addresses, lags and trails, and the most by which one widens a seam.

    A stage must wait for the rows that it reads, and spare those that the stage before has yet
    to read.
    """
    reach = [program.reach[sweep_axis(program.ndim)] for program in programs]
    pairs = list(itertools.pairwise([reach[-1], *reach]))
    lags = [max(forward, back) for (back, _), (_, forward) in pairs]
    trails = [max(back, forward) for (_, forward), (back, _) in pairs]
    spread = max(1, *map(sum, zip(lags, trails, strict=True)))
    functions = [compile_program(program).address for program in programs]
    return functions, list(itertools.accumulate(lags)), list(itertools.accumulate(trails)), spread


def _bands(rows: int, pixels: int, stages: int, spread: int, threads: int) -> int:
    """One for each thread; on large images several, so that none waits for a slow core."""
    between_meetings = min(stages, rows // _ROWS_A_STAGE or 1)
    most = max(min(pixels * between_meetings // _THREAD_PIXELS, rows // _SEAM_SHARE // spread), 1)
    bands, several = min(threads, most), min(_BANDS_EACH * threads, rows // _BAND_ROWS, most)
    return several if 1 < bands < several // 2 else bands


def _depth(calls: Sequence[Call], rows: int, block: int, lag: int) -> int:
    """The iterations in one wavefront."""
    row_bytes = sum({id(a): a.nbytes for c in calls for a in c.arrays}.values()) // rows
    near, far = ((n // row_bytes - block) // max(lag, 1) for n in (_CACHE_BYTES, _SHARED_BYTES))
    return int(max(near, min(max(far, _DEPTHS[0]), _DEPTHS[1])))


def _layout(call: Call) -> np.ndarray:
    words = list(shape := call.shape)
    for array in call.arrays:
        if shape[-1] > 1 and array.strides[-1] != array.itemsize:
            raise KernelError(f"{call.program.name}: the rows of an array must be contiguous")
        words += [array.ctypes.data, *array.strides]
    return np.array(words, np.int64)
