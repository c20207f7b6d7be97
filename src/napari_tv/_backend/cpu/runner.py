"""The CPU backend: dividing the stages of a run among caches and threads.

Threads come from a plain pool and run code that has released the GIL. Numba's own thread pool
is avoided: napari uses it on the GUI thread, and its `workqueue` layer aborts the process when
entered twice.

Threads take bands of rows. Near a border between bands a stage would need the other
thread's results, so the bands narrow from stage to stage, and the seams are filled afterwards:

    stage 0  aaaaaaaaaabbbbbbbbbb
    stage 1  aaaaaaaaa..bbbbbbbbb
    stage 2  aaaaaaaa....bbbbbbbb

Threads thus meet twice in many iterations, and their number does not change the result.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..base import Backend
from ..tracing import Call, Grid
from ..values import KernelError
from .compiler import compile_program
from .layout import allocate
from .simd import sweep_axis
from .wavefront import FUNCTION, LAG, LAYOUT, SCALARS, SUMS, compiled_sweep

_BLOCK_PIXELS = 4096  # enough for one call to hide its overhead
_CACHE_BYTES = 400_000  # what a wavefront should stay within: a core's second-level cache
_MIN_DEPTH = 8  # iterations in a wavefront when even these overflow into the shared cache
_THREAD_PIXELS = 100_000  # pixels times stages that are worth waking a thread for
_PLANNING_PIXELS = 400_000  # for one iteration of fewer, a plan costs more than it gains
_ROWS_A_STAGE = 16  # threads must meet after about one stage for each so many rows
_SEAM_SHARE = 4  # seams too few to occupy all threads are kept to this fraction of a band

_BANDS_EACH = 8
_BAND_ROWS = 128  # a shorter band gains too little from the cache to be worth adding
_COPY_PIXELS = 1_000_000  # worth a thread, as fresh memory is slow to fill
_FFT_PIXELS = 200_000  # worth another of SciPy's threads


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool = ThreadPoolExecutor(max(workers - 1, 1), thread_name_prefix="napari-tv")

    def close(self) -> None:
        self._pool.shutdown()

    def upload(self, array: np.ndarray, grid: Grid, dtype: DTypeLike) -> np.ndarray:
        copy = allocate(array.shape[: -len(grid.shape)], grid.shape, np.dtype(dtype), np.empty)
        pieces = max(min(self.workers, array.size // _COPY_PIXELS), 1)
        axis = sweep_axis(len(grid.shape)) - len(grid.shape)
        split = (np.array_split(each, pieces, axis) for each in (copy, array))
        self._share(np.copyto, list(zip(*split, strict=True)))
        return copy

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def copy(self, array: np.ndarray, grid: Grid) -> np.ndarray:
        return self.upload(array, grid, array.dtype)

    def zeros(self, entries: tuple[int, ...], grid: Grid, dtype: DTypeLike) -> np.ndarray:
        return allocate(entries, grid.shape, np.dtype(dtype), np.zeros)

    def cosine_filter(self, array: np.ndarray, gains: np.ndarray) -> np.ndarray:
        from scipy import fft

        options = {"axes": range(-gains.ndim, 0), "workers": self._fft_workers(array.shape)}
        coefficients = fft.dctn(array, **options)
        coefficients *= gains
        return np.ascontiguousarray(fft.idctn(coefficients, overwrite_x=True, **options))

    def fourier(self, array: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
        """Axis by axis, which spares the lines that are all zeros."""
        from scipy import fft

        workers = self._fft_workers(size)
        spectrum: np.ndarray = fft.rfft(array, size[-1], workers=workers)
        for axis in range(-2, -len(size) - 1, -1):
            spectrum = fft.fft(spectrum, size[axis], axis, overwrite_x=True, workers=workers)
        return spectrum

    def inverse_fourier(
        self, spectrum: np.ndarray, size: tuple[int, ...], grid: Grid
    ) -> np.ndarray:
        from scipy import fft

        workers = self._fft_workers(size)
        for axis in range(-len(size), 0):
            inverse = fft.irfft if axis == -1 else fft.ifft
            spectrum = inverse(spectrum, size[axis], axis, overwrite_x=True, workers=workers)
            spectrum = spectrum.swapaxes(axis, 0)[: grid.shape[axis]].swapaxes(axis, 0)
        return spectrum

    def _fft_workers(self, size: tuple[int, ...]) -> int:
        return min(self.workers, 1 + math.prod(size) // _FFT_PIXELS)

    def run(self, calls: Sequence[Call], iterations: int = 1) -> None:
        if iterations == 1 and math.prod(calls[0].shape) * len(calls) < _PLANNING_PIXELS:
            _run_in_turn(calls)
        else:
            self._execute(_Stages(calls, iterations))

    def total(self, call: Call) -> list[float]:
        stages = _Stages([call], 1)
        self._execute(stages)
        return list(map(float, stages.sums.sum(axis=0)))

    def _execute(self, stages: _Stages) -> None:
        rows, count = stages.rows, len(stages.table)
        bands = self._bands(stages)
        borders = [rows * k // bands for k in range(1, bands)]
        widest_seam = rows // bands // (1 if bands > self.workers else _SEAM_SHARE)
        batches = -(-count // stages.within(widest_seam)) if borders else 1
        for start, stop in itertools.pairwise(count * k // batches for k in range(batches + 1)):
            table = stages.table[start:stop]
            before = table[:, LAG] - table[0, LAG]
            after = stages.trail[start:stop] - stages.trail[start]
            seams = [(border - before, border + after) for border in borders]
            firsts = [np.zeros_like(before), *(last for _, last in seams)]
            lasts = [*(first for first, _ in seams), np.full_like(before, rows)]
            sweep = functools.partial(compiled_sweep(), table, stages.block, stages.depth)
            self._share(sweep, list(zip(firsts, lasts, strict=True)))
            if len(table) > 1:
                self._share(sweep, seams)

    def _bands(self, stages: _Stages) -> int:
        """One band for each thread; on large images several, so that none waits for a slow core."""
        bands = min(self.workers, stages.most_bands)
        several = min(_BANDS_EACH * self.workers, stages.rows // _BAND_ROWS, stages.most_bands)
        return several if 1 < bands < several // 2 else bands

    def _share(self, task: Callable[..., object], arguments: Sequence[tuple[Any, ...]]) -> None:
        """Run `task` on each of `arguments`. Threads, this one too, take the next when free."""
        pending = collections.deque(arguments)

        def work() -> None:
            while True:
                try:
                    each = pending.popleft()
                except IndexError:
                    return
                task(*each)

        helpers = []
        try:
            for _ in range(min(self.workers, len(arguments)) - 1):
                helpers.append(self._pool.submit(work))
            work()
        finally:  # even on Ctrl-C: the threads hold bare addresses
            for helper in helpers:
                helper.result()


class _Stages:
    """The table that `wavefront` runs, and the arrays whose addresses are in it."""

    def __init__(self, calls: Sequence[Call], iterations: int) -> None:
        ndim = calls[0].program.ndim
        shape, axis = calls[0].shape, sweep_axis(ndim)
        self.rows = shape[axis]
        self.sums = np.zeros((self.rows if ndim > 1 else 1, len(calls[0].program.sums)))
        self._layouts = list(map(_layout, calls))
        self._scalars = [call.scalar_table(iterations) for call in calls]

        table = np.empty((iterations, len(calls), 5), np.int64)
        table[..., FUNCTION] = [compile_program(call.program).address for call in calls]
        table[..., LAYOUT] = [layout.ctypes.data for layout in self._layouts]
        table[..., SUMS] = self.sums.ctypes.data
        for k, scalars in enumerate(self._scalars):
            table[:, k, SCALARS] = scalars.ctypes.data + scalars.strides[0] * np.arange(iterations)
        self.table = table.reshape(-1, 5)

        # A stage must wait for the rows that it reads, and spare those that the stage before
        # has yet to read. `lags` is that distance in the sweep's direction, `trails` against it.
        reach = [call.program.reach[sweep_axis(call.program.ndim)] for call in calls]
        pairs = list(itertools.pairwise([reach[-1], *reach]))
        lags = [max(forward, back) for (back, _), (_, forward) in pairs]
        trails = [max(back, forward) for (_, forward), (back, _) in pairs]
        self.table[:, LAG] = np.cumsum(lags * iterations)
        self.trail = np.cumsum(trails * iterations)
        self._spreads = [a + b for a, b in zip(lags, trails, strict=True)]

        pixels = math.prod(shape)
        row_bytes = sum({id(a): a.nbytes for c in calls for a in c.arrays}.values()) // self.rows
        self.block = max(_BLOCK_PIXELS * self.rows // pixels, 1)
        cached_iterations = (_CACHE_BYTES // row_bytes - self.block) // max(sum(lags), 1)
        self.depth = max(cached_iterations, _MIN_DEPTH) * len(calls)
        # In 1-D a border would move pixels between the loop's two forms, which may round apart.
        between_meetings = min(len(self.table), self.rows // _ROWS_A_STAGE or 1)
        worthwhile = pixels * between_meetings // _THREAD_PIXELS if ndim > 1 else 1
        self.most_bands = max(
            min(worthwhile, self.rows // _SEAM_SHARE // max(1, *self._spreads)), 1
        )

    def within(self, seam: int) -> int:
        """How many stages in a row widen a seam by no more than that many rows."""
        iterations, rest = divmod(seam, max(sum(self._spreads), 1))
        return max(iterations * len(self._spreads) + rest // max(1, *self._spreads), 1)


def _run_in_turn(calls: Sequence[Call]) -> None:
    """On this thread, each kernel over its whole grid."""
    held = [(_layout(call), call.scalar_table(1)) for call in calls]
    table = np.zeros((len(calls), 5), np.int64)
    table[:, FUNCTION] = [compile_program(call.program).address for call in calls]
    table[:, [LAYOUT, SCALARS]] = [[array.ctypes.data for array in pair] for pair in held]
    rows = np.full(len(calls), calls[0].shape[sweep_axis(calls[0].program.ndim)], np.int64)
    compiled_sweep()(table, rows[0], 1, np.zeros_like(rows), rows)


def _layout(call: Call) -> np.ndarray:
    words = list(call.shape)
    for array in call.arrays:
        if call.shape[-1] > 1 and array.strides[-1] != array.itemsize:
            raise KernelError(f"{call.program.name}: the rows of an array must be contiguous")
        words += [array.ctypes.data, *array.strides]
    return np.array(words, np.int64)
