"""Steps on the dual of a problem with a Gaussian data term, where `u = f − Kᵀp`."""

from __future__ import annotations

from ..tracing import Field, Kernel, Pixel
from ..values import Value
from .operators import gradient, norm, project
from .regularisers import Regulariser


@Kernel
def recover(x: Pixel, u: Field, p: Field, f: Field, regulariser: Regulariser) -> None:
    """The image that belongs to `p`. Its `Ku` is the dual's gradient."""
    u[x] = f[x] + regulariser.push(p, x)


@Kernel
def project_dual(x: Pixel, out: Field, p: Field, weight: Value) -> None:
    out[x] = project(p[x], weight)


@Kernel
def chambolle_step(x: Pixel, p: Field, u: Field, weight: Value, tau: Value) -> None:
    g = gradient(u)[x]
    p[x] = (p[x] + tau * g) * (1 / (1 + tau / weight * norm(g)))


@Kernel
def fista_step(
    x: Pixel,
    p: Field,
    p_ahead: Field,
    u: Field,
    regulariser: Regulariser,
    tau: Value,
    momentum: Value,
) -> None:
    new = regulariser.at(x).dual_prox(p_ahead[x] + tau * regulariser.ascent(u, u, x), tau)
    p_ahead[x] = new + momentum * (new - p[x])
    p[x] = new


@Kernel
def nesterov_step(
    x: Pixel,
    p: Field,
    p_ahead: Field,
    gradients: Field,
    u_mean: Field,
    u: Field,
    regulariser: Regulariser,
    tau: Value,
    k: Value,
) -> None:
    """Step `k`, from 0, counts `(k + 1)/2` in the sum of `gradients` and in `u_mean`."""
    prox, step = regulariser.at(x).dual_prox, tau * regulariser.ascent(u, u, x)
    p[x] = prox(p_ahead[x] + step, tau)
    gradients[x] = gradients[x] + (k + 1) / 2 * step
    far = prox(gradients[x], tau * (k + 1) * (k + 2) / 4)
    p_ahead[x] = p[x] + 2 / (k + 3) * (far - p[x])
    u_mean[x] = u_mean[x] + 2 / (k + 2) * (u[x] - u_mean[x])
