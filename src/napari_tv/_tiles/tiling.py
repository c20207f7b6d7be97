"""One call of a public function, planned as many calls on tiles."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np

from .. import _checks
from .._backend.selection import likely_backend
from .._stacks.arrays import inspect_array, unwrapped
from .._stacks.job import work_dtype
from .._stacks.stack import Stack
from .._task_record import Arguments, ResultArray, Role, Stages, TiledTask
from .graph import OUTCOMES, Form, TileSolver, lazy_results
from .inputs import Input, sampled
from .layout import FRAMES_IN_TILE, Layout
from .running import PendingReport

TILE_BYTES = 530_000_000
_PLANE_PIXELS = 2200**2  # a larger one gains nothing, and keeps a viewer waiting


def stack_of(task: TiledTask, arguments: Arguments) -> Stack:
    return Stack(arguments[task.image], arguments["axes"], arguments["spacing"], task.image)


def pixel_bytes(task: TiledTask, arguments: Arguments, stack: Stack) -> float:
    size = work_dtype(stack, _checks.not_negative("tol", arguments["tol"])).itemsize
    frames = 2 * FRAMES_IN_TILE * task.frames_around(**arguments)  # of data and of results
    return (task.tile_arrays(stack, **arguments) + frames) * stack.raster_shape[0] * size


def tiled(
    task: TiledTask,
    arguments: Arguments,
    room: float = TILE_BYTES,
    progress: Any = None,
) -> Stages[Any]:
    """The stages of a call whose result has lazy arrays. A tile's solve takes about `room` bytes.

    The function first runs on samples, for no iterations. That checks its arguments, makes its
    choices for all tiles, and shows the form of its result. `progress` goes to each tile.
    """
    import dask.config

    started, stack = time.perf_counter(), stack_of(task, arguments)
    told = arguments["progress"]
    choosing = (lambda done, gap: told(0.0, None)) if callable(told) else told
    _checks.count("max_iter", arguments["max_iter"] or 0, 0)
    inputs = _inputs(task, arguments, stack)
    marks = [
        inputs[k].first(v) for k, values in task.landmarks(**arguments).items() for v in values
    ]
    most = room / pixel_bytes(task, arguments, stack)
    (mask,) = task.arrays_in(Role.MASK) or (None,)
    frames = 1 + task.frames_around(**arguments)
    cut = task.cut_as(stack.axes)
    samples, axes = sampled(inputs, cut, list(filter(None, marks)), most, mask, frames)
    axes = axes.removesuffix(cut) + stack.axes
    trial = yield from task.stages(
        **arguments | samples | {"axes": axes, "tol": 0, "max_iter": 0, "progress": choosing}
    )

    shared = arguments | trial.parameters | {"axes": stack.axes, "progress": None}
    shared |= {"workers": arguments["workers"] or 1}  # dask already runs a tile on each core
    varying = {name: value for name, value in trial.parameters.items() if isinstance(value, tuple)}
    each = [shared | {k: value[c] for k, value in varying.items()} for c in range(stack.channels)]
    each = [own | task.for_channel(stack, c, **own) for c, own in enumerate(each)]
    sample = stack_of(task, arguments | samples | {"axes": axes})
    if mask in samples:
        sample = sample.without(samples[mask] != 0)
    halos = [task.halo(sample.channel(c), **own) for c, own in enumerate(each)]
    halo = {letter: math.ceil(max(own[letter] for own in halos)) for letter in stack.voxel}
    if (given := dask.config.get("napari_tv.halo", None)) is not None:
        given = _checks.count("napari_tv.halo", given, 0)
        halo = {letter: math.ceil(given / size) for letter, size in stack.voxel.items()}
    halo["T"] = max(task.frames_around(**own) for own in each)
    per_pixel = max(pixel_bytes(task, own, stack) for own in each)
    pixels = room / per_pixel
    pixels = min(pixels, _PLANE_PIXELS) if len(set(stack.space) & set(cut)) < 3 else pixels
    pixels = _checks.positive("napari_tv.tile", dask.config.get("napari_tv.tile", pixels))

    factors = task.factors(stack, **shared)
    solver = TileSolver(
        task,
        Layout.within(pixels, cut, stack.shape, halo),
        [{name: value for name, value in own.items() if name not in inputs} for own in each],
        tuple(inputs),
        {own.name: _form(own, getattr(trial, own.name), axes, stack) for own in task.results},
        [factors.get(letter, 1) for letter in stack.axes],
        progress,
    )
    arrays = lazy_results(solver, list(inputs.values()))
    seconds = time.perf_counter() - started
    backend = likely_backend(arguments["backend"], solver.layout.pixels * per_pixel)
    report = PendingReport.awaiting(arrays.pop(OUTCOMES), backend, seconds)
    return dataclasses.replace(trial, report=report, **arrays)


def _inputs(task: TiledTask, arguments: Arguments, stack: Stack) -> dict[str, Input]:
    inputs, images = {}, [task.image, *task.arrays_in(Role.IMAGE)]
    for name in (*images, *task.arrays_in(Role.MARKS, Role.MASK)):
        if arguments[name] is not None:
            array = unwrapped(inspect_array(name, arguments[name]))
            if name in images and tuple(array.shape) != stack.shape:
                raise ValueError(
                    f"{name} has the shape {array.shape}, but {stack.name} has {stack.shape}"
                )
            inputs[name] = Input(array, stack.absent_axes(name, tuple(array.shape)))
    return inputs


def _form(result: ResultArray, example: np.ndarray, sample_axes: str, stack: Stack) -> Form:
    kept = [k for k, letter in enumerate(stack.axes) if letter != "S" or result.colour]
    lead = len(example.shape) - len(kept) - (len(sample_axes) - len(stack.axes))
    return Form(tuple(example.shape[:lead]), kept, example.dtype)
