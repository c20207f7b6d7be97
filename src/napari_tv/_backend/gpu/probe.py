"""Whether a GPU can really be used.

CuPy imports without a device, counts devices that it cannot compile for, and loads each of
NVIDIA's libraries only when that is first needed. So the only sure test is to use them all.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..tracing import Field, Grid, Kernel, Pixel
from ..values import Value, where
from .gpu_backend import GpuBackend

NOT_INSTALLED = "CuPy is not installed (the extras cuda12 and cuda13 bring it)"


@Kernel
def total_rise(x: Pixel, u: Field) -> tuple[Value]:
    """The last value less the first, by way of all that kernels need: neighbours and a sum."""
    ahead = x.moved(0, 1)
    return (where(ahead.inside, u[ahead] - u[x], 0).sum(),)


@functools.cache
def why_unusable() -> str | None:
    """The reason why kernels cannot run on a GPU, or None if they can."""
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return NOT_INSTALLED
        return f"CuPy cannot be imported ({_summary(error)})"
    try:
        backend, grid = GpuBackend(cupy), Grid((2,), (1.0,))
        step = backend.upload(np.array([[1, 4]]), grid, np.float32)
    except Exception as error:
        return f"CuPy found no working CUDA device ({_summary(error)})"
    trials: dict[str, Callable[[], object]] = {
        "NVRTC": lambda: backend.total(total_rise(grid, step))[0] + 2,
        "cuFFT": lambda: backend.download(backend.fourier(step, (2,)))[0, 0].real,
        "cuBLAS": lambda: backend.download(
            step @ backend.upload(np.ones((2, 2)), grid, np.float32)
        )[0, 0],
    }
    for library, five in trials.items():
        try:
            if five() != 5:
                return f"a test of {library} gave a wrong answer on the CUDA device"
        except Exception as error:
            advice = "the extras cuda12 and cuda13 bring it"
            return f"CuPy cannot use {library}: {advice} ({_summary(error)})"
    return None


def _summary(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]
