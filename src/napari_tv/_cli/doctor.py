"""What `napari-tv doctor` finds out."""

from __future__ import annotations

import functools
import os
import platform
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks, _phantoms
from .._backend.choice import gpu_room, usable_cores
from .._backend.gpu.probe import why_unusable
from .._models.energy import MODELS
from .._models.inpainting.inpaint import INPAINTING_MODELS
from .._models.motion.tracker import FLOW_MODELS
from .._models.tensors import TENSOR_MODELS
from .._stacks.memory import available_bytes, format_bytes
from .solving import public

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
    from .._backend.cpu.crew import compiled_work

    if (folder := compiled_work().stats.cache_path) is None:
        return "none can be written, so each process compiles afresh; set NUMBA_CACHE_DIR"
    return f"{len(list(Path(folder).glob('*.nbc')))} compiled kernels in {folder}"


def gpu_cases() -> dict[str, Callable[..., Any]]:
    if why_unusable() is not None:
        return {}
    scene = _phantoms.shapes(_SIZE)[..., 1]
    f = np.random.default_rng(0).normal(1 + scene, 0.05).astype(np.float32)
    field = _phantoms.disturb(np.ones((_SIZE, _SIZE, 2, 2)), 0.3).astype(np.float32)
    movie = np.array([np.roll(f, t, 1) for t in range(4)])

    def call(task: str, *arguments: Any, **options: Any) -> tuple[str, Callable[..., Any]]:
        name = f"{task} {options.get('model', '')}".strip()
        return name, functools.partial(public(task), *arguments, **options)

    return dict(
        [
            *(call("denoise", f, 0.05, model=model) for model in MODELS),
            *(call("denoise_tensors", field, 0.3, model=model) for model in TENSOR_MODELS),
            *(call("inpaint", f, f % 0.01 < 0.003, model=model) for model in INPAINTING_MODELS),
            *(call("optical_flow", *movie[:2], model=model) for model in FLOW_MODELS),
            call("deconvolve", f, np.ones((3, 3)), 0.01),
            call("zoom", f, 2, 0.01),
            call("segment", f),
            call("mumford_shah", f, 0.05),
            call("lift", f[::2, ::2], 0.05, levels=8),
            call("stabilize", movie),
            call("split_background", movie, 1),
        ]
    )


def compare(case: Callable[..., Any]) -> tuple[bool, str]:
    """Whether the backends agree, and a line on it. Each is timed after a run that compiles."""
    found, seconds = {}, {}
    for backend in ("cpu", "cpu", "gpu", "gpu"):
        started = time.perf_counter()
        with _checks.quietly():
            result = case(backend=backend, tol=0, max_iter=_ITERATIONS)
        seconds[backend] = time.perf_counter() - started
        found[backend] = next(iter(vars(result).values())).astype(float)
    off = np.abs(found["gpu"] - found["cpu"]).mean() / (np.ptp(found["cpu"]) or 1)
    agrees = bool(off <= _AGREEMENT)
    times = ", ".join(f"{name.upper()} {1e3 * each:.0f} ms" for name, each in seconds.items())
    return agrees, f"{'agrees' if agrees else 'DIFFERS'} ({off:.0e} of the range); {times}"
