"""The flow between two frames, from coarse to fine with warping."""

from __future__ import annotations

import math

import numpy as np

from ..._backend.base import Backend
from ..._backend.kernels import filters
from ..._backend.kernels import flow as kernels
from ..._backend.kernels.first_order import Tikhonov
from ..._backend.kernels.regularisers import Regulariser
from ..._backend.tracing import Array, Call, Table
from ..._solvers.flow import Linearised, relax_flow
from ..._solvers.monitor import Run
from ..._stacks.job import Job
from .textures import Level, resized

_WARPS = 2, 4, 5  # on the finest grid, the next, and all others
_ITERATIONS = 15, 20, 30
_FREE = 50_000  # pixels times iterations: tiny grids get more, which a large weight needs
_MEDIAN = 2  # how far it reaches
_SLOPE = 0.01  # a flow that changes by less from pixel to pixel is no edge, and is not flattened
_STIFFENING = 1.15  # of the weight, with each coarser grid
_CORNER = 0.02  # `|ρ|` is rounded off below this


def match(
    reference: list[Level],
    moving: list[Level],
    weight: float,
    robust: bool,
    shift: np.ndarray,
    job: Job,
    run: Run,
    unit: float,
) -> np.ndarray:
    """In pixels, starting from a constant `shift`. `weight` is for a texture of unit size."""
    backend, ndim = job.backend, len(shift)
    finest, coarsest = reference[0].grid, reference[-1]
    first = (shift * coarsest.grid.shape / finest.shape).reshape(-1, *[1] * ndim)
    flow = backend.upload(first * np.ones(coarsest.grid.shape), coarsest.grid, job.work_dtype)
    p = backend.zeros((ndim, ndim), coarsest.grid, job.work_dtype)
    for depth in reversed(range(len(reference))):
        level = reference[depth]
        if level is not coarsest:
            flow = resized(backend, flow, level.grid, vectors=True)
            p = resized(backend, p, level.grid)
        warp = _Warp(backend, level, moving[depth], weight * _STIFFENING**depth, robust, flow, p)
        stage = min(depth, len(_WARPS) - 1)
        for _ in range(_WARPS[stage] - (depth == 0)):
            if job.monitor.keep_going():
                backend.run(warp.linearise)
                backend.run(
                    warp.iteration,
                    max(_ITERATIONS[stage], min(_FREE // math.prod(level.grid.shape), 200)),
                )
                backend.run(warp.median)
    backend.run(warp.linearise)
    run(relax_flow(warp.state), unit)
    return backend.download(flow)


class _Warp:
    """The arrays of one grid, and the kernels of one warp on it."""

    def __init__(
        self,
        backend: Backend,
        reference: Level,
        moving: Level,
        weight: float,
        robust: bool,
        flow: Array,
        p: Array,
    ) -> None:
        grid, ndim = reference.grid, len(reference.grid.shape)

        def zeros(entries: int) -> Array:
            return backend.zeros((entries,), grid, flow.dtype)

        regulariser: Regulariser = Tikhonov(2.0)
        if robust:
            regulariser = kernels.EdgeWeighted(1.0, _SLOPE, weights := zeros(1))
            backend.run([kernels.weigh_edges(grid, weights, reference.image, reference.contrast)])
        tensor, start, ahead = zeros(len(kernels.triangle(ndim + 1))), zeros(ndim), zeros(ndim)
        mean, change = (zeros(reference.texture.shape[0]) for _ in range(2))
        smoothing = _CORNER / weight if robust else None
        self.state = Linearised(
            backend, grid, tensor, regulariser, weight, smoothing, start, flow, ahead, p
        )
        self.iteration = self.state.iteration_calls()
        self.linearise = [
            kernels.compare(grid, mean, change, reference.texture, flow, Table(moving.texture)),
            kernels.linearise(grid, tensor, mean, change, flow, weight ** (-2 if robust else -1)),
            kernels.restart(grid, start, ahead, flow),
        ]
        stages = [flow, *[start, ahead][: ndim - 1], flow]
        self.median: list[Call] = [
            filters.median_along(grid, stages[a + 1], stages[a], a, _MEDIAN * (grid.spacing[a] < 2))
            for a in range(ndim if ndim > 1 else 0)
        ] or [kernels.restart(grid, start, ahead, flow)]
