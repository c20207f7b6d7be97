"""Completing what the user asked for into an energy, for one channel."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._energies.energy import Energy
from ..._energies.models.haar_tv import HaarTv
from ..._energies.models.hessian import Hessian
from ..._energies.models.huber import Huber
from ..._energies.models.total_variation import TotalVariation
from ..._energies.models.tv_hessian import TvHessian
from ..._energies.regulariser import Regulariser, Scheme, SecondParameter
from ..._once import once
from ..._stacks.job import Job
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._tuning import weight_search
from ..._tuning.channel_sample import ChannelSample
from ..._tuning.discrepancy import Discrepancy
from ..._tuning.impulses import rehearsed_risk
from ..._tuning.mosaic import Mosaic
from ..._tuning.noise_profile import NoiseProfile
from ..._tuning.risk import Denoiser, stein_risk
from .request import Request
from .restore import restore

CANDIDATES = (TvHessian, HaarTv, Hessian)
"""What is tried when no model is named: the one that suits most images, then one for sharp edges
and one for smooth structure."""

_FIRST_ORDER_CANDIDATES = (TotalVariation, Huber)
"""Their stand-ins where only first-order models have a proved gap."""


_MOSAIC_PIXELS = 32_000, 128_000  # the least and the most; in between, a sixteenth of the data
_NEGLIGIBLE = 0.003  # of the noise's variance; single photons would be smoothed almost without end
_SLIGHT = 0.001  # likewise: not worth a larger second parameter, which is slower to solve
_HOPELESS = 0.01  # likewise: a model that starts so far behind the best is not tuned
_TRIAL_TOL = 5e-3
_TRIAL_ITERATIONS = 300
_QUICK_TRIAL_ITERATIONS = 80  # enough under Gaussian noise, where solvers are accelerated


class EnergyTuner:
    """Chooses the model and the weight for a given noise, where the request leaves them open."""

    def __init__(
        self,
        request: Request,
        stack: Stack,
        channel: int,
        job: Job,
        seen: ChannelSample | None = None,
    ) -> None:
        self._request, self._stack, self._channel, self._job = request, stack, channel, job
        self._given = seen

    def energy(self) -> Energy:
        request = self._request
        noise = request.noise or "gaussian"
        models = list(filter(request.method.takes, self._models(noise))) or [TotalVariation]
        candidates = [self._energy(model, noise) for model in models]
        first = candidates[0]
        if request.weight is not None:
            return first.weighted(request.weight)
        if not self._seen.scene or request.sigma == 0:
            return first.weighted(0.0)
        if request.sigma is not None:
            excess = Discrepancy(self._seen.crops, request.sigma)
            guess = self._guess(first, request.sigma)
            return first.weighted(
                weight_search.root(lambda w: excess(self.trial(first.weighted(w))), guess)
            )
        return self._least_risk(candidates)

    @once
    def _seen(self) -> ChannelSample:
        return self._given or ChannelSample(sample(self._stack, self._channel))

    @property
    def _profile(self) -> NoiseProfile:
        return self._seen.profile

    def _models(self, noise: str) -> tuple[type[Regulariser], ...]:
        if self._request.model is not None:
            return (self._request.model,)
        if noise == "impulse":
            return _FIRST_ORDER_CANDIDATES[:1]
        provable = noise != "poisson" and self._stack.complete(self._channel)
        return CANDIDATES if provable else _FIRST_ORDER_CANDIDATES

    def _energy(self, model: type[Regulariser], noise: str) -> Energy:
        """All but the weight and what follows from it."""
        asked = self._request
        energy = Energy(model, noise, 0.0, asked.weight2, asked.epsilon, asked.beta)
        energy = replace(
            energy, refine=asked.refine, outliers=asked.outliers, padding=asked.padding
        )
        if noise == "mixed":
            gain, offset = asked.gain, asked.offset
            if gain is None or offset is None:
                gain, offset = self._seen.camera(gain, offset)
            energy = replace(energy, gain=gain, offset=offset)
        elif noise == "poisson":
            energy = replace(energy, offset=asked.offset or 0.0)
        if energy.lacks_epsilon:
            assert model.second is not None
            level = 1.0 if noise == "mixed" else asked.sigma or self._seen.level
            energy = replace(energy, epsilon=level * model.second.default)
        return energy

    def _least_risk(self, candidates: list[Energy]) -> Energy:
        stack, first = self._stack, candidates[0]
        if first.noise != "impulse" and not self._profile.sigma:
            return first.weighted(0.0)
        pixels = math.prod(stack.batch_shape[1:] + stack.raster_shape[1:])
        mosaic = Mosaic.of(self._seen.scene, int(np.clip(pixels // 16, *_MOSAIC_PIXELS)))
        if mosaic.raster.flat:
            return first.weighted(0.0)
        if first.padding is not None and stack.complete(self._channel):
            mosaic = mosaic.filled()
        risk = (
            rehearsed_risk(mosaic)
            if first.noise == "impulse"
            else stein_risk(mosaic, self._profile)
        )

        def cost_at(energy: Energy, weight: float) -> float:
            return risk(self.trial(energy.weighted(weight)))

        negligible = _NEGLIGIBLE * self._profile.starved
        second = first.model.second
        if second and second.search_from and getattr(self._request, second.keyword) is None:
            return self._with_both_chosen(first, second, cost_at, negligible)
        best, correction = (math.inf, first), 1.0
        for energy in candidates:
            cost_of = functools.cache(functools.partial(cost_at, replace(energy, padding=None)))
            guess = self._guess(energy, self._seen.level)
            if energy is not first and cost_of(guess * correction) > best[0] + _HOPELESS:
                continue
            weight, cost = weight_search.minimise(cost_of, guess * correction, negligible)
            if energy is first:
                correction = weight / guess or 1.0
            if cost < best[0] - negligible:
                best = cost, energy.weighted(weight)
        return best[1]

    def _with_both_chosen(
        self,
        energy: Energy,
        second: SecondParameter,
        cost_at: Callable[[Energy, float], float],
        negligible: float,
    ) -> Energy:
        """The weight, then the second parameter, and then the weight again."""
        assert second.search_from is not None
        weight = self._guess(energy, self._seen.level)
        own = replace(energy, weight=weight, padding=None)
        own = own if second.keyword == "epsilon" else own.with_second(second.search_from)

        def having(amount: float) -> Energy:
            changed: dict[str, Any] = {second.keyword: amount}
            return replace(own, **changed)

        def best_weight(amount: float, guess: float) -> float:
            return weight_search.minimise(
                functools.partial(cost_at, having(amount)), guess, negligible
            )[0]

        amount = getattr(own, second.keyword)
        if weight := best_weight(amount, weight):
            found, _ = weight_search.minimise(lambda a: cost_at(having(a), weight), amount, _SLIGHT)
            amount = found or amount / 30  # the less the better, but it must be positive
            weight = best_weight(amount, weight)
        return replace(having(amount), weight=weight, padding=energy.padding)

    def _guess(self, energy: Energy, level: float) -> float:
        """Where the data term, at a residual of `level`, is as steep as the regulariser."""
        if energy.noise == "mixed":
            slope = level = 1.0
        elif energy.noise == "poisson":
            slope = level / max(self._profile.mean - (energy.offset or 0), level)
        else:
            slope = 1.0 if energy.noise == "impulse" else level
        if energy.model.degree == 2:  # its slope grows with the gradient, which is about `level`
            return slope / level
        reach = self._profile.reach(self._stack.spacing, self._stack.raster_shape[0])
        return slope * energy.model.strength * reach * (1 + energy.refine)

    def trial(self, energy: Energy, *, careful: bool = False) -> Denoiser:
        """A rough solve, which is not reported."""
        careful |= energy.model.gradient_smoother is not None  # a rough first step keeps more noise
        job = replace(self._job, work_dtype=self._stack.dtype)
        quick = energy.data_degree == 2 and self._request.sigma is None and not careful
        quick &= Scheme.DIFFUSION not in energy.model.schemes  # that takes the steps that it takes
        tol = _TRIAL_TOL / 5 if careful else _TRIAL_TOL
        run = job.monitor.trial(tol, _QUICK_TRIAL_ITERATIONS if quick else _TRIAL_ITERATIONS)
        return functools.partial(
            _along_rows, functools.partial(restore, energy=energy, job=job, run=run)
        )


def _along_rows(denoiser: Denoiser, raster: Raster) -> np.ndarray:
    """Kernels are quickest on long rows, and no model tells Y from X, so they may be swapped."""
    shape, spacing = raster.grid.shape, raster.grid.spacing
    if len(shape) < 3 or shape[-2] < 4 * shape[-1]:
        return denoiser(raster)
    turned = Raster.of(raster.values.swapaxes(-1, -2), (spacing[0], spacing[2], spacing[1]))
    return denoiser(turned).swapaxes(-1, -2)
