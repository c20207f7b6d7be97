"""Primal–dual steps for `Σ |u − f|² + min(α|∇u|², ν)`. Kernels take `1/α`, zero for Potts."""

from __future__ import annotations

from ..tracing import Field, Kernel, Pixel
from ..values import Value, where
from .data_terms import DataTerm
from .operators import divergence, dot, gradient


@Kernel
def ascend_or_break(
    x: Pixel, p: Field, u: Field, nu: Value, compliance: Value, sigma: Value
) -> None:
    """A spring between neighbours, which lets go when it is stretched too far."""
    pull = p[x] + sigma * gradient(u)[x]
    holds = dot(pull, pull) < nu * sigma * (sigma * compliance + 2)
    p[x] = pull * where(holds, 2 / (sigma * compliance + 2), 0)


@Kernel
def descend_accelerated(
    x: Pixel, u: Field, u_ahead: Field, p: Field, f: Field, data: DataTerm, tau: Value, theta: Value
) -> None:
    """`data` is half of this energy's data term."""
    new = data.prox(u[x], 0.5 * divergence(p)[x], f[x], 2 * tau)
    u_ahead[x] = new + theta * (new - u[x])
    u[x] = new


@Kernel
def truncated_energy(
    x: Pixel,
    u: Field,
    u_ahead: Field,
    f: Field,
    data: DataTerm,
    nu: Value,
    edge: Value,
    alpha: Value,
) -> tuple[Value, Value]:
    """The energy, with `|∇u|` above `edge` as a jump; and `θ` times the last change."""
    steepness = dot(gradient(u)[x], gradient(u)[x])
    penalty = where(steepness > edge * edge, nu, alpha * steepness)
    return 2 * data.value(u[x], f[x]).sum() + penalty, abs(u_ahead[x] - u[x]).sum()
