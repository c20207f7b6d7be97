"""Optical flow: the texture that is matched, its linearised residual `ρ`, and the steps.

A flow is in the pixels of its grid, and so is `ρ`: only the regulariser knows of the spacing.
However many equations a pixel has, `|ρ|² = dᵀJd + 2bᵀd + c` for the change `d` of its flow. The
array `tensor` holds `J`, `b` and `c` as the upper triangle of one symmetric matrix.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Self

from ..tracing import Array, Field, Kernel, Lookup, Pixel
from ..values import Value, add_up, maximum, sqrt, stack, where
from .filters import along, interpolate
from .first_order import Huber
from .operators import Formula, Image, dot, norm
from .regularisers import Regulariser

_TEXTURE = 0.3  # how much the texture itself counts, beside its gradient
_STEEP = 0.45  # a steeper equation is scaled down to this, so that it measures a distance


def triangle(size: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(size), 2))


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
    x: Pixel, tensor: Field, mean: Field, change: Field, flow: Field, strength: Value
) -> None:
    """The texture and its gradient should both be kept. What has left the frame says nothing."""
    equations = [_TEXTURE * stack([*(_fine_central(mean, a, x) for a in x.axes), change[x]])]
    for b in x.axes:
        slopes = [_central(_central(mean, max(a, b)), min(a, b))[x] for a in x.axes]
        equations.append(stack([*slopes, _central(change, b)[x]]))
    shares = [1 / (1 + dot(row[:-1], row[:-1]) * _STEEP**-2) for row in equations]
    for a, shift in enumerate(flow[x]):
        beyond = abs(x.index(a) + shift - (x.size(a) - 1) / 2) > x.size(a) / 2
        strength = where(beyond, 0, strength)
    products = (
        add_up(k * dot(row[i], row[j]) for k, row in zip(shares, equations, strict=True))
        for i, j in triangle(x.ndim + 1)
    )
    tensor[x] = stack(products) * strength


def _matrix(x: Pixel, tensor: Field) -> list[list[Value]]:
    entries, axes = dict(zip(triangle(x.ndim + 1), tensor[x], strict=True)), range(x.ndim + 1)
    return [[entries[min(i, j), max(i, j)] for j in axes] for i in axes]


def _residual(m: list[list[Value]], d: Value) -> tuple[list[Value], Value]:
    """`Jd + b` and `|ρ|²`."""
    *slope, last = (add_up([row[-1], *(a * b for a, b in zip(row, d, strict=False))]) for row in m)
    return slope, maximum(last + dot(stack(slope), d), 0)


def _solve(m: list[list[Value]], rhs: list[Value]) -> list[Value]:
    """Gauss's elimination, for a positive definite matrix."""
    (pivot, *row), *rest = m
    if not rest:
        return [rhs[0] / pivot]
    inverse = 1 / pivot
    factors = [each * inverse for each in row]
    smaller = [
        [a - k * b for a, b in zip(r[1:], row, strict=True)]
        for r, k in zip(rest, factors, strict=True)
    ]
    tail = _solve(smaller, [r - k * rhs[0] for r, k in zip(rhs[1:], factors, strict=True)])
    return [rhs[0] * inverse - dot(stack(factors), stack(tail)), *tail]


@Kernel
def descend_flow(
    x: Pixel,
    flow: Field,
    flow_ahead: Field,
    start: Field,
    p: Field,
    tensor: Field,
    regulariser: Regulariser,
    smoothing: Value | None,
    tau: Value,
) -> None:
    """The proximal step on `|ρ|²`; or, with `smoothing`, on a parabola that touches `|ρ|`."""
    m = _matrix(x, tensor)
    slope, square = _residual(m, flow[x] - start[x])
    softness = 0.5 if smoothing is None else sqrt(square + smoothing**2)
    damping = softness * (1 / tau)
    system = [[m[i][j] + damping if i == j else m[i][j] for j in x.axes] for i in x.axes]
    step = stack(_solve(system, list(softness * regulariser.push(p, x) - stack(slope))))
    flow[x] = flow[x] + step
    flow_ahead[x] = flow[x] + step


@Kernel
def flow_energy_and_change(
    x: Pixel,
    flow: Field,
    flow_ahead: Field,
    start: Field,
    tensor: Field,
    regulariser: Regulariser,
    robust: bool,
) -> tuple[Value, Value]:
    _, square = _residual(_matrix(x, tensor), flow[x] - start[x])
    penalty = regulariser.at(x).value(regulariser.apply(flow, flow, x))
    return (sqrt(square) if robust else square) + penalty, norm(flow_ahead[x] - flow[x])


@Kernel
def normal_flow(x: Pixel, flow: Field, reference: Field, moving: Field, tiny: Value) -> None:
    """The shortest flow, in real lengths, with `ρ = 0`, for the mean of the samples."""
    both = Formula(lambda y: (reference[y] + moving[y]).sum() / 2)
    gradient = stack(_fitted_slope(both, x, a) for a in x.axes)
    square, change = dot(gradient, gradient), (moving[x] - reference[x]).sum()
    flow[x] = where(square > tiny**2, -change / square * gradient, 0)
    flow[x] = stack(flow[x][a] * x.inverse_spacing[a] for a in x.axes)


def _fitted_slope(u: Image, x: Pixel, axis: int) -> Value:
    """That of the plane fitted to all neighbours. They fill a box, so its axes fit separately."""
    rises, runs = [], []
    for offset in itertools.product(*([0] if a == axis else [-1, 0, 1] for a in x.axes)):
        y = functools.reduce(lambda y, step: y.moved(*step), enumerate(offset), x)
        behind, _, ahead = along(u, y, axis, 1)
        rises.append(where(y.inside, ahead - behind, 0))
        runs += [where(y.moved(axis, k).inside, 1, 0) for k in (-1, 1)]
    return add_up(rises) / maximum(add_up(runs), 1) * x.inverse_spacing[axis]


@Kernel
def restart(x: Pixel, start: Field, flow_ahead: Field, flow: Field) -> None:
    start[x] = flow_ahead[x] = flow[x]
