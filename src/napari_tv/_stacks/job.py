"""The resources of one call to a solving function."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._backend.base import Backend
from .._backend.choice import BACKENDS, open_backend
from .._backend.recycling import recycling
from .._solvers.monitor import Monitor
from .memory import require_memory
from .stack import Stack

_FLOAT32_TOL = 1e-5  # below this, rounding stalls a float32 solve


@dataclass(frozen=True)
class Job:
    backend: Backend
    monitor: Monitor
    work_dtype: np.dtype
    result_dtype: np.dtype


def work_dtype(stack: Stack, tol: float) -> np.dtype:
    return np.dtype(np.float64) if 0 < tol < _FLOAT32_TOL else stack.dtype


def bytes_needed(stack: Stack, work_frames: float, results: float) -> int:
    numbers = work_frames * math.prod(stack.frame_shape) + results * math.prod(stack.shape)
    return stack.unread_bytes + round(numbers * stack.dtype.itemsize)


@contextlib.contextmanager
def open_job(
    stack: Stack,
    monitor: Monitor,
    backend: str,
    workers: int | None,
    work_frames: float,
    results: float = 1,
    *,
    precise: bool = False,
) -> Iterator[Job]:
    """Check that there is data, and room for `work_frames` frames and `results` whole images."""
    _checks.choice("backend", backend, BACKENDS)
    if workers is not None:
        workers = _checks.count("workers", workers, 1)
    dtype = np.dtype(np.float64) if precise else work_dtype(stack, monitor.tol)
    work_frames *= dtype.itemsize / stack.dtype.itemsize
    work = round(work_frames * math.prod(stack.frame_shape) * stack.dtype.itemsize)
    with contextlib.closing(open_backend(backend, workers, work)) as chosen:
        on_host = work_frames if chosen.name == "cpu" else 2
        require_memory(bytes_needed(stack, on_host, results), stack.shape)
        stack.require_data()
        monitor.parts = math.prod(stack.frames_shape)
        with recycling() if monitor.parts > 1 else contextlib.nullcontext():
            yield Job(chosen, monitor, dtype, stack.dtype)
