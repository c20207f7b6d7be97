"""The CPU backend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import DTypeLike

from ..base import Backend, Convolution
from ..tracing import Array, Call, Grid
from . import lane_cosine
from .lane_convolution import LaneConvolution
from .memory_layout import allocate
from .plan import Plan
from .simd import sweep_axis
from .thread_pool import ThreadPool
from .wavefront import phases, task_address

_NEW_THREAD_PIXELS = 250_000  # pixels times stages that are worth starting a thread for
_COPY_PIXELS = 1_000_000  # worth a thread, as fresh memory is slow to fill
_TRANSFORM_PIXELS = 50_000  # worth another of the pool's threads
_FFT_PIXELS = 200_000  # worth another of SciPy's threads


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool = ThreadPool()

    def close(self) -> None:
        self._pool.shut_down()

    def hold(self, array: Array) -> np.ndarray:
        return array if isinstance(array, np.ndarray) else np.asarray(array.get())

    def upload(self, array: np.ndarray, grid: Grid, dtype: DTypeLike) -> np.ndarray:
        copy = allocate(array.shape[: -len(grid.shape)], grid.shape, np.dtype(dtype), zeroed=False)
        pieces = min(self.workers, array.size // _COPY_PIXELS)
        if pieces < 2:
            np.copyto(copy, array)
            return copy
        axis = sweep_axis(len(grid.shape)) - len(grid.shape)
        with ThreadPoolExecutor(pieces) as pool:
            list(pool.map(np.copyto, *(np.array_split(a, pieces, axis) for a in (copy, array))))
        return copy

    def download(self, array: np.ndarray) -> np.ndarray:
        return array

    def copy(self, array: np.ndarray, grid: Grid) -> np.ndarray:
        return self.upload(array, grid, array.dtype)

    def zeros(self, entries: tuple[int, ...], grid: Grid, dtype: DTypeLike) -> np.ndarray:
        return allocate(entries, grid.shape, np.dtype(dtype), zeroed=True)

    def cosine_filter(self, array: np.ndarray, gains: np.ndarray) -> None:
        if gains.ndim > 1:  # a lone line would fill only one lane
            threads = self._transform_threads(gains.shape)
            for entry in np.ndindex(array.shape[: -gains.ndim]):
                lane_cosine.cosine_filter(array[entry], gains, threads, self._run_tasks)
            return
        from scipy import fft

        options = {"axes": range(-gains.ndim, 0), "workers": self._fft_workers(array.shape)}
        coefficients = fft.dctn(array, **options)
        coefficients *= gains
        array[...] = fft.idctn(coefficients, overwrite_x=True, **options)

    def convolution(
        self,
        kernel: np.ndarray,
        source: tuple[int, ...],
        target: tuple[int, ...],
        offset: tuple[int, ...],
    ) -> Convolution:
        threads = self._transform_threads(source)
        return LaneConvolution(kernel, source, target, offset, threads, self._run_tasks)

    def _transform_threads(self, shape: tuple[int, ...]) -> int:
        return min(self.workers, 1 + math.prod(shape) // _TRANSFORM_PIXELS)

    def _run_tasks(self, task: int, job: np.ndarray, phases: list[int]) -> None:
        self._pool.grow_to(max(phases) - 1)
        self._pool.run(task, job, phases)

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
        self._execute(calls, iterations)

    def total(self, call: Call) -> list[float]:
        return list(map(float, self._execute([call], 1).sums.sum(axis=0)))

    def _execute(self, calls: Sequence[Call], iterations: int) -> Plan:
        affordable = math.prod(calls[0].shape) * len(calls) * iterations // _NEW_THREAD_PIXELS
        threads = min(self.workers, 1 + self._pool.helpers + affordable)
        key, task = (iterations, threads, *(call.serial for call in calls)), task_address()
        if (plan := calls[0].prepared.get(key)) is None:
            plan = Plan(calls, iterations, threads)
            if not plan.sums.size and not any(call.scheduled for call in calls):
                calls[0].prepared.clear()
                calls[0].prepared[key] = plan
        self._pool.grow_to(min(threads, plan.sweep.seams) - 1)
        self._pool.run(task, plan.job, phases(plan.sweep))
        return plan
