"""Differences and norms at one pixel, for any number of axes and colour samples.

An image has one entry for each colour sample. A gradient field has shape `(axes, samples)`.
"""

from __future__ import annotations

from ..tracing import Field, Grid, Pixel
from ..values import Real, Value, add_up, clip, maximum, sqrt, stack, where


def difference(u: Field, x: Pixel, axis: int) -> Value:
    """`D_a u`: the forward difference, zero at the last index."""
    ahead = x.moved(axis, +1)
    return where(ahead.inside, u[ahead] - u[x], 0) * x.inverse_spacing[axis]


def gradient(u: Field, x: Pixel) -> Value:
    """`∇u = (D_a u)_a`."""
    return stack(difference(u, x, axis) for axis in x.axes)


def divergence(p: Field, x: Pixel) -> Value:
    """`div p = −∇ᵀp`."""
    return add_up(
        (where(x.moved(axis, +1).inside, p[x][axis], 0) - p[x.moved(axis, -1)][axis])
        * x.inverse_spacing[axis]
        for axis in x.axes
    )


def gradient_bound(grid: Grid) -> float:
    """`L = 4 Σ 1/h²`, which is at least `‖∇‖²`."""
    return 4 * sum(h**-2 for h in grid.spacing)


def dot(a: Value, b: Value) -> Value:
    return (a * b).sum()


def norm(a: Value) -> Value:
    """The Euclidean norm over all entries."""
    return abs(a).sum() if a.nodes.size == 1 else sqrt(dot(a, a))


def project(p: Value, radius: Real) -> Value:
    """The nearest point in the ball `|p| ≤ radius`."""
    if p.nodes.size == 1:
        return clip(p, -radius, radius)
    return p * (radius / maximum(norm(p), radius))
