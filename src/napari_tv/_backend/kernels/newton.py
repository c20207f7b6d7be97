"""Newton's methods for ROF on a grey image.

At the minimum `u = f + div p`, and `p` is tied to `g = ∇u` at each pixel. Each method has its own
smoothed form of that tie, and linearises it as `p = p₀ + C ∇δu`. The step then solves

    δu − div(C ∇δu) = f − u + div p₀.

Vectors are columns, of shape `(axes, 1)`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..tracing import Array, Field, Kernel, Pixel
from ..values import Value, add_up, as_value, maximum, sqrt, stack, where
from .linear import System
from .operators import Formula, Image, divergence, dot, gradient, norm, project


def _identity(x: Pixel) -> Value:
    return stack(stack(map(as_value, row)) for row in np.eye(x.ndim))


def _symmetric(a: Value, b: Value) -> Value:
    """`(abᵀ + baᵀ)/2`."""
    return 0.5 * (a * b.transposed() + b * a.transposed())


def _times(matrix: Value, vector: Value) -> Value:
    return stack(add_up(a * b for a, b in zip(row, vector, strict=True)) for row in matrix)


def _smoothed_length(g: Value, epsilon: Value) -> Value:
    return sqrt(dot(g, g) + epsilon * epsilon)


@dataclass(frozen=True)
class Diffusion(System):
    """`I − div C ∇`."""

    c: Array
    reach = 1

    def times(self, u: Image, x: Pixel) -> Value:
        return u[x] - divergence(Formula(lambda y: _times(self.c[y], gradient(u)[y])))[x]


@Kernel
def misfit(x: Pixel, out: Field, u: Field, p: Field, f: Field) -> None:
    """For the `p` of `smoothed_flux`, this is the smoothed energy's direction of descent."""
    out[x] = f[x] - u[x] + divergence(p)[x]


@Kernel
def smoothed_flux(x: Pixel, p: Field, u: Field, w: Value, epsilon: Value) -> None:
    """`p = w g / m`, with `m = sqrt(|g|² + ε²)`."""
    g = gradient(u)[x]
    p[x] = g * (w / _smoothed_length(g, epsilon))


@Kernel
def smoothed_change(
    x: Pixel, u: Field, step: Field, p: Field, f: Field, w: Value, epsilon: Value, length: Value
) -> tuple[Value, Value]:
    """By how much `length · step` changes `Σ ½(u − f)² + w m`, and by how much its tangent."""
    g, du, dg = gradient(u)[x], length * step[x], length * gradient(step)[x]
    both = _smoothed_length(g, epsilon) + _smoothed_length(g + dg, epsilon)
    fit = dot(du, u[x] - f[x])
    return fit + 0.5 * dot(du, du) + w * dot(dg, 2 * g + dg) / both, fit + dot(p[x], dg)


@Kernel
def lagged_tensor(x: Pixel, c: Field, u: Field, w: Value, epsilon: Value) -> None:
    c[x] = _identity(x) * (w / _smoothed_length(gradient(u)[x], epsilon))


@Kernel
def hessian_tensor(x: Pixel, c: Field, u: Field, w: Value, epsilon: Value) -> None:
    g = gradient(u)[x]
    m = _smoothed_length(g, epsilon)
    c[x] = (_identity(x) - _symmetric(g, g) / (m * m)) * (w / m)


@Kernel
def cgm_tie(x: Pixel, p0: Field, c: Field, u: Field, p: Field, w: Value, epsilon: Value) -> None:
    """`m p = w g`, with `m = sqrt(|g|² + ε²)`."""
    g = gradient(u)[x]
    m = _smoothed_length(g, epsilon)
    p0[x], c[x] = g * (w / m), (w * _identity(x) - _symmetric(p[x], g) / m) / m


@Kernel
def cgm_update(x: Pixel, p: Field, u: Field, step: Field, w: Value, epsilon: Value) -> None:
    """Each pixel's `p` goes at most 99 % of the way to the edge of its ball."""
    g, dg = gradient(u)[x], gradient(step)[x]
    m = _smoothed_length(g, epsilon)
    change = (w * (g + dg) - p[x] * (dot(g, dg) / m)) / m - p[x]
    along, room = dot(p[x], change), maximum(w * w - dot(p[x], p[x]), 0)
    root = sqrt(along * along + dot(change, change) * room)
    edge = where(along > 0, room / (root + along), (root - along) / dot(change, change))
    p[x] = project(p[x] + where(0.99 * edge < 1, 0.99 * edge, 1) * change, w)


@Kernel
def huber_tie(x: Pixel, p0: Field, c: Field, u: Field, p: Field, w: Value, epsilon: Value) -> None:
    """`m p = w g`, with `m = max(|g|, ε)`."""
    g = gradient(u)[x]
    m = maximum(norm(g), epsilon)
    turning = where(norm(g) > epsilon, _symmetric(p[x], g) / m, 0)
    p0[x], c[x] = g * (w / m), (w * _identity(x) - turning) / m


@Kernel
def projected_update(x: Pixel, p: Field, p0: Field, c: Field, step: Field, w: Value) -> None:
    p[x] = project(p0[x] + _times(c[x], gradient(step)[x]), w)


@Kernel
def penalty_tie(
    x: Pixel,
    p0: Field,
    c: Field,
    u: Field,
    p: Field,
    w: Value,
    epsilon: Value,
    penalty: Value,
    damping: Value,
) -> None:
    """`g = (ε/w) q + penalty · max(0, |q| − w) q/|q|`, about the `q` with `q + g` as it is now.

    The tie's derivative has one eigenvalue along `q` and another across it.
    """
    y, soft = p[x] + gradient(u)[x], epsilon / w
    inner = norm(y) / (1 + soft)
    active, excess = inner > w, (inner - w) * ((1 + soft) / (1 + soft + penalty))
    across = soft + where(active, penalty * excess / (w + excess), 0)
    q, unit = y / (1 + across), where(active, y / norm(y), 0)
    residual = gradient(u)[x] - across * q
    along = 1 / (soft + penalty + damping)
    c[x] = (_identity(x) - _symmetric(unit, unit)) / (across + damping)
    c[x] = c[x] + _symmetric(unit, unit) * along
    p0[x] = q + _times(c[x], residual)
