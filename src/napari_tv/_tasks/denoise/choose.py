"""Choosing what a call of `denoise` leaves open, in a way that must not harm the image.

In turn: leave a label image alone, find the padding, tell hot pixels from photons and from impulse
noise, choose the energy, try it, and see that it keeps the light.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ... import _checks
from ..._energies.energy import Energy
from ..._energies.models.total_variation import TotalVariation
from ..._measurements.channel_sample import ChannelSample
from ..._measurements.impulses import follow_the_light, has_impulses
from ..._measurements.label_images import looks_like_labels
from ..._measurements.noise.noise_profile import tail_allowance
from ..._measurements.padding import padding_note, padding_value
from ..._measurements.residuals import ResidualCheck
from ..._methods.halos import along_axes, regulariser_reach
from ..._methods.model_arguments import parameters_of
from ..._methods.restoring import outliers
from ..._methods.restoring.denoising_solvers import Method
from ..._methods.restoring.energy_choice import choose_energy
from ..._methods.restoring.open_energy import OpenEnergy
from ..._methods.restoring.trials import Trials
from ..._runner.choices import Choices, parameters_from
from ..._runner.job import Job
from ..._runner.notes import Notes, figure
from ..._stacks.extremes import refuse_sentinels
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._stacks.survey import survey_of
from .light import PROMISED, Light, MeanChange
from .request import DenoiseRequest
from .solve import Settings
from .temporal_choice import with_reach

_AIM = 0.8  # of the promised change of light, as the samples do not show all of the image
_FIRST_STEP = math.log(1.2)  # of the gain's secant search: about the error of its measurement
_FURTHEST = math.log(2)  # a gain that is further off is wrong in kind, and not by chance
_ROUNDS = 4  # the excess is nearly linear, so a search that takes more has failed
_IMPULSE_HEIGHT = 1 / 8  # of the range: an outlier this far out is one whatever the noise
_FLOW_HALO = 24  # pixels, for the flow between frames


def choose(request: DenoiseRequest, job: Job, notes: Notes) -> Choices[Settings]:
    settings = [
        _settings(asked, request.stack, c, job, notes.about(c))
        for c, asked in enumerate(request.channels)
    ]
    names = [each.name for each in dataclasses.fields(Energy)]
    parameters = parameters_of([own.energy for own in settings], names)
    parameters |= parameters_from(request.channels, ("solver", "step"))
    return Choices(settings, parameters, [replace(own, light=None) for own in settings])


def halo(sample: Stack, settings: Settings) -> dict[str, float]:
    own = settings.energy
    weight = own.weight * (1 + own.refine)
    reach = regulariser_reach(sample, own.model, weight, own.noise, own.gain, own.offset)
    return along_axes(reach + _FLOW_HALO * bool(own.temporal), sample)


def _settings(asked: OpenEnergy, stack: Stack, channel: int, job: Job, notes: Notes) -> Settings:
    crops = sample(stack, channel) if asked.weight is None else []
    if asked.automatic:
        asked = _sparing_padding(_sparing_labels(asked, crops, stack.name, notes), crops, notes)
    if asked.weight is None:
        energy, checks = _energy_and_checks(asked, crops, stack, channel, job, notes)
    else:
        energy, checks = choose_energy(asked, stack, channel, job, notes), (None, None)
    energy = with_reach(energy, asked, stack, channel, job, notes)
    return Settings(energy, Method(asked.solver, asked.step), asked.offset is not None, *checks)


def _energy_and_checks(
    asked: OpenEnergy, crops: list[Raster], stack: Stack, channel: int, job: Job, notes: Notes
) -> tuple[Energy, tuple[Light | None, ResidualCheck | None]]:
    """Choose an energy that has no weight yet, and prepare the checks of its result."""
    asked, seen = _with_outliers(asked, ChannelSample(crops, asked.padding), job, notes)
    trials = Trials.for_request(asked, job)

    def energy_under(noise: str | None, reasons: Notes) -> Energy:
        own = _with_noise(asked, seen, noise)
        if asked.noise is None and seen.scene and seen.profile.sigma:
            reasons.add(
                *seen.profile.sentences, _why_this_noise(own.noise, asked, forced=bool(noise))
            )
        return choose_energy(own, stack, channel, job, reasons, seen, trials)

    energy = energy_under(None, reasons := Notes())
    if not asked.automatic or energy.noise == "impulse" or not seen.scene:
        notes.add(*reasons.sentences)
        return energy, (None, None)
    field = _with_background(seen, energy, stack, channel, job)
    light = Light.of(field.scene, seen.profile, math.prod(stack.shape) // stack.channels)
    if energy.noise == "mixed" and asked.gain is None:
        excess = functools.partial(_excess_of_light, trials, field, light)
        if (unbiased := _with_unbiased_gain(energy, excess)) is not None:
            reasons.add(*_why_this_gain(energy, unbiased))
            energy = unbiased
        elif asked.noise is None and not job.monitor.stopped:
            energy = energy_under("gaussian", reasons := Notes())
    notes.add(*reasons.sentences)
    return energy, (light, ResidualCheck.of(seen.profile))


def _sparing_labels(asked: OpenEnergy, crops: list[Raster], name: str, notes: Notes) -> OpenEnergy:
    """Give a mask or a label image the weight zero, and no frames to draw on."""
    if not looks_like_labels(crops):
        return asked
    _checks.warn(
        f"{name} looks like a mask or a label image, and was left as it is: its values "
        "are no intensities. To smooth it all the same, give a weight."
    )
    notes.add("The values come in flat patches, as labels do, so nothing is smoothed.")
    return replace(
        asked, weight=0.0, noise=asked.noise or "gaussian", temporal=asked.temporal and 0
    )


def _sparing_padding(asked: OpenEnergy, crops: list[Raster], notes: Notes) -> OpenEnergy:
    """Find the value of any padding, unless it was given or nothing is to be smoothed."""
    if not asked.automatic or asked.padding is not None or (value := padding_value(crops)) is None:
        return asked
    notes.add(padding_note(value))
    return replace(asked, padding=value)


def _with_outliers(
    asked: OpenEnergy, raw: ChannelSample, job: Job, notes: Notes
) -> tuple[OpenEnergy, ChannelSample]:
    """Settle whether lone pixels are photons, hot pixels or impulse noise, and clean the sample."""
    photons = "Lone bright pixels lie where the light is, so they are kept as photons."
    crops = _without_outliers(raw, _with_noise(asked, raw), job)
    changed = any(new is not old for new, old in zip(crops, raw.crops, strict=True))
    if changed and asked.outliers is None and follow_the_light(raw.crops, crops):
        notes.add(photons)
        return replace(asked, outliers=math.inf), raw
    seen = replace(raw, crops=[crop for crop in crops if not crop.flat]) if changed else raw
    for crop in seen.crops:  # lone ones have been replaced
        refuse_sentinels(crop, "image")
    if asked.noise is not None or "impulse" not in asked.noises:
        return asked, seen
    if seen.profile.background is not None or not has_impulses(seen.scene):
        return asked, seen
    limit = max(crop.high - crop.low for crop in raw.crops) * _IMPULSE_HEIGHT
    cleaned = _without_outliers(raw, replace(asked, noise="gaussian", outliers=limit), job)
    if follow_the_light(raw.crops, cleaned):
        notes.add(photons)
        return replace(asked, outliers=asked.outliers or math.inf), seen
    notes.add("Outliers are too many to replace one by one, so the noise is taken for impulses.")
    return replace(asked, noise="impulse"), raw


def _with_background(
    seen: ChannelSample, energy: Energy, stack: Stack, channel: int, job: Job
) -> ChannelSample:
    """Widen the sample of a sparse specimen to its field, for judging the light.

    The bias of Anscombe's inverse differs in the dark, which pieces on the specimen leave out.
    """
    if energy.noise != "mixed" or not survey_of(stack, channel).sparse:
        return seen
    crops = sample(stack, channel, snug=False)
    crops = [outliers.without_outliers(crop, energy, job) for crop in crops]
    field = replace(seen, crops=crops, measured=seen.profile)
    return field if field.scene else seen


def _excess_of_light(trials: Trials, seen: ChannelSample, light: Light, energy: Energy) -> float:
    """Return by how much a trial changes the samples' light, over the change that is aimed at."""
    change = MeanChange()
    for crop, result in zip(seen.crops, trials.on_sample(seen, energy), strict=True):
        change.add(crop, result, energy.padding)
    return light.excess(change.value, _AIM * PROMISED, 1)


