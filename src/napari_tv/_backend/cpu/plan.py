"""Dividing the stages of a run among caches and threads."""

from __future__ import annotations

import array
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..program import Program
from ..tracing import Call
from ..values import KernelError
from .compiler import compile_program
from .simd import sweep_axis
from .wavefront import Sweep

_BLOCK_PIXELS = 4096  # enough for one call to hide its overhead
_CACHE_BYTES = 400_000  # what a wavefront should stay within: a core's second-level cache
_SHARED_BYTES = 8_000_000  # its part of the next cache, if that holds too few iterations
_DEPTHS = 4, 16  # the least and the most iterations of such a wavefront
_THREAD_PIXELS = 16_000  # pixels times stages that are worth handing to a thread
_ROWS_A_STAGE = 32  # threads must meet after about one stage for each so many rows
_SEAMS_WIDE = 8  # a band has at least this many times the rows that a stage takes from it
_FEWEST_ROWS = 4  # in a band
_BANDS_EACH = 8
_BAND_ROWS = 128  # a shorter band gains too little from the cache to be worth adding
_ALL_PLANES = 2**40


class _Spacing(NamedTuple):
    """For each kernel, its address and the distances of its `Step`."""

    functions: list[int]
    lags: list[int]
    trails: list[int]
    rises: list[int]
    """All zero if the kernels cannot run in slabs."""
    spread: int
    """The most by which one stage widens a seam."""

    @property
    def steps(self) -> Iterator[tuple[int, int, int, int]]:
        return zip(self.functions, self.lags, self.trails, self.rises, strict=True)


class Plan:
    """The `job` that `wavefront` runs. It holds on to the arrays whose addresses are in it."""

    def __init__(self, calls: Sequence[Call], iterations: int, threads: int) -> None:
        programs, shape = tuple([call.program for call in calls]), calls[0].shape
        touched = {id(a): a.nbytes for c in calls for a in c.arrays} if iterations > 1 else {}
        self.sweep = _sweep(programs, shape, iterations, threads, sum(touched.values()))
        self.sums = np.zeros((self.sweep.rows if len(shape) > 1 else 1, len(programs[0].sums)))
        words = [*self.sweep[:-1], self.sums.ctypes.data if programs[0].sums else 0]
        self._held: dict[int, tuple[array.array[int], array.array[float], int]] = {}
        for call, (function, *distances) in zip(calls, _spacing(programs).steps, strict=True):
            if call.serial not in self._held:
                self._held[call.serial] = _layout(call), *_scalars(call, iterations)
            layout, scalars, stride = self._held[call.serial]
            words += function, layout.buffer_info()[0], scalars.buffer_info()[0], stride, *distances
        self.job = np.array(words, np.int64)


@functools.lru_cache(4096)
def _sweep(
    programs: tuple[Program, ...], shape: tuple[int, ...], iterations: int, threads: int, size: int
) -> Sweep:
    """`size` is that of all the arrays, in bytes."""
    apart, count = _spacing(programs), len(programs)
    rows, pixels = shape[sweep_axis(len(shape))], math.prod(shape)
    stages, block = iterations * count, max(_BLOCK_PIXELS * rows // pixels, 1)
    # In 1-D a border would move pixels between the loop's two forms, which may round apart.
    bands = _bands(rows, pixels, stages, apart.spread, threads) if len(shape) > 1 else 1
    seam = rows // (2 * bands)  # what an outer band can give up
    widening = max(apart.lags[-1] + apart.trails[-1], 1)
    in_a_batch = max(seam // widening * count, seam // apart.spread, 1)
    batches = -(-stages // in_a_batch) if bands > 1 else 1
    depth, slab = _fitting(size // rows, shape[0], iterations // batches, block, apart)
    planes = 1 if slab == _ALL_PLANES else shape[0]
    seams = bands if bands > 1 else 0
    return Sweep(rows, count, stages, seams, batches, block, depth * count, planes, slab, 0)


@functools.lru_cache(1024)
def _spacing(programs: tuple[Program, ...]) -> _Spacing:
    reach = [program.reach[sweep_axis(program.ndim)] for program in programs]
    lags, trails = _distances(reach), _distances([each[::-1] for each in reach])
    local = all(
        program.ndim == 3 and not any(place.turn for place in program.details("load"))
        for program in programs
    )
    rises = _distances([program.reach[0] if local else (0, 0) for program in programs])
    functions = [compile_program(program).address for program in programs]
    spread = max(1, *map(sum, zip(lags, trails, strict=True)))
    lags, trails, rises = (list(itertools.accumulate(each)) for each in (lags, trails, rises))
    return _Spacing(functions, lags, trails, rises, spread)


def _distances(reach: list[tuple[int, int]]) -> list[int]:
    """A stage waits for what it reads, and spares what the stage before has yet to read."""
    pairs = itertools.pairwise([reach[-1], *reach])
    return [max(forward, back) for (back, _), (_, forward) in pairs]


def _bands(rows: int, pixels: int, stages: int, spread: int, threads: int) -> int:
    """One for each thread; on large images several, so that none waits for a slow core."""
    between_meetings = min(stages, rows // _ROWS_A_STAGE or 1)
    most = max(min(pixels * between_meetings // _THREAD_PIXELS, rows // _SEAMS_WIDE // spread), 1)
    long_rows = min(pixels // _THREAD_PIXELS, rows // _FEWEST_ROWS)  # they may meet at every stage
    bands = min(threads, max(most, long_rows))
    several = min(_BANDS_EACH * threads, rows // _BAND_ROWS, most)
    return several if 1 < bands < several // 2 else bands


def _fitting(
    row_bytes: int, planes: int, iterations: int, block: int, apart: _Spacing
) -> tuple[int, int]:
    """The iterations in a wavefront and the planes in a slab that fetch least from memory.

    An iteration fetches the share `1 / depth` of the data, and in slabs `rise / planes` more.
    """
    if iterations < 2:
        return 1, _ALL_PLANES
    lag, rise, (least, most) = max(apart.lags[-1], 1), apart.rises[-1], _DEPTHS
    near, far = ((n // row_bytes - block) // lag for n in (_CACHE_BYTES, _SHARED_BYTES))
    if rise and far < min(iterations, least):  # slabs are short streams, which are slower to read
        lines = _SHARED_BYTES * planes // row_bytes
        depth = max(min(math.isqrt(lines // (lag * rise)), iterations, most), 1)
        slab = max(lines // (depth * lag + block), 1)
        if 1 / depth + rise / slab < 1 / max(far, 1):
            return depth, slab
    return max(near, min(max(far, least), most)), _ALL_PLANES


def _layout(call: Call) -> array.array[int]:
    """Python's own arrays are made, and tell their address, much sooner than NumPy's."""
    words = list(shape := call.shape)
    for each in call.arrays:
        if (strides := each.strides)[-1] != each.itemsize and shape[-1] > 1:
            raise KernelError(f"{call.program.name}: the rows of an array must be contiguous")
        words += each.ctypes.data, *strides
    return array.array("q", words)


def _scalars(call: Call, iterations: int) -> tuple[array.array[float], int]:
    """Return a call's run-time numbers, and the bytes from one iteration's to the next's."""
    if not call.scheduled:
        return array.array("d", call.scalars), 0  # type: ignore[arg-type]
    return array.array("d", call.scalar_table(iterations).tobytes()), 8 * len(call.scalars)
