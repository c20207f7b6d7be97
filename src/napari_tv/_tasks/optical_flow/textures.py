"""An image as optical flow sees it: its fine texture, on grids from the finest to the coarsest."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._backend.base import Backend
from ..._backend.tracing import Array, Field, Grid, Kernel, Pixel
from ..._backend.values import Value, sqrt
from ..._energies.filters import blurred_by, resized
from ..._energies.operators import dot
from ..._stacks.job import Job
from ..._stacks.raster import Raster

_RATIO = 0.6
_SMALLEST = 8  # pixels along an axis, below which it is not made coarser
FAINT = 0.3  # of the mean contrast: what is fainter is not raised to full strength
FAINTER = 0.15  # with propagation, which needs some true flow in the flat parts to spread

# Variances of blurs, in pixels squared. A pair is for a clean image, and what pure noise adds.
_ALIAS = 0.3  # what a pixel needs, not to alias
_GRAIN = 0.3, 3.0
_DETAIL = 2.0, 12.0
_SURROUNDINGS = 2.0


@Kernel
def high_pass(x: Pixel, detail: Field, power: Field, u: Field, blurred: Field) -> None:
    detail[x] = u[x] - blurred[x]
    power[x] = dot(detail[x], detail[x])


@Kernel
def total_of(x: Pixel, u: Field) -> tuple[Value]:
    return (u[x].sum(),)


@Kernel
def even_out(x: Pixel, detail: Field, power: Field, least: Value) -> None:
    """Divide by the local contrast, which takes out bleaching and uneven light."""
    detail[x] = detail[x] / sqrt(power[x] + least)


class Noise(NamedTuple):
    """Its standard deviation, and its share in the power of the finest detail."""

    sigma: float = 0.0
    share: float = 0.0


@dataclass(frozen=True)
class Level:
    grid: Grid
    image: Array
    texture: Array
    contrast: float
    """The size of the image's detail, but at least that of the edges that noise could feign."""


def grids(finest: Grid) -> list[Grid]:
    """Coarse axes wait until the fine ones have caught up with them."""
    lengths, shape = np.multiply(finest.shape, finest.spacing), np.array(finest.shape)
    found, pixel = [finest], min(finest.spacing)
    while (shape * _RATIO >= _SMALLEST).any():
        pixel /= _RATIO
        wanted = np.maximum(np.round(lengths / pixel), np.minimum(shape, _SMALLEST)).astype(int)
        if (wanted < shape).any():
            shape = np.minimum(wanted, shape)
            spacing = np.maximum(lengths / shape / pixel, 1.001)  # never 1, which is compiled in
            found.append(Grid(tuple(shape.tolist()), tuple(spacing.tolist())))
    return found


def pyramid(
    raster: Raster, noise: Noise, job: Job, most: int | None = None, faint: float = FAINT
) -> list[Level]:
    """The levels are in the raster's working units."""
    backend, last, levels = job.backend, raster.grid, []
    image = backend.upload(
        raster.units.to_work(raster.values, job.work_dtype), last, job.work_dtype
    )
    sigma = noise.sigma * math.sqrt(len(raster.values)) / raster.units.unit
    for grid in grids(raster.grid)[:most]:
        if grid != last:
            aliasing = [
                _ALIAS * ((m / n) ** 2 - 1) for m, n in zip(last.shape, grid.shape, strict=True)
            ]
            image = resized(backend, blurred_by(backend, last, image, aliasing), grid)
        left = math.sqrt(math.prod(grid.shape) / math.prod(raster.grid.shape))
        levels.append(
            _level(backend, grid, image, Noise(sigma * left, noise.share * left**0.5), faint)
        )
        last = grid
    return levels


def _level(backend: Backend, grid: Grid, image: Array, noise: Noise, faint: float) -> Level:
    def blurred(array: Array, variance: float) -> Array:
        return blurred_by(backend, grid, array, [variance / h**2 for h in grid.spacing])

    image = blurred(image, _GRAIN[0] + _GRAIN[1] * noise.share)
    ground = blurred(image, _DETAIL[0] + _DETAIL[1] * noise.share)
    texture, power = (backend.zeros((n,), grid, image.dtype) for n in (image.shape[0], 1))
    backend.run([high_pass(grid, texture, power, image, ground)])
    mean = backend.total(total_of(grid, power))[0] / math.prod(grid.shape) or 1.0
    least = faint**2 * mean + noise.sigma**2
    backend.run([even_out(grid, texture, blurred(power, _SURROUNDINGS), least)])
    return Level(grid, image, texture, math.sqrt(mean + (3 * noise.sigma) ** 2))
