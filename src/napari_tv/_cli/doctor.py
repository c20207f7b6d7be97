"""What `napari-tv doctor` finds out."""

from __future__ import annotations

import functools
import inspect
import os
import platform
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any

import numpy as np

from .. import _checks, _phantoms
from .._backend.cores import usable_cores
from .._backend.gpu.probe import why_unusable
from .._backend.selection import gpu_room
from .._stacks.memory import available_bytes, format_bytes
from .._tasks.registry import all_tasks

_PACKAGES = ("napari-tv", "numba", "numpy", "scipy", "dask", "zarr", "tifffile", "napari")
_OPTIONAL = ("distributed", "cupy", "cupy-cuda12x", "cupy-cuda13x")
_SIZE = 512
_ITERATIONS = 30
_AGREEMENT = 1e-3  # the mean difference, over the range


def describe() -> Iterator[str]:
    yield f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    for name in (*_PACKAGES, *_OPTIONAL):
        try:
            yield f"{name} {metadata.version(name)}"
        except metadata.PackageNotFoundError:
            if name in _PACKAGES:
                yield f"{name} is not installed"
    yield f"Threads: {usable_cores()} of {os.cpu_count()} cores"
    yield f"Memory: {format_bytes(available_bytes())} free"
    yield f"Cache: {_cache()}"
    room = gpu_room("auto")
    state = (
        f"not in use: {why_unusable()}" if room is None else f"in use, {format_bytes(room)} free"
    )
    yield f"GPU: {state}"


def _cache() -> str:
    from .._backend.cpu.compiler import cache_folder

    if (folder := cache_folder()) is None:
        return "none can be written, so each process compiles afresh; set NUMBA_CACHE_DIR"
    return f"{len(list(folder.glob('*.nbc')))} compiled kernels in {folder}"


def gpu_cases() -> dict[str, Callable[..., Any]]:
    """Each task's self-checks, by the task's name and the model's; or none without a GPU."""
    if why_unusable() is not None:
        return {}
    scene = _phantoms.shapes(_SIZE)[..., 1]
    image = np.random.default_rng(0).normal(1 + scene, 0.05).astype(np.float32)
    movie = np.array([np.roll(image, t, 1) for t in range(4)])
    return {
        f"{name} {keywords.get('model', '')}".strip(): functools.partial(
            task.function, *positional, **keywords
        )
        for name, task in all_tasks().items()
        for positional, keywords in task.doctors_calls(image, movie)
    }


def compare(case: Callable[..., Any]) -> tuple[bool, str]:
    """Whether the backends agree, and a line on it. Each is timed after a run that compiles."""
    iterates = "max_iter" in inspect.signature(case).parameters
    fixed = {"tol": 0, "max_iter": _ITERATIONS} if iterates else {}
    found, seconds = {}, {}
    for backend in ("cpu", "cpu", "gpu", "gpu"):
        started = time.perf_counter()
        with _checks.held_warnings():
            result = case(backend=backend, **fixed)
        seconds[backend] = time.perf_counter() - started
        found[backend] = next(iter(vars(result).values())).astype(float)
    off = np.abs(found["gpu"] - found["cpu"]).mean() / (np.ptp(found["cpu"]) or 1)
    agrees = bool(off <= _AGREEMENT)
    times = ", ".join(f"{name.upper()} {1e3 * each:.0f} ms" for name, each in seconds.items())
    return agrees, f"{'agrees' if agrees else 'DIFFERS'} ({off:.0e} of the range); {times}"
