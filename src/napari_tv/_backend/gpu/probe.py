"""Whether a GPU can really be used.

CuPy imports without a device, and counts devices that it cannot compile for, so the only
sure test is to run a kernel.
"""

from __future__ import annotations

import functools

import numpy as np

from ..kernels.primal_dual import variation
from ..tracing import Grid
from .runner import GpuBackend


@functools.cache
def why_unusable() -> str | None:
    """The reason why kernels cannot run on a GPU, or None if they can."""
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return "CuPy is not installed (the extras cuda12 and cuda13 bring it)"
        return f"CuPy cannot be imported ({_summary(error)})"
    try:
        backend, grid = GpuBackend(cupy), Grid((2,), (1.0,))
        step = backend.upload(np.array([[1, 4]]), grid, np.float32)
        if backend.total(variation(grid, step)) != [3]:
            return "a test kernel gave a wrong answer on the CUDA device"
    except Exception as error:
        return f"CuPy found no working CUDA device ({_summary(error)})"
    return None


def _summary(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]
