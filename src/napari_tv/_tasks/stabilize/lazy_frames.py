"""A registered movie whose frames are moved only when they are read."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..._solvers.monitor import Monitor
from ..._stacks.arrays import as_dask
from ..._stacks.job import Footprint, open_job
from ..._stacks.movie import Movie
from ..._stacks.output import Output
from ..._stacks.stack import Stack
from ..warp.warp import warp
from .whole_field import Course, put_flow, put_frame


def lazy_results(frames: Movie, course: Course, backend: str) -> tuple[Any, Any]:
    """The registered movie and its flow, as dask arrays with a chunk for each frame."""
    import dask.array as da

    first, time, source = frames.first, frames.time, frames.by_frame()
    geometry = first.axes, tuple(first.voxel.values())
    moved = functools.partial(_moved_chunk, course.poses, time, geometry, backend)
    image = source.map_blocks(
        moved, dtype=first.dtype, meta=np.empty((0,) * source.ndim, first.dtype)
    )
    shape = (
        len(first.voxel),
        *(n for a, n in zip(first.axes, first.shape, strict=True) if a not in "CS"),
    )
    flow = functools.partial(_flow_chunk, course.poses, first.shape, first.dtype, geometry)
    chunks = ((1,) * len(frames), *((n,) for n in shape))
    return image, da.map_blocks(
        flow, chunks=chunks, dtype=first.dtype, meta=np.empty((0,) * len(chunks), first.dtype)
    )


def _moved_chunk(
    poses: np.ndarray,
    time: int,
    geometry: Any,
    backend: str,
    chunk: np.ndarray,
    block_id: Any = None,
) -> np.ndarray:
    image = Output(stack := Stack(chunk.squeeze(time), *geometry))
    with open_job(stack, Monitor(0, 0, None), backend, 1, Footprint(3 + len(stack.space))) as job:
        put_frame(stack, poses[block_id[time]], job, image)
    return np.expand_dims(image.array(), time)


def _flow_chunk(
    poses: np.ndarray, shape: tuple[int, ...], dtype: np.dtype, geometry: Any, block_id: Any = None
) -> np.ndarray:
    stack = Stack(np.broadcast_to(dtype.type(0), shape), *geometry).channel(0)
    flow = Output(stack, entries=(len(stack.voxel),), colour=False)
    put_flow(stack, poses[block_id[0]], flow)
    return flow.array()[None]


def warped_lazily(frames: Movie, flow: Any) -> Any:
    """Along the `flow` of a registration, which has the time axis first."""
    import dask.array as da

    source, first, time = frames.by_frame(), frames.first, frames.time
    own = tuple(range(source.ndim))
    others = time, *range(source.ndim, source.ndim + flow.ndim - 1)
    flow = as_dask(flow).rechunk((1, *[-1] * (flow.ndim - 1)))
    meta, chunk = (
        np.empty((0,) * source.ndim, first.dtype),
        functools.partial(_warped_chunk, time, first.axes),
    )
    return da.blockwise(chunk, own, source, own, flow, others, concatenate=True, meta=meta)


def _warped_chunk(time: int, axes: str, chunk: np.ndarray, flow: np.ndarray) -> np.ndarray:
    return np.expand_dims(warp(chunk.squeeze(time), flow[0], axes=axes, workers=1), time)
