"""The problem `min Σ G(Ku) + Σ R(L(u, v))` over `u ≥ floor`, and a point on the way."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._backend.base import Backend
from .._backend.kernels import deconvolution as kernels
from .._backend.kernels.data_terms import DataTerm
from .._backend.kernels.regularisers import Regulariser
from .._backend.tracing import Array, Grid
from .blur import OpenBlur
from .iterate import Iterate, Measure, Steps, drift

_FFT_WORK = 100  # the transforms of an iteration take as long as this many updates of a pixel


@dataclass(frozen=True)
class Deblurring:
    blur: OpenBlur
    f: Array
    data: DataTerm
    regulariser: Regulariser
    floor: float | None
    zero: float | None
    """Under Poisson noise, the intensity that means no light."""
    variance: float
    """The mean of `1/G''`: that of the light under Poisson noise, and otherwise 1."""
    slope: float
    """A typical `|∇u|`."""
    seen: Array
    """`Kᵀ1`, counting only the pixels that have data."""

    @property
    def backend(self) -> Backend:
        return self.blur.backend

    @property
    def grid(self) -> Grid:
        """That of `u`."""
        return self.blur.grid

    @property
    def stiffness(self) -> float:
        """The regulariser's typical curvature over the data term's. It sets every step size."""
        return max(self.regulariser.weight / self.slope * self.variance, 1e-4)

    @property
    def tiny(self) -> float:
        """An amount of light that is lost in the rounding of the transforms."""
        return 1e-7 * self.variance

    def zeros(self, *entries: int) -> Array:
        return self.backend.zeros(entries, self.grid, self.f.dtype)

    def start(self, u: Array) -> Estimate:
        samples, ndim = u.shape[0], len(self.grid.shape)
        extras = self.regulariser.extras(ndim)
        q = self.backend.zeros((samples,), self.blur.frame, u.dtype)
        p = self.zeros(self.regulariser.duals(ndim), samples)
        return Estimate(self, u, q, p, self.zeros(extras, samples) if extras else None, drift=1.0)


@dataclass(frozen=True)
class Estimate(Iterate):
    """No dual point is feasible before the end, so the energy's drift completes the gap."""

    problem: Deblurring
    u: Array
    q: Array
    p: Array
    v: Array | None

    provable = False

    @property
    def work(self) -> int:
        return _FFT_WORK * math.prod(self.u.shape)

    def evaluate(self) -> Measure:
        it, blur = self.problem, self.problem.blur
        lowest = None if it.zero is None else it.zero + it.tiny
        fit, data_gap = it.backend.total(
            kernels.blurred_misfit(blur.frame, blur(self.u), self.q, it.f, it.data, lowest)
        )
        penalty, regulariser_gap = it.backend.total(
            kernels.roughness(it.grid, self.u, self.v, self.p, it.regulariser)
        )
        return Measure(fit + penalty, abs(data_gap), regulariser_gap)


def watched(state: Estimate, iterations: Iterator[None]) -> Steps[Estimate]:
    """A solver from a loop that changes `state`'s arrays, and yields after each iteration."""
    energies: dict[int, float] = {}
    review = 10
    while True:
        count = min((yield state), review - state.iteration)
        for _ in range(count):
            next(iterations)
        state = state.after(count)
        if state.iteration == review:
            energies[review] = state.measure.energy
            state = state.drifting(drift(energies))
            review += max(15, review // 5)
