"""The convex relaxation of the Mumford–Shah energy, on a volume whose first axis is the level.

    min over v, max over (q, r) of  Σ_k ⟨q_k, ∇v_k⟩ + r_k (v_{k+1} − v_k)
    with  r_k ≥ c |q_k|² − ρ_k   and   |q_i + … + q_j| ≤ 1

The energy is in units of `ν`, which gives `q` the size of `v`: so `ρ_k = (t_k − f)² / ν` and
`c = ν / 4αh²`.

With the prefix sums `Q_a = q_0 + … + q_{a−1}`, the last
constraints say that no two of the `S + 1` points `Q_a` are more than 1 apart. Each pair is some
`(a, a + d)`, counted round a ring, with `d ≤ (S + 1) / 2`. So their multipliers `μ` lie on the
volume's own grid with an entry for each `d`, and no kernel grows as `S²`.

Kernels that sum over levels run on the image's grid, and see the levels as entries.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

from ..tracing import Array, Field, Kernel, Pixel
from ..values import (
    Real,
    Value,
    add_up,
    clip,
    greatest,
    least,
    maximum,
    minimum,
    sqrt,
    stack,
    where,
)
from .operators import Image, backward, component, divergence, dot, forward, norm, project

_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Dual:
    """`(q, r)`, or anything else that has a part for each."""

    q: Array
    r: Array


def project_on_parabola(
    q: Value, r: Value, rho: Value, c: Real, ratio: Real
) -> tuple[Value, Value]:
    """The nearest point with `r ≥ c|q|² − ρ`, where a step in `r` counts `ratio` times one in `q`.

    `q` shrinks by the root `s ≥ 1` of `s²(s − b) = a`. Newton's method falls to it from above.
    """
    a, b = 2 * c * c * ratio * dot(q, q), 1 - 2 * c * ratio * (rho + r)
    fourth_root = sqrt(sqrt(maximum(a, 1)))
    s = maximum(maximum(b, 0) + minimum(sqrt(a / abs(b)), fourth_root * sqrt(fourth_root)), 1)
    for _ in range(_NEWTON_STEPS):
        s = (s * s * (2 * s - b) + a) / (s * (3 * s - 2 * b))
    q = q * (1 / maximum(s, 1))
    return q, maximum(r, c * dot(q, q) - rho)


def _across(v: Image, x: Pixel) -> Value:
    """`∇v` within a level."""
    return stack(forward(v, a)[x] for a in x.axes[1:])


def _running(terms: Iterable[Value]) -> list[Value]:
    return list(itertools.accumulate(terms))


def _relax(x: Pixel, u: Field, new: Value, relaxation: Value) -> None:
    """Go past the new value. Any factor below 2 converges, and a large one sooner."""
    u[x] = u[x] + relaxation * (new - u[x])


@Kernel
def descend_volume(x: Pixel, v: Field, q: Field, r: Field, tau: Value, relaxation: Value) -> None:
    """The step of `v` within `[0, 1]`, with `v_0 = 1` and `v_S = 0`."""
    push = backward(r, 0)[x] + add_up(backward(component(q, a - 1), a)[x] for a in x.axes[1:])
    free = clip(v[x] + tau * push, 0, 1)
    _relax(x, v, where(x.moved(0, -1).inside, where(x.moved(0, 1).inside, free, 0), 1), relaxation)


# The method of Lagrange multipliers


@Kernel
def ascend_on_parabola(
    x: Pixel,
    dual: Dual,
    ahead: Dual,
    v: Field,
    load: Field,
    rho: Field,
    c: Value,
    sigma: Dual,
    relaxation: Value,
) -> None:
    """The step of `(q, r)`. `load` is the sum of the multipliers of the intervals round a level."""
    q = dual.q[x] + sigma.q[x] * (_across(v, x) - load[x])
    r = dual.r[x] + sigma.r * forward(v, 0)[x]
    q, r = project_on_parabola(q, r, rho[x], c, sigma.q[x] * (1 / sigma.r))
    ahead.q[x], ahead.r[x] = 2 * q - dual.q[x], 2 * r - dual.r[x]
    _relax(x, dual.q, q, relaxation)
    _relax(x, dual.r, r, relaxation)


@Kernel
def sum_below(x: Pixel, sums: Field, q: Field) -> None:
    """`Q_a = q_0 + … + q_{a−1}`."""
    levels = list(q[x].transposed())
    sums[x] = stack(_running([0 * levels[0], *levels[:-1]])).transposed()


@Kernel
def shrink_multipliers(
    x: Pixel, mu: Field, sums: Field, size: int, tau: Value, relaxation: Value
) -> None:
    """Vector soft-thresholding, with a step of `τ` over the length of the interval."""

    def shrunk(d: int, old: Value) -> Value:
        step = tau * where(x.moved(0, d).inside, 1 / d, 1 / (size - d))
        moved = old + step * (sums.around(x, d) - sums[x])
        return moved * (1 - step / maximum(norm(moved), step))

    _relax(x, mu, stack(itertools.starmap(shrunk, enumerate(mu[x], 1))), relaxation)


@Kernel
def balance(x: Pixel, net: Field, mu: Field, size: int) -> None:
    """The multipliers of the pairs that end at a level, less those that start there."""
    ending = (mu.around(x, size - d)[d - 1] for d in range(1, size // 2 + 1))
    net[x] = add_up(ending) - add_up(mu[x])


@Kernel
def sum_above(x: Pixel, load: Field, net: Field) -> None:
    """The adjoint of `sum_below`."""
    levels = list(net[x].transposed())
    load[x] = stack(_running([0 * levels[0], *levels[:0:-1]])[::-1]).transposed()


# Dykstra's algorithm. A point and the corrections that led to it add up to what is projected.


@Kernel
def move_target(x: Pixel, dual: Dual, last: Dual, target: Dual, v: Field, sigma: Value) -> None:
    """Aim at the dual step's new point, and keep the last projection's corrections as a start."""
    last.q[x], last.r[x] = dual.q[x], dual.r[x]
    q, r = dual.q[x] + sigma * _across(v, x), dual.r[x] + sigma * forward(v, 0)[x]
    dual.q[x], dual.r[x] = dual.q[x] + (q - target.q[x]), dual.r[x] + (r - target.r[x])
    target.q[x], target.r[x] = q, r


@Kernel
def extrapolate(x: Pixel, last: Dual, dual: Dual) -> None:
    last.q[x], last.r[x] = 2 * dual.q[x] - last.q[x], 2 * dual.r[x] - last.r[x]


@Kernel
def correct_for_parabola(x: Pixel, dual: Dual, taken: Dual, rho: Field, c: Value) -> None:
    q, r = dual.q[x] + taken.q[x], dual.r[x] + taken.r[x]
    dual.q[x], dual.r[x] = project_on_parabola(q, r, rho[x], c, 1.0)
    taken.q[x], taken.r[x] = q - dual.q[x], r - dual.r[x]


@Kernel
def correct_for_interval(
    x: Pixel, q_y: Field, q_x: Field, mu_y: Field, mu_x: Field, sigma: Value
) -> None:
    """Spread an interval's excess evenly over its levels. The correction is `σμ` on each."""
    q, old = stack([q_y[x], q_x[x]]).transposed(), sigma * stack([mu_y[x], mu_x[x]])
    (length,) = q_y.entries
    total = add_up(q) + length * old
    new = (total - project(total, 1)) * (1 / length)
    q_y[x], q_x[x] = (q + (old - new)).transposed()
    mu_y[x], mu_x[x] = new / sigma


