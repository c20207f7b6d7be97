"""The two steps of primal–dual methods for `Σ G(u) + Σ R(∇u)`, and their duality gap."""

from __future__ import annotations

from ..tracing import Field, Kernel, Pixel
from ..values import Value
from .data_terms import DataTerm
from .operators import divergence, dot, gradient, norm
from .regularisers import Regulariser


@Kernel
def ascend(x: Pixel, p: Field, u: Field, regulariser: Regulariser, sigma: Value) -> None:
    """`p = prox_σR*(p + σ∇u)`."""
    p[x] = regulariser.dual_prox(p[x] + sigma * gradient(u, x), sigma)


@Kernel
def descend(x: Pixel, u: Field, p: Field, f: Field, data: DataTerm, tau: Value) -> None:
    """`u = prox_τG(u + τ div p)`."""
    u[x] = data.prox(u[x], divergence(p, x), f[x], tau)


@Kernel
def descend_and_extrapolate(
    x: Pixel, u: Field, ahead: Field, p: Field, f: Field, data: DataTerm, tau: Value
) -> None:
    """`descend`, and `ahead = 2u' − u`."""
    new = data.prox(u[x], divergence(p, x), f[x], tau)
    ahead[x] = new + (new - u[x])
    u[x] = new


@Kernel
def energy_and_gaps(
    x: Pixel, u: Field, p: Field, f: Field, data: DataTerm, regulariser: Regulariser
) -> tuple[Value, Value, Value]:
    """The energy, and the shares of the data term and the regulariser in the duality gap.

    Energy minus dual value is regrouped, by `Σ ⟨∇u, p⟩ + Σ u div p = 0`, into two Fenchel gaps
    at each pixel. These are small and not negative, so no large sums cancel.
    """
    g = gradient(u, x)
    penalty = regulariser.value(g)
    return (
        data.value(u[x], f[x]).sum() + penalty,
        data.gap(u[x], divergence(p, x), f[x]).sum(),
        penalty + regulariser.conjugate(p[x]) - dot(g, p[x]),
    )


@Kernel
def variation(x: Pixel, u: Field) -> tuple[Value]:
    """`Σ |∇u|`."""
    return (norm(gradient(u, x)),)
