"""The flow between two images, from coarse to fine with warping."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._backend.base import Backend
from ..._backend.tracing import Array, Call, Field, Kernel, Lookup, Pixel, Table
from ..._backend.values import Value, add_up, maximum, stack, where
from ..._energies import filters
from ..._energies.filters import along, interpolate, resized
from ..._energies.models.huber import Huber
from ..._energies.models.tikhonov import Tikhonov
from ..._energies.operators import Formula, Image, dot, norm
from ..._energies.regulariser import Regulariser
from ..._runner.job import Job
from ..._solvers.monitor import Run
from .linearised_flow import LinearisedFlow, linearised_pdhg, triangle
from .propagation import propagate, weighted_median
from .textures import Level


class Effort(NamedTuple):
    """The tuples begin with the finest grid, and their last entry holds for all coarser ones."""

    warps: tuple[int, ...]
    iterations: tuple[int, ...]
    free: int
    """Pixels times iterations. Tiny grids get more iterations, which a large weight needs."""

    def on(self, depth: int, pixels: int) -> tuple[int, int]:
        warps, iterations = (
            each[min(depth, len(each) - 1)] for each in (self.warps, self.iterations)
        )
        return warps, max(iterations, min(self.free // pixels, 200))


_EFFORT = {  # without propagation, and with it
    False: Effort((1, 4, 5), (15, 20, 30), 50_000),
    True: Effort((1, 4, 8, 5), (10, 13, 24), 30_000),
}
_PROPAGATED, _POLLED = range(1, 4), range(6)  # the grids on which that is done, after two warps
_RIM = 2.0  # pixels. It is left out only with propagation, on the two finest grids
_MEDIAN = 2  # how far it reaches
_SLOPE = 0.01  # a flow that changes by less from pixel to pixel is no edge, and is not flattened
_STIFFENING = 1.15  # of the weight, with each coarser grid
_CORNER = 0.02  # `|ρ|` is rounded off below this


_TEXTURE = 0.3  # how much the texture itself counts, beside its gradient
_STEEP = 0.45  # a steeper equation is scaled down to this, so that it measures a distance


@dataclass(frozen=True)
class EdgeWeighted(Huber):
    """Total variation with its corner rounded, and a weight that is low on the image's edges."""

    weights: Array

    def at(self, x: Pixel) -> Self:
        return replace(self, weight=self.weights[x][0])


def _central(u: Image, axis: int) -> Image:
    def at(x: Pixel) -> Value:
        behind, _, ahead = along(u, x, axis, 1)
        return (ahead - behind) * 0.5

    return Formula(at)


def _fine_central(u: Image, axis: int, x: Pixel) -> Value:
    a, b, _, d, e = along(u, x, axis, 2)
    return (8 * (d - b) - (e - a)) * (1 / 12)


@Kernel
def weigh_edges(x: Pixel, weights: Field, u: Field, contrast: Value) -> None:
    weights[x] = 1 / (1 + norm(stack(_central(u, a)[x] for a in x.axes)) * (2 / contrast))


@Kernel
def compare(
    x: Pixel, mean: Field, change: Field, reference: Field, flow: Field, moving: Lookup
) -> None:
    warped = interpolate(moving, x, list(flow[x]), 3, 0.75)
    mean[x], change[x] = 0.5 * (warped + reference[x]), warped - reference[x]


@Kernel
def linearise(
    x: Pixel, tensor: Field, mean: Field, change: Field, flow: Field, strength: Value, rim: Value
) -> None:
    """The texture and its gradient should both be kept.

    What has left the image says nothing, and nor does its `rim`, whose texture the border bends.
    """
    equations = [_TEXTURE * stack([*(_fine_central(mean, a, x) for a in x.axes), change[x]])]
    for b in x.axes:
        slopes = [_central(_central(mean, max(a, b)), min(a, b))[x] for a in x.axes]
        equations.append(stack([*slopes, _central(change, b)[x]]))
    shares = [1 / (1 + dot(row[:-1], row[:-1]) * _STEEP**-2) for row in equations]
    for a, shift in enumerate(flow[x]):
        here = x.index(a) - (x.size(a) - 1) / 2
        beyond = maximum(abs(here), abs(here + shift)) > x.size(a) / 2 - where(
            x.size(a) > 24, rim, 0
        )
        strength = where(beyond, 0, strength)
    products = (
        add_up(k * dot(row[i], row[j]) for k, row in zip(shares, equations, strict=True))
        for i, j in triangle(x.ndim + 1)
    )
    tensor[x] = stack(products) * strength


