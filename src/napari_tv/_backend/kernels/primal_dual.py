"""The two steps of primal–dual methods for `Σ G(u) + Σ R(K(u, v))`, and their duality gap."""

from __future__ import annotations

from ..tracing import Field, Kernel, Pixel
from ..values import Value
from .data_terms import DataTerm
from .operators import dot, gradient, norm
from .regularisers import Regulariser


@Kernel
def ascend(x: Pixel, p: Field, u: Field, v: Field, regulariser: Regulariser, sigma: Value) -> None:
    """`p = prox_σR*(p + σK(u, v))`."""
    p[x] = regulariser.at(x).dual_prox(p[x] + sigma * regulariser.ascent(u, v, x), sigma)


@Kernel
def descend(
    x: Pixel, u: Field, p: Field, f: Field, data: DataTerm, regulariser: Regulariser, tau: Value
) -> None:
    """`u = prox_τG(u − τKᵀp)`."""
    u[x] = data.prox(u[x], regulariser.push(p, x), f[x], tau)


@Kernel
def descend_and_extrapolate(
    x: Pixel,
    u: Field,
    u_ahead: Field,
    p: Field,
    f: Field,
    data: DataTerm,
    regulariser: Regulariser,
    tau: Value,
    theta: Value | None = None,
) -> None:
    """`descend`, and `u_ahead = u' + θ(u' − u)`. By default `θ` is 1."""
    new = data.prox(u[x], regulariser.push(p, x), f[x], tau)
    u_ahead[x] = new + (new - u[x] if theta is None else theta * (new - u[x]))
    u[x] = new


@Kernel
def descend_both(
    x: Pixel,
    u: Field,
    u_ahead: Field,
    v: Field,
    v_ahead: Field,
    p: Field,
    f: Field,
    data: DataTerm,
    regulariser: Regulariser,
    tau: Value,
) -> None:
    """The same for `u` and for `v`, which has no data term."""
    descend_and_extrapolate.function(x, u, u_ahead, p, f, data, regulariser, tau)
    _move(x, v, v_ahead, tau * regulariser.push_extra(p, x))


@Kernel
def store_extra_push(x: Pixel, push: Field, p: Field, regulariser: Regulariser) -> None:
    """The first half of a step of `v` that is filtered in between."""
    push[x] = regulariser.push_extra(p, x)


@Kernel
def follow_push(x: Pixel, v: Field, v_ahead: Field, push: Field, tau: Value) -> None:
    """The second half."""
    _move(x, v, v_ahead, tau * push[x])


def _move(x: Pixel, v: Field, v_ahead: Field, step: Value) -> None:
    v[x] = v[x] + step
    v_ahead[x] = v[x] + step


@Kernel
def energy_and_gaps(
    x: Pixel, u: Field, v: Field, p: Field, f: Field, data: DataTerm, regulariser: Regulariser
) -> tuple[Value, Value, Value]:
    """The energy, and the shares of the data term and the regulariser in the duality gap.

    Energy minus dual value is regrouped, by `Σ ⟨Ku, p⟩ = Σ u Kᵀp`, into two Fenchel gaps at
    each pixel. These are small and not negative, so no large sums cancel.
    """
    g, here = regulariser.apply(u, v, x), regulariser.at(x)
    return (
        data.value(u[x], f[x]).sum() + here.value(g),
        data.gap(u[x], regulariser.push(p, x), f[x]).sum(),
        here.value(g) + here.conjugate(p[x]) - dot(g, p[x]),
    )


@Kernel
def variation(x: Pixel, u: Field) -> tuple[Value]:
    """`Σ |∇u|`."""
    return (norm(gradient(u)[x]),)
