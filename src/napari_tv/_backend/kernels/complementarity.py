"""The optimality conditions of ROF's dual as equations `F(z) = 0`, for a grey image.

The unknown `z` joins `q = p/w` and the multiplier `α` of `|q| ≤ 1`. Then

    F = (αq − ∇(f/w + div q),  φ(α, (1 − |q|²)/20)),

where Fischer and Burmeister's `φ(a, b) = sqrt(a² + b²) − a − b` is zero just if `a` and `b` are not
negative and one of them is zero.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..tracing import Array, Field, Kernel, Pixel
from ..values import Value, join, sqrt
from .linear import System
from .operators import Formula, Image, component, divergence, dot, gradient, project

_Q, _ALPHA = slice(-1), slice(-1, None)
_ROOM = 0.05  # it makes the two arguments of `φ` alike in size; at ½ the method often stalls
_TINY = 1e-30  # picks one of the derivatives at the corner of `φ`


def _room(q: Value) -> Value:
    return _ROOM * (1 - dot(q, q))


def _equations(z: Image, f: Image, w: Value, x: Pixel) -> Value:
    u = Formula(lambda y: f[y][0] / w + divergence(component(z, _Q))[y])
    q, a = z[x][_Q], z[x][_ALPHA]
    return join(a * q - gradient(u)[x], sqrt(a * a + _room(q) ** 2) - a - _room(q))


def _jacobian(z: Image, change: Image, x: Pixel, transposed: bool) -> Value:
    q, a, dq, da = z[x][_Q], z[x][_ALPHA], change[x][_Q], change[x][_ALPHA]
    size = sqrt(a * a + _room(q) ** 2 + _TINY)
    by_a, by_length = a / size - 1, 2 * _ROOM * (1 - _room(q) / size)
    above, below = (by_length, 1) if transposed else (1, by_length)
    coupled = gradient(divergence(component(change, _Q)))[x]
    return join(a * dq - coupled + above * da * q, below * dot(q, dq) + by_a * da)


@dataclass(frozen=True)
class Normal(System):
    """`JᵀJ + μI`, for the Jacobian `J` of `F` at `z`."""

    z: Array
    mu: float
    reach = 2

    def times(self, u: Image, x: Pixel) -> Value:
        image = Formula(lambda y: _jacobian(self.z, u, y, transposed=False))
        return _jacobian(self.z, image, x, transposed=True) + self.mu * u[x]


@Kernel
def merit_descent(x: Pixel, out: Field, z: Field, f: Field, w: Value) -> None:
    """`−JᵀF`."""
    out[x] = -_jacobian(z, Formula(lambda y: _equations(z, f, w, y)), x, transposed=True)


@Kernel
def merit(x: Pixel, z: Field, step: Field, f: Field, w: Value, length: Value) -> tuple[Value]:
    """`|F(z + length · step)|²`."""
    value = _equations(Formula(lambda y: z[y] + length * step[y]), f, w, x)
    return (dot(value, value),)


@Kernel
def read_off(x: Pixel, u: Field, p: Field, z: Field, f: Field, w: Value) -> None:
    u[x] = f[x] + w * divergence(component(z, _Q))[x]
    p[x] = project(w * z[x][_Q, None], w)