def _with_unbiased_gain(energy: Energy, excess: Callable[[Energy], float]) -> Energy | None:
    """Correct the gain until the `excess` of light lies between −1 and 1, or return None.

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


def _with_noise(asked: OpenEnergy, seen: ChannelSample, noise: str | None = None) -> OpenEnergy:
    """Fill in a noise that was left open, with a limit for outliers, as one may lie anywhere."""
    if asked.noise is not None:
        return asked
    profile, limit = seen.profile, outliers.SIGMAS
    noise = noise or ("mixed" if profile.gain else "gaussian")
    if noise == "gaussian":
        bright = (
            max((np.nanquantile(crop.values, 0.999) for crop in seen.scene), default=0.0)
            if profile.gain
            else 0.0
        )
        sigma = max(math.sqrt(profile.variance(np.array(bright))), seen.level)
        limit = limit * sigma + tail_allowance(limit, profile.gain)
    return replace(asked, noise=noise, outliers=asked.outliers or limit)


def _without_outliers(raw: ChannelSample, asked: OpenEnergy, job: Job) -> list[Raster]:
    energy = Energy(TotalVariation, asked.noise or "gaussian", 0.0, outliers=asked.outliers)
    if energy.noise == "mixed" and energy.outliers is not None:
        gain, offset = raw.camera(asked.gain, asked.offset)
        energy = replace(energy, gain=gain, offset=offset)
    return [outliers.without_outliers(crop, energy, job) for crop in raw.crops]


def _why_this_noise(noise: str | None, asked: OpenEnergy, forced: bool) -> str:
    if forced:
        cause = (
            "No gain kept the light in trial solves, so the data term is Gaussian, which keeps it"
        )
    elif noise == "mixed":
        cause = "The noise grows with the light, so the data term is that of a camera"
    else:
        cause = "The noise does not grow with the light, so the data term is Gaussian"
    if asked.outliers is not None:
        return f"{cause}."
    return (
        f"{cause}; a lone pixel beyond {outliers.SIGMAS:g} times the noise counts as hot or dead."
    )


def _why_this_gain(measured: Energy, corrected: Energy) -> list[str]:
    if corrected.gain is None or corrected.gain == measured.gain:
        return []
    return [
        f"A trial solve at the measured gain changed the light by over {_AIM * PROMISED:.1%}, so "
        f"the gain is corrected to {figure(corrected.gain)}, and the weight with it."
    ]
