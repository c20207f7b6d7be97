"""The steps of split Bregman that act at one pixel.

A variable that is split off need not be stored. If `z = Ku` has the multiplier `p`, then shrinking
gives `z = Ku + (p − p')/ρ` for the next one, and the linear step needs only `2p' − p`.
"""

from __future__ import annotations

from ..tracing import Field, Kernel, Pixel
from ..values import Value
from .data_terms import DataTerm
from .regularisers import Regulariser


@Kernel
def shrink(
    x: Pixel, p: Field, p_ahead: Field, u: Field, v: Field, regulariser: Regulariser, rho: Value
) -> None:
    new = regulariser.at(x).dual_prox(p[x] + rho * regulariser.ascent(u, v, x), rho)
    p_ahead[x] = 2 * new - p[x]
    p[x] = new


@Kernel
def gaussian_force(
    x: Pixel, force: Field, u: Field, p_ahead: Field, f: Field, regulariser: Regulariser
) -> None:
    """The right-hand side of the linear step, for the change in `u`."""
    force[x] = f[x] - u[x] + regulariser.push(p_ahead, x)


@Kernel
def split_force(
    x: Pixel,
    force: Field,
    u: Field,
    p_ahead: Field,
    f: Field,
    regulariser: Regulariser,
    fitted: Field,
    q: Field,
    data: DataTerm,
    rho: Value,
) -> None:
    """The same where the data term acts on a copy, `fitted = u`, with the multiplier `q`."""
    fitted[x] = data.prox(u[x], q[x], f[x], 1 / rho)
    new = q[x] + rho * (u[x] - fitted[x])
    force[x] = regulariser.push(p_ahead, x) - (2 * new - q[x])
    q[x] = new


@Kernel
def smooth_part_force(
    x: Pixel, own: Field, both: Field, force: Field, p_ahead: Field, regulariser: Regulariser
) -> None:
    """The right-hand side for `v`, and its sum with that for `u`."""
    own[x] = regulariser.push_extra(p_ahead, x)
    both[x] = own[x][0] + force[x]


@Kernel
def add_scaled(x: Pixel, out: Field, u: Field, change: Field, factor: Value) -> None:
    out[x] = u[x] + factor * change[x]
