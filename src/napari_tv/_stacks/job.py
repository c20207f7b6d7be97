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


@contextlib.contextmanager
def open_job(
    stack: Stack, monitor: Monitor, backend: str, workers: int | None, work_frames: int
) -> Iterator[Job]:
    """Check that a solver that holds `work_frames` frames fits, and that there is data to solve."""
    _checks.choice("backend", backend, BACKENDS)
    if workers is not None:
        workers = _checks.count("workers", workers, 1)
    dtype = np.dtype(np.float64) if 0 < monitor.tol < _FLOAT32_TOL else stack.dtype
    frame_bytes = math.prod(stack.frame_shape) * dtype.itemsize
    work = work_frames * frame_bytes
    with contextlib.closing(open_backend(backend, workers, work)) as chosen:
        on_host = work if chosen.name == "cpu" else 2 * frame_bytes
        result = math.prod(stack.shape) * stack.dtype.itemsize
        require_memory(stack.unread_bytes + result + on_host, stack.shape)
        stack.require_data()
        monitor.parts = math.prod(stack.frames_shape)
        yield Job(chosen, monitor, dtype, stack.dtype)
