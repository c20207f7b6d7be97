"""The data term `½ Σ (Au − f)²`, where `A` takes the mean of each block of pixels.

Everything lies on the fine grid, with a block's one value repeated in each of its pixels. `P` gives
each pixel its block's mean, and `place` is a pixel's index within its block, along each axis.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..tracing import Field, Kernel, Pixel
from ..values import Value, add_up, where
from .data_terms import DataTerm
from .operators import dot
from .regularisers import Regulariser


@dataclass(frozen=True)
class BlockMeans(DataTerm):
    """Its `f` is the shortfall `f − P(u + τ push)`, which `fall_short` must have stored."""

    slack: float
    """The number of pixels in a block; or zero, for the constraint `Au = f`."""
    share: float
    """Its inverse, or zero."""

    degree = 2

    def value(self, u: Value, f: Value) -> Value:
        return where(f == f, 0.5 * self.share * f**2, 0)

    def prox(self, u: Value, push: Value, f: Value, tau: Value) -> Value:
        return u + tau * push + where(f == f, f, 0) * (tau / (tau + self.slack))

    def gap(self, u: Value, q: Value, f: Value) -> Value:
        """For the part of `q` that is constant on blocks."""
        return where(f == f, 0.5 * self.slack * (q + self.share * f) ** 2, 0)


@Kernel
def move_freely(
    x: Pixel, out: Field, u: Field, p: Field, regulariser: Regulariser, keep: Value, tau: Value
) -> None:
    out[x] = keep * u[x] + tau * regulariser.push(p, x)


@Kernel
def average_blocks(x: Pixel, out: Field, u: Field, place: Field, axis: int, factor: int) -> None:
    """`P` along one axis."""
    here = place[x][axis]
    behind = [where(here > k - 0.5, u[x.moved(axis, -k)], 0) for k in range(1, factor)]
    ahead = [where(here < factor - k - 0.5, u[x.moved(axis, k)], 0) for k in range(1, factor)]
    out[x] = add_up([*reversed(behind), u[x], *ahead]) * (1 / factor)


@Kernel
def fall_short(x: Pixel, shortfall: Field, f: Field, means: Field) -> None:
    shortfall[x] = f[x] - means[x]


@Kernel
def block_energy_and_gaps(
    x: Pixel,
    u: Field,
    v: Field,
    p: Field,
    shortfall: Field,
    mean_push: Field,
    data: DataTerm,
    regulariser: Regulariser,
    distance: Value,
) -> tuple[Value, Value, Value]:
    """A push that the data cannot answer counts as if `u` had still `distance` to go along it."""
    g, here, f = regulariser.apply(u, v, x), regulariser.at(x), shortfall[x]
    unanswered = regulariser.push(p, x) - where(f == f, mean_push[x], 0)
    return (
        data.value(u[x], f).sum() + here.value(g),
        (data.gap(u[x], mean_push[x], f) + distance * abs(unanswered)).sum(),
        here.value(g) + here.conjugate(p[x]) - dot(g, p[x]),
    )
