"""Choosing a backend."""

from __future__ import annotations

import functools
import logging

from .. import _checks
from .base import Backend
from .cores import usable_cores
from .gpu.gpu_backend import GpuBackend
from .gpu.probe import NOT_INSTALLED, why_unusable

BACKENDS = ("auto", "cpu", "gpu")

_log = logging.getLogger("napari_tv")


def open_backend(name: str, workers: int | None, work_bytes: int) -> Backend:
    """The backend for a solve that holds `work_bytes` in arrays. `auto` prefers the GPU."""
    if name != "cpu":
        reason = why_unusable()
        if reason is None:
            import cupy

            backend = GpuBackend(cupy)
            if work_bytes <= (free := backend.free_bytes()):
                return backend
            reason = f"the solve needs {work_bytes / 1e9:.3g} GB and the GPU has {free / 1e9:.3g}"
            if name == "gpu":
                raise MemoryError(f"{reason}. Use backend='cpu'.")
        if name == "gpu":
            raise ValueError(f"backend='gpu' cannot be used: {reason}. Use 'cpu' or 'auto'.")
        _log.info("Using the CPU: %s.", reason)
        if why_unusable() not in (None, NOT_INSTALLED):
            _warn_once(reason)
    from .cpu.cpu_backend import CpuBackend

    return CpuBackend(workers or usable_cores())


@functools.cache
def _warn_once(reason: str) -> None:
    """Whoever has installed CuPy expects the GPU."""
    _checks.warn(f"Using the CPU, because {reason}. Choose backend='cpu' to silence this.")


def gpu_room(name: str) -> int | None:
    """The free bytes on the GPU, if that is what this backend would use."""
    if name == "cpu" or why_unusable() is not None:
        return None
    import cupy

    return GpuBackend(cupy).free_bytes()
