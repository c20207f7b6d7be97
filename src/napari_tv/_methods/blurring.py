"""Gaussian blurs. Beyond a border, the last pixel repeats.

A blur is made of steps of diffusion, which one compiled kernel takes for any variance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

from .._backend.base import Backend
from .._backend.tracing import Array, Call, Field, Grid, Kernel, Pixel
from .._backend.values import Value, add_up, as_value
from .._energies.filters import along


@Kernel
def blur_along(x: Pixel, out: Field, u: Field, axis: int, variance: Value, margin: int) -> None:
    """Two steps of diffusion. At a variance of 1, the most, they make the binomial filter."""
    a, b, c, d, e = along(u, x, axis, 2, margin)
    t = variance / 4
    out[x] = c + 2 * t * (1 - 2 * t) * (b + d - 2 * c) + t * t * (a + e - 2 * c)


def blur_calls(
    grid: Grid,
    source: Array,
    buffers: Sequence[Array],
    passes: Iterable[tuple[int, float]],
    margin: int = 0,
) -> tuple[list[Call], Array]:
    """Return the kernels of a blur, and the array that it ends in.

    Each of the `passes` is an axis and a variance of up to 1. They write the two `buffers` in turn.
    """
    calls, made = [], dict[tuple[int, int, int, float], Call]()  # a wide blur repeats a few
    for (axis, variance), out in zip(passes, itertools.cycle(buffers)):
        if (key := (id(out), id(source), axis, variance)) not in made:
            made[key] = blur_along(grid, out, source, axis, variance, margin)
        calls.append(made[key])
        source = out
    return calls, source


def blurred_by(backend: Backend, grid: Grid, array: Array, variances: list[float]) -> Array:
    """Blur an array by a variance along each axis, in pixels squared."""
    counts = [math.ceil(variance - 0.01) for variance in variances]
    passes = [(axis, variances[axis] / n) for axis, n in enumerate(counts) for _ in range(n)]
    buffers = [backend.zeros(array.shape[:1], grid, array.dtype) for _ in range(2)]
    calls, blurred = blur_calls(grid.plain, array, buffers, passes)
    if calls:
        backend.run(calls)
    return blurred


@Kernel
def gaussian_along(x: Pixel, out: Field, u: Field, axis: int, reach: int, fall: Value) -> None:
    """Blur in one pass, with the weight `fall ** k²` at `k` pixels away.

    It is compiled for its `reach`, and saves launches where a fixed blur is taken of many frames.
    """
    weights = [math.prod([fall] * (k * k), start=as_value(1.0)) for k in range(-reach, reach + 1)]
    line = zip(weights, along(u, x, axis, reach), strict=True)
    out[x] = add_up(weight * each for weight, each in line) * (1 / add_up(weights))
