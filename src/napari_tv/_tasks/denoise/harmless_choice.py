"""The automatic choice of `denoise`, which must not harm the image."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._energies.energy import Energy
from ..._energies.models.total_variation import TotalVariation
from ..._stacks.job import Job
from ..._stacks.padding import padding_value
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._tuning.channel_sample import ChannelSample
from ..._tuning.impulses import follow_the_light, has_impulses
from ..._tuning.label_images import looks_like_labels
from . import outliers
from .energy_tuner import EnergyTuner
from .light import PROMISED, Light, MeanChange
from .request import Request

_FIRST_STEP, _FURTHEST = math.log(1.2), math.log(2)
_ROUNDS = 4


class Choice(NamedTuple):
    energy: Energy
    seen: ChannelSample
    light: Light | None = None
    """What the result must keep, if the weight was chosen and the noise is not impulses."""


def choose_harmlessly(request: Request, stack: Stack, channel: int, job: Job) -> Choice:
    """Leave labels and padding alone, take out hot pixels, and then keep the light."""
    if request.weight is not None:
        tuner = EnergyTuner(request, stack, channel, job)
        return Choice(tuner.energy(), ChannelSample([]))
    crops = sample(stack, channel)
    if request.automatic and looks_like_labels(crops):
        _checks.warn(
            f"{stack.name} looks like a mask or a label image, and was left as it is: its values "
            "are no intensities. To smooth it all the same, give a weight."
        )
        request = replace(request, weight=0.0, noise=request.noise or "gaussian")
    if request.automatic and request.padding is None:
        request = replace(request, padding=padding_value(crops))
    raw = ChannelSample(crops, request.padding)
    request, seen = _with_outliers(request, raw, job)

    choose = functools.partial(EnergyTuner, stack=stack, channel=channel, job=job, seen=seen)
    tuner = choose(_with_noise(request, seen))
    energy = tuner.energy()
    if not request.automatic or energy.noise == "impulse" or not seen.scene:
        return Choice(energy, seen)
    light = Light.of(seen.scene, seen.profile, math.prod(stack.shape) // stack.channels)

    def excess(energy: Energy) -> float:
        change, denoiser = MeanChange(), tuner.trial(energy, careful=seen.profile.starved)
        for crop in seen.crops:
            change.add(crop, denoiser(crop), energy.padding)
        return light.excess(change.value, 0.8 * PROMISED, 1)

    if energy.noise == "mixed" and request.gain is None:
        if (unbiased := _with_unbiased_gain(energy, excess)) is not None:
            energy = unbiased
        elif request.noise is None and not job.monitor.stopped:  # this term keeps all the light
            energy = choose(_with_noise(request, seen, "gaussian")).energy()
    return Choice(energy, seen, light)


def _with_outliers(request: Request, raw: ChannelSample, job: Job) -> tuple[Request, ChannelSample]:
    """Settle whether lone pixels are photons, hot pixels or impulse noise, and clean the sample."""

    def cleaned(asked: Request) -> list[Raster]:
        return _without_outliers(raw, asked, job)

    crops = cleaned(_with_noise(request, raw))
    changed = any(new is not old for new, old in zip(crops, raw.crops, strict=True))
    if changed and request.outliers is None and follow_the_light(raw.crops, crops):
        return replace(request, outliers=math.inf), raw
    seen = replace(raw, crops=[crop for crop in crops if not crop.flat]) if changed else raw
    if request.noise is not None or "impulse" not in request.noises:
        return request, seen
    if seen.profile.ground is not None or not has_impulses(seen.scene):
        return request, seen
    limit = max(crop.high - crop.low for crop in raw.crops) / 8
    if follow_the_light(raw.crops, cleaned(replace(request, noise="gaussian", outliers=limit))):
        return replace(request, outliers=request.outliers or math.inf), seen
    return replace(request, noise="impulse"), raw


def _with_unbiased_gain(energy: Energy, excess: Callable[[Energy], float]) -> Energy | None:
    """The energy at a gain near its own for which the `excess` of light lies between −1 and 1.

    Anscombe's inverse is unbiased only for pure photon counts, and for a result with no noise left
    and no detail lost. What it adds grows with the gain, so a secant finds the gain that is right.
    """

    def at(log_factor: float) -> Energy:
        root, limit, second = math.exp(log_factor / 2), energy.outliers, energy.model.second
        return replace(
            energy,
            gain=(energy.gain or 1.0) * root**2,
            weight=energy.weight / root ** (2 - energy.model.degree),
            weight2=energy.weight2 and energy.weight2 / (1 if second and second.pure else root),
            outliers=limit and limit / min(root, 1),
        )

    tried = [(0.0, excess(energy))]
    while abs(tried[-1][1]) > 1:
        x, y = tried[-1]
        step = -math.copysign(_FIRST_STEP, y)
        if len(tried) > 1:
            slope = (y - tried[-2][1]) / (x - tried[-2][0])
            step = -y / slope if slope > 0 else math.inf
        if abs(x + step) > _FURTHEST or len(tried) == _ROUNDS:
            return None
        tried.append((x + step, excess(at(x + step))))
    return at(tried[-1][0])


def _with_noise(request: Request, seen: ChannelSample, noise: str | None = None) -> Request:
    """A noise that was left open comes with a limit for outliers, as one may lie anywhere."""
    if request.noise is not None:
        return request
    profile, limit = seen.profile, outliers.SIGMAS
    noise = noise or ("mixed" if profile.gain else "gaussian")
    if noise == "gaussian":
        bright = (
            max((np.nanquantile(crop.values, 0.999) for crop in seen.scene), default=0.0)
            if profile.gain
            else 0.0
        )
        sigma = max(math.sqrt(profile.variance(np.array(bright))), seen.level)
        limit = limit * sigma + outliers.tail_allowance(limit, profile.gain)
    return replace(request, noise=noise, outliers=request.outliers or limit)


def _without_outliers(raw: ChannelSample, request: Request, job: Job) -> list[Raster]:
    energy = Energy(TotalVariation, request.noise or "gaussian", 0.0, outliers=request.outliers)
    if energy.noise == "mixed" and energy.outliers is not None:
        gain, offset = raw.camera(request.gain, request.offset)
        energy = replace(energy, gain=gain, offset=offset)
    return [outliers.without_outliers(crop, energy, job) for crop in raw.crops]
