"""The resources of one call to a solving function."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._backend.base import Backend
from .._backend.recycling import recycle_small_arrays, recycling
from .._backend.selection import BACKENDS, in_use, open_backend
from .._solvers.monitor import Monitor
from .._stacks.arrays import on_gpu
from .._stacks.memory import require_memory
from .._stacks.stack import Stack

_FLOAT32_TOL = 1e-5  # below this, rounding stalls a float32 solve


class Footprint(NamedTuple):
    """The memory that a call needs, in arrays of the result's type."""

    work: float
    """How many arrays of one raster's size its solver holds."""
    results: float = 1
    """How many arrays of the whole image's size it returns."""


@dataclass(frozen=True)
class Job:
    backend: Backend
    monitor: Monitor
    work_dtype: np.dtype
    result_dtype: np.dtype


def work_dtype(stack: Stack, tol: float) -> np.dtype:
    return np.dtype(np.float64) if 0 < tol < _FLOAT32_TOL else stack.dtype


def bytes_needed(stack: Stack, footprint: Footprint) -> int:
    work, results = footprint
    numbers = work * math.prod(stack.raster_shape) + results * math.prod(stack.shape)
    return stack.unread_bytes + round(numbers * stack.dtype.itemsize)


def backend_beside(
    array: object, workers: int | None
) -> contextlib.AbstractContextManager[Backend]:
    """Open a backend where an array lies, for a brief pass that is not worth moving it for."""
    workers = None if workers is None else _checks.count("workers", workers, 1)
    return in_use(open_backend("gpu" if on_gpu(array) else "cpu", workers, 0))


@contextlib.contextmanager
def open_job(
    stack: Stack,
    monitor: Monitor,
    backend: str,
    workers: int | None,
    footprint: Footprint,
    *,
    precise: bool = False,
) -> Iterator[Job]:
    """Choose the backend, and check that there is room for the call's `footprint`.

    A `precise` job works in float64 whatever the data's type.
    """
    _checks.one_of("backend", backend, BACKENDS)
    if workers is not None:
        workers = _checks.count("workers", workers, 1)
    dtype = np.dtype(np.float64) if precise else work_dtype(stack, monitor.tol)
    work_arrays = footprint.work * dtype.itemsize / stack.dtype.itemsize
    work = round(work_arrays * math.prod(stack.raster_shape) * stack.dtype.itemsize)
    chosen = open_backend(backend, workers, work, data_on_gpu=stack.on_gpu)
    recycle_small_arrays()
    with in_use(chosen):
        on_host = work_arrays if chosen.name == "cpu" else 2
        require_memory(bytes_needed(stack, footprint._replace(work=on_host)), stack.shape)
        monitor.parts = math.prod(stack.batch_shape)
        with recycling() if monitor.parts > 1 else contextlib.nullcontext():
            yield Job(chosen, monitor, dtype, stack.dtype)
