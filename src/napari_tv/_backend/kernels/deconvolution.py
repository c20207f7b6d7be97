"""Steps for `Σ G(Ku) + Σ R(L(u, v))` over `u ≥ floor`, where `K` blurs.

Some kernels run on the frame, with `blurred = Ku` and the data term's dual field `q`. The others
run on the grid of `u`, which may be larger. The convolutions lie between them.
"""

from __future__ import annotations

import functools
import itertools

from ..tracing import Field, Kernel, Pixel
from ..values import Value, greatest, maximum, minimum, where
from .data_terms import DataTerm
from .operators import dot
from .regularisers import Regulariser

RELAXATION = 1.7
"""Every variable moves this far along its step. Below 2 that converges, and sooner than at 1."""


def _at(x: Pixel, step: Field | Value) -> Value:
    """A step is one number, or one for each pixel."""
    return step[x] if isinstance(step, Field) else step


def _relax(x: Pixel, y: Field, new: Value) -> Value:
    """Move `y` towards `new`, and return the point as far beyond `new` as `y` was before it."""
    step = new - y[x]
    y[x] = y[x] + RELAXATION * step
    return new + step


@Kernel
def ascend_data(
    x: Pixel,
    q: Field,
    q_ahead: Field,
    blurred: Field,
    f: Field,
    data: DataTerm,
    slack: Field | Value,
) -> None:
    """`z = prox_G/σ(Ku + q/σ)`, then `q += σ(Ku − z)`, where `σ = 1/slack`."""
    z = data.prox(blurred[x], q[x], f[x], _at(x, slack))
    q_ahead[x] = _relax(x, q, q[x] + (blurred[x] - z) / _at(x, slack))


@Kernel
def ascend_regulariser(
    x: Pixel,
    p: Field,
    p_ahead: Field,
    u: Field,
    v: Field,
    regulariser: Regulariser,
    sigma: Field | Value,
) -> None:
    """The same for `L(u, v)`. By Moreau's identity, to shrink `z` is to project `p`."""
    step = _at(x, sigma)
    new = regulariser.at(x).dual_prox(p[x] + step * regulariser.apply(u, v, x), step)
    p_ahead[x] = _relax(x, p, new)


@Kernel
def ascend_floor(
    x: Pixel,
    push: Field,
    r: Field | None,
    u: Field,
    p_ahead: Field,
    regulariser: Regulariser,
    floor: Value,
    sigma: Value,
) -> None:
    """The same for `u ≥ floor` and its multiplier `r`, if any; and `push = −Lᵀp − r`."""
    push[x] = regulariser.push(p_ahead, x)
    if r is not None:
        push[x] = push[x] - _relax(x, r, minimum(r[x] + sigma * (u[x] - floor), 0))


@Kernel
def follow(x: Pixel, y: Field, change: Field) -> None:
    y[x] = y[x] + RELAXATION * change[x]


@Kernel
def descend_blurred(
    x: Pixel,
    u: Field,
    relaxed: Field,
    pull: Field,
    p_ahead: Field,
    regulariser: Regulariser,
    floor: Value | None,
    tau: Field,
) -> None:
    """`u = max(relaxed − τ(Kᵀq + Lᵀp), floor)`, given `pull = Kᵀq`."""
    new = relaxed[x] + tau[x] * (regulariser.push(p_ahead, x) - pull[x])
    u[x] = new if floor is None else maximum(new, floor)
    _relax(x, relaxed, u[x])


@Kernel
def descend_extra(
    x: Pixel, v: Field, p_ahead: Field, regulariser: Regulariser, scale: Field | Value, tau: Value
) -> None:
    _relax(x, v, v[x] + tau * _at(x, scale) * regulariser.push_extra(p_ahead, x))


def _brightest_near(x: Pixel, u: Field) -> Value:
    offsets = itertools.product((-1, 0, 1), repeat=x.ndim)
    near = (functools.reduce(lambda y, k: y.moved(*k), enumerate(each), x) for each in offsets)
    return greatest(where(y.inside, greatest(u[y]), u[x][0]) for y in near)


@Kernel
def local_scale(x: Pixel, scale: Field, u: Field, zero: Value, slope: Value, base: Value) -> None:
    """A line in the brightest intensity round the pixel."""
    scale[x] = base + slope * maximum(_brightest_near(x, u) - zero, 0)


@Kernel
def local_steps(
    x: Pixel, tau: Field, sigma: Field, scale: Field, seen: Field, share: Value, bound: Value
) -> None:
    """Steps for `u` and `p` that pass Schur's test for any positive `scale`. `seen` is `Kᵀ1`."""
    tau[x] = scale[x] / (maximum(seen[x], 0) + share * bound)
    sigma[x] = share / _brightest_near(x, scale)


@Kernel
def photon_ratio(
    x: Pixel, ratio: Field, q: Field, blurred: Field, f: Field, zero: Value, tiny: Value
) -> None:
    """`f / Ku`, and nothing where the data is missing. `q` is the data term's slope."""
    ratio[x] = where(f[x] == f[x], (f[x] - zero) / maximum(blurred[x] - zero, tiny), 0)
    q[x] = where(f[x] == f[x], 1 - ratio[x], 0)


@Kernel
def multiply_by_ratio(
    x: Pixel,
    u: Field,
    u_ahead: Field,
    pull: Field,
    seen: Field,
    p: Field,
    regulariser: Regulariser,
    floor: Value,
    least: Value,
) -> None:
    """`u *= Kᵀ(f/Ku) / (Kᵀ1 − div p)`, given `pull` and `seen` for the two adjoints.

    Where a pixel is so little seen that the divisor could vanish, both sides get the same
    addition, which shortens the step and leaves the fixed points alone.
    """
    damping = maximum(least - seen[x], 0)
    factor = (maximum(pull[x], 0) + damping) / (seen[x] + damping - regulariser.push(p, x))
    step = (u[x] - floor) * (factor - 1)
    u[x] = maximum(u[x] + step, floor)
    u_ahead[x] = u[x] + step


@Kernel
def turn_normals(
    x: Pixel, p: Field, u: Field, regulariser: Regulariser, floor: Value, share: Value, tiny: Value
) -> None:
    """Turn `p` towards `w ∇u/|∇u|`, as fast as steps in proportion to `u` allow."""
    sigma = share / maximum(_brightest_near(x, u) - floor, tiny)
    p[x] = regulariser.dual_prox(p[x] + sigma * regulariser.apply(u, u, x), sigma)


@Kernel
def at_least(x: Pixel, out: Field, u: Field, floor: Value | None) -> None:
    out[x] = u[x] if floor is None else maximum(u[x], floor)


@Kernel
def blurred_misfit(
    x: Pixel, blurred: Field, q: Field, f: Field, data: DataTerm, lowest: Value | None
) -> tuple[Value, Value]:
    """The data term and its Fenchel gap. Rounding may take `Ku` below `lowest`."""
    z = blurred[x] if lowest is None else maximum(blurred[x], lowest)
    return data.value(z, f[x]).sum(), data.gap(z, q[x], f[x]).sum()


@Kernel
def roughness(
    x: Pixel, u: Field, v: Field, p: Field, regulariser: Regulariser
) -> tuple[Value, Value]:
    """The regulariser and its Fenchel gap."""
    g, here = regulariser.apply(u, v, x), regulariser.at(x)
    return here.value(g), abs(here.value(g) + here.conjugate(p[x]) - dot(g, p[x]))
