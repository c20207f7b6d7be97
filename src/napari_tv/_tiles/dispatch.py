"""Deciding whether a call is solved whole, lazily, or tile by tile into memory."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from typing import Any

import numpy as np

from .. import _checks
from .._backend.cores import usable_cores
from .._backend.selection import gpu_room, ran_out_on_gpu
from .._stacks.arrays import is_lazy, like
from .._stacks.axes import SPACE
from .._stacks.memory import available_bytes, require_memory
from .._task_record import Arguments, Role, Stages, Task, TiledTask
from .fallback import falling_back
from .graph import warn_of_shortfall
from .running import Runner
from .tiling import TILE_BYTES, pixel_bytes, stack_of, tiled


def dispatch(task: Task, arguments: Arguments) -> Stages[Any]:
    """The stages of a call. If memory runs out after the choices, they are made again on tiles."""
    if np.iterable(arguments.get("spacing")):  # it is read more than once
        arguments["spacing"] = tuple(arguments["spacing"])
    if task.stays_lazy(**arguments):
        return (yield from task.stages(**arguments))
    if not isinstance(task, TiledTask):
        return (yield from _whole(task, task.name, arguments))
    arguments["axes"] = task.axes(**arguments)
    if obstacle := task.obstacle(**arguments):
        return (yield from _whole(task, obstacle, arguments))
    if any(is_lazy(arguments[name]) for name in (task.image, *task.arrays_in(Role.IMAGE))):
        return (yield from tiled(task, arguments))
    if (room := gpu_room(arguments["backend"])) is not None:
        stack = stack_of(task, arguments)
        solved = zip(task.cut_as(stack.axes), stack.shape, strict=True)
        pixels = math.prod(n for letter, n in solved if letter in SPACE)
        if (needed := pixel_bytes(task, arguments, stack) * pixels) > room:
            return (yield from _into_memory(task, arguments, room))
    try:
        return (yield from task.stages(**arguments))
    except MemoryError as error:  # leaving the handler frees what the solve held
        on_gpu = room is not None and ran_out_on_gpu(error)
    room = int(min(needed, gpu_room(arguments["backend"]) or 0)) if on_gpu else None
    return (yield from _into_memory(task, arguments, room))


def _whole(task: Task, what: str, arguments: Arguments) -> Stages[Any]:
    """A call that cannot be tiled, because of `what`."""
    try:
        result = yield from falling_back(task, arguments)
    except MemoryError as error:
        raise MemoryError(f"{error} Crop or bin it: {what} cannot be tiled.") from None
    if is_lazy(arguments[task.image]):
        _checks.warn(f"{what} cannot be tiled, so it was solved at once and is held in memory")
    return result


def _into_memory(task: TiledTask, arguments: Arguments, gpu: int | None) -> Stages[Any]:
    """A call whose result fits in memory, but whose solve does not, or not in `gpu` bytes."""
    import dask.array as da

    stack, stop, told = stack_of(task, arguments), threading.Event(), arguments["progress"]
    growth = math.prod(task.factors(stack, **arguments).values()) * len(task.results)
    result_bytes = growth * math.prod(stack.shape) * stack.dtype.itemsize
    try:
        require_memory(result_bytes, stack.shape)
    except MemoryError as error:
        advice = "Pass it as a dask or zarr array, and write the result's tiles to disk."
        raise MemoryError(f"{error} {advice}") from None

    def heed(done: float, gap: float | None) -> None:
        if stop.is_set():
            raise StopIteration

    def tell(done: float) -> None:
        try:
            if told is not None and not stop.is_set():
                told(done, None)
        except StopIteration:
            stop.set()

    threads = 1 if gpu is not None else arguments["workers"] or usable_cores()
    spare = available_bytes() - result_bytes
    room = min(TILE_BYTES, spare / (2 * threads)) if gpu is None else gpu / 2
    lazy = yield from tiled(task, arguments | {"workers": 1}, max(room, 1), heed)
    where = "memory" if gpu is None else "the GPU"
    _checks.warn(f"The solve does not fit in {where}, so it runs in {lazy.report.tiles} tiles")
    names = [each.name for each in task.results]
    sources = [getattr(lazy, name) for name in names]
    require_memory(sum(each.nbytes for each in sources), stack.shape)
    targets = [np.empty(each.shape, each.dtype) for each in sources]
    storing = da.store(sources, targets, lock=False, compute=False)
    started = time.perf_counter()
    _, outcomes = Runner(tell, threads)(storing, lazy.report.outcomes)
    report = lazy.report.settled(outcomes, time.perf_counter() - started)
    if arguments["tol"] and not report.converged and not stop.is_set():
        warn_of_shortfall()
    arrays = (like(arguments[task.image], each) for each in targets)
    return dataclasses.replace(lazy, report=report, **dict(zip(names, arrays, strict=True)))