@Kernel
def restart(x: Pixel, start: Field, flow_ahead: Field, flow: Field) -> None:
    start[x] = flow_ahead[x] = flow[x]


def match(
    reference: list[Level],
    moving: list[Level],
    weight: float,
    robust: bool,
    shift: np.ndarray,
    job: Job,
    run: Run,
    unit: float,
    propagating: bool,
    effort: Effort | None = None,
) -> Array:
    """Find the flow in pixels from coarse to fine, starting from a constant `shift`.

    `weight` is for a texture of unit size.
    """
    backend, ndim, effort = job.backend, len(shift), effort or _EFFORT[propagating]
    finest, coarsest = reference[0].grid, reference[-1]
    first = (shift * coarsest.grid.shape / finest.shape).reshape(-1, *[1] * ndim)
    flow = backend.upload(first * np.ones(coarsest.grid.shape), coarsest.grid, job.work_dtype)
    p = backend.zeros((ndim, ndim), coarsest.grid, job.work_dtype)
    for depth in reversed(range(len(reference))):
        level = reference[depth]
        if level is not coarsest:
            flow = resized(backend, flow, level.grid, vectors=True)
            p = resized(backend, p, level.grid)
        warp = _Warp(
            backend,
            level,
            moving[depth],
            weight * _STIFFENING**depth,
            robust,
            flow,
            p,
            _RIM * (propagating and depth < 2),
        )
        warps, iterations = effort.on(depth, math.prod(level.grid.shape))
        for k in range(warps):
            if job.monitor.keep_going():
                if propagating and k == 2 * (depth > 0) and level is not coarsest:
                    if depth in _PROPAGATED:
                        propagate(backend, level, moving[depth], flow)
                    if depth in _POLLED:
                        weighted_median(backend, level, flow)
                backend.run(warp.linearise)
                backend.run(warp.iteration, iterations)
                backend.run(warp.median)
    backend.run(warp.linearise)
    run(linearised_pdhg(warp.state), unit)
    return flow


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
        rim: float,
    ) -> None:
        grid, ndim = reference.grid, len(reference.grid.shape)

        def zeros(entries: int) -> Array:
            return backend.zeros((entries,), grid, flow.dtype)

        regulariser: Regulariser = Tikhonov(2.0)
        if robust:
            regulariser = EdgeWeighted(1.0, _SLOPE, weights := zeros(1))
            backend.run([weigh_edges(grid, weights, reference.image, reference.contrast)])
        tensor, start, ahead = zeros(len(triangle(ndim + 1))), zeros(ndim), zeros(ndim)
        mean, change = (zeros(reference.texture.shape[0]) for _ in range(2))
        smoothing = _CORNER / weight if robust else None
        self.state = LinearisedFlow(
            backend, grid, tensor, regulariser, weight, smoothing, start, flow, ahead, p
        )
        self.iteration = self.state.iteration_calls()
        self.linearise = [
            compare(grid, mean, change, reference.texture, flow, Table(moving.texture)),
            linearise(grid, tensor, mean, change, flow, weight ** (-2 if robust else -1), rim),
            restart(grid, start, ahead, flow),
        ]
        stages = [flow, *[start, ahead][: ndim - 1], flow]
        self.median: list[Call] = [
            filters.median_along(grid, stages[a + 1], stages[a], a, _MEDIAN * (grid.spacing[a] < 2))
            for a in range(ndim if ndim > 1 else 0)
        ] or [restart(grid, start, ahead, flow)]
