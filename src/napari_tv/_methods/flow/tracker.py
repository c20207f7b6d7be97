"""Estimating flows under one model, in the user's units and order of axes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._measurements.padding import padded
from ..._runner.job import Job
from ..._solvers.monitor import Run
from ..._stacks.extremes import refuse_sentinels
from ..._stacks.raster import Raster, Units
from ..._stacks.stack import Stack
from ..._stacks.survey import survey_of
from ..._stacks.wild_pixels import without_hot_pixels
from ..cover import Cover
from .flow_models import FlowModel
from .matching import match
from .normal_flow import normal_flow
from .one_level import Constrained, HornSchunck, linearised, solve_one_level
from .specimen_contrast import specimen_power, static_padding, texture_contrast
from .textures import FAINT, FAINTER, Level, Noise, pyramid

_PASSED = 0.3  # of white noise, that counts as detail
_VANISHING = 1e-6  # of the range: a smaller gradient is rounding


@dataclass(frozen=True)
class View:
    """A raster, made ready to be matched."""

    raster: Raster
    levels: list[Level]


@dataclass(frozen=True)
class FlowSettings:
    model: FlowModel
    weight: float
    sigma: float
    noise: Noise | None
    """What that noise means for the reference, if it has been measured."""
    propagating: bool

    def on(self, reference: Stack, channel: int, job: Job) -> FlowSettings:
        """Return the settings with the `noise` of that reference, unless they have one."""
        if self.noise is not None or not self.model.coarse_to_fine:
            return self
        return replace(self, noise=noise_in(reference, channel, self.sigma, job))


def first_with_detail(stack: Stack, channel: int, job: Job) -> Raster | None:
    """Return a channel's first raster that is not constant, where the backend works."""
    return next(
        (own.on(job.backend) for own in stack.stored_rasters(channel) if not own.flat), None
    )


def noise_in(stack: Stack, channel: int, sigma: float, job: Job) -> Noise:
    """Measure the share that a noise of that size has in the power of a channel's finest detail."""
    if (raster := first_with_detail(stack, channel, job)) is None:
        return Noise(sigma)
    survey = None if stack.on_gpu else survey_of(stack, channel)
    usual, grain = (survey.usual_range, survey.empty) if survey else (Noise().usual_range, False)
    raster = without_hot_pixels(raster, usual)
    refuse_sentinels(raster, stack.name)
    samples, specimen = len(raster.values), specimen_power(stack, channel, raster, job)
    contrast = texture_contrast(raster, Noise(), job) * math.sqrt(specimen)
    share = min(_PASSED * sigma / contrast, 1 / math.sqrt(samples)) ** 2 * samples
    return Noise(sigma, share, specimen, usual, static_padding(stack, channel), grain)


class Tracker:
    def __init__(self, settings: FlowSettings, job: Job) -> None:
        self.model, self.weight, self.job = settings.model, settings.weight, job
        self.noise = settings.noise or Noise(settings.sigma)
        self.propagating = settings.propagating

    def view(self, raster: Raster) -> View:
        if not self.model.coarse_to_fine or raster.flat:
            return View(raster, [])
        faint = FAINTER if self.propagating else FAINT
        raster = without_hot_pixels(raster, self.noise.usual_range)  # they would hold it still
        refuse_sentinels(raster, "the image")
        outside = padded(raster.values, self.noise.padding)[0] if self._padded(raster) else None
        if outside is not None and (plane := outside.reshape(-1, *outside.shape[-2:]).all(0)).any():
            raster = Cover.of(plane).over(raster).on(self.job.backend)
        return View(raster, pyramid(raster, self.noise, self.job, faint=faint))

    def _padded(self, raster: Raster) -> bool:
        return self.noise.padding is not None and len(raster.grid.shape) > 1

    def flow(self, reference: View, moving: View, shift: np.ndarray | None = None) -> np.ndarray:
        """Find the flow along the rasters' axes, starting from a constant `shift`.

        It is one part of the job.
        """
        grid = reference.raster.grid
        with self.job.monitor.part(1) as run:
            if not self.model.coarse_to_fine:
                return self._on_one_level(reference.raster, moving.raster, run)
            idle = reference is moving or not self.job.monitor.keep_going()
            if idle or not (reference.levels and moving.levels):
                return np.zeros((len(grid.shape), *grid.shape), np.float32)
            contrast = reference.levels[0].contrast * reference.raster.units.unit
            weight = float(np.clip(self.weight / contrast**self.model.degree, 1e-4, 1e6))
            shift = np.zeros(len(grid.shape)) if shift is None else shift
            robust = self.model.degree == 1
            flow = match(
                reference.levels,
                moving.levels,
                weight,
                robust,
                shift,
                self.job,
                run,
                self.weight,
                self.propagating,
            )
            return reference.raster.fetch(flow)

    def _on_one_level(self, reference: Raster, moving: Raster, run: Run) -> np.ndarray:
        backend, grid, dtype = self.job.backend, reference.grid, self.job.work_dtype
        low, high = min(reference.low, moving.low), max(reference.high, moving.high)
        units, span = Units.suited_to(low, high), high - low or 1.0
        pair = [
            backend.upload(units.to_work(a.values, dtype), grid, dtype) for a in (reference, moving)
        ]
        if not self.model.linear_system:
            flow = backend.zeros((len(grid.shape),), grid, dtype)
            backend.run([normal_flow(grid, flow, *pair, _VANISHING * span / units.unit)])
            return reference.fetch(flow)
        equation = linearised(backend, grid, pair, units.unit / span)
        system: HornSchunck | Constrained = Constrained(*equation, _VANISHING)
        if self.model.weighted:  # a weight of zero would leave the system singular
            system = HornSchunck(*equation, max(self.weight / span / span, _VANISHING**2))
        unit = span**self.model.degree
        return reference.fetch(
            solve_one_level(backend, grid, system, run, self.job.monitor.tol, unit)
        )