# The duality gap


@Kernel
def widest_pair(x: Pixel, widths: Field, sums: Field, size: int) -> None:
    steps = (sums.around(x, d + 1) - sums[x] for d in range(size // 2))
    widths[x] = greatest(dot(step, step) for step in steps)


@Kernel
def make_feasible(x: Pixel, v_fit: Field, q_fit: Field, v: Field, q: Field, widths: Field) -> None:
    """`v` made to fall with the level, and `q` scaled until it meets every constraint."""
    v_fit[x] = stack(itertools.accumulate(maximum(v[x], 0), minimum))
    q_fit[x] = q[x] * (1 / sqrt(maximum(greatest(widths[x]), 1)))


@Kernel
def lifted_energy(x: Pixel, v: Field, load: Field, mu: Field, rho: Field, c: Value) -> tuple[Value]:
    """At least the saddle function's maximum over `(q, r)`, for any multipliers.

    What they leave of `∇v` is paid for as a slope, or by the level's own constraint `|q| ≤ 1`.
    """
    rest, fall = norm(_across(v, x) - load[x]), -forward(v, 0)[x]
    bend = c * fall
    slope = where(rest < 2 * bend, rest * rest / (4 * bend), rest - bend)
    return (fall * rho[x] + slope + add_up(map(norm, mu[x])),)


@Kernel
def lifted_bound(x: Pixel, q: Field, rho: Field, c: Value) -> tuple[Value]:
    """The saddle function's minimum over falling `v`: at each pixel, the best level to jump at."""
    levels, charges = q[x].transposed(), list(divergence(q)[x])
    below = _running([0 * charges[0], *charges[1:-1]])
    return (least(rho[x][k] - c * dot(levels[k], levels[k]) - b for k, b in enumerate(below)),)
