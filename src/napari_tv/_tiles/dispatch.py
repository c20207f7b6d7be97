"""Deciding whether a call is solved whole, lazily, or tile by tile into memory."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .. import _checks
from .._backend.choice import gpu_room, usable_cores
from .._stacks.arrays import is_lazy, like
from .._stacks.memory import available_bytes, require_memory
from .graph import warn_of_shortfall
from .recipe import Arguments, Function, Recipe
from .running import Runner
from .tiling import TILE_BYTES, pixel_bytes, stack_of, tiled

F = TypeVar("F", bound=Function)


def in_tiles(recipe: Recipe) -> Callable[[F], F]:
    """Decorator for a public function whose result at a pixel depends on its surroundings."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def public(*positional: Any, **keywords: Any) -> Any:
            bound = signature.bind(*positional, **keywords)
            bound.apply_defaults()
            arguments = dict(bound.arguments)
            if np.iterable(arguments["spacing"]):
                arguments["spacing"] = tuple(arguments["spacing"])
            if obstacle := recipe.obstacle(arguments):
                return _whole(function, obstacle, arguments[recipe.images[0]], arguments)
            if any(is_lazy(arguments[name]) for name in recipe.images):
                return tiled(public, recipe, arguments)
            if (room := gpu_room(arguments["backend"])) is not None:
                stack = stack_of(recipe, arguments)
                if pixel_bytes(recipe, arguments, stack) * math.prod(stack.frame_shape[1:]) > room:
                    return _into_memory(public, recipe, arguments, room)
            try:
                return function(**arguments)
            except MemoryError:
                pass  # leaving the handler frees what the solve held
            return _into_memory(public, recipe, arguments, None)

        return cast(F, public)

    return decorate


def never_in_tiles(function: F) -> F:
    """Decorator for a public function that needs all of its first argument at once."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def public(*positional: Any, **keywords: Any) -> Any:
        arguments = signature.bind(*positional, **keywords).arguments
        return _whole(function, function.__name__, next(iter(arguments.values())), arguments)

    return cast(F, public)


def _whole(function: Function, what: str, image: Any, arguments: Arguments) -> Any:
    try:
        result = function(**arguments)
    except MemoryError as error:
        raise MemoryError(f"{error} Crop or bin it: {what} cannot be tiled.") from None
    if is_lazy(image):
        _checks.warn(f"{what} cannot be tiled, so it was solved at once and is held in memory")
    return result


def _into_memory(function: Function, recipe: Recipe, arguments: Arguments, gpu: int | None) -> Any:
    import dask.array as da

    stack, stop, told = stack_of(recipe, arguments), threading.Event(), arguments["progress"]
    growth = math.prod(recipe.factors(arguments, stack).values()) * len(recipe.results)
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
    lazy = tiled(function, recipe, arguments | {"workers": 1}, max(room, 1), heed)
    where = "memory" if gpu is None else "the GPU"
    _checks.warn(f"The solve does not fit in {where}, so it runs in {lazy.report.tiles} tiles")
    sources = [getattr(lazy, name) for name in recipe.results]
    require_memory(sum(each.nbytes for each in sources), stack.shape)
    targets = [np.empty(each.shape, each.dtype) for each in sources]
    storing = da.store(sources, targets, lock=False, compute=False)
    started = time.perf_counter()
    _, outcomes = Runner(tell, threads)(storing, lazy.report.outcomes)
    report = lazy.report.settled(outcomes, time.perf_counter() - started)
    if arguments["tol"] and not report.converged and not stop.is_set():
        warn_of_shortfall()
    arrays = (like(arguments[recipe.images[0]], each) for each in targets)
    return dataclasses.replace(
        lazy, report=report, **dict(zip(recipe.results, arrays, strict=True))
    )
