"""Estimating flows under one model, in the user's units and order of axes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._solvers.monitor import Run
from ..._stacks.job import Job
from ..._stacks.raster import Raster, Units
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._tuning.noise_profile import measure_noise
from .flow_models import FlowModel
from .matching import match
from .normal_flow import normal_flow
from .one_level import Constrained, HornSchunck, linearised, solve_one_level, squared_slopes
from .textures import FAINT, FAINTER, Level, Noise, pyramid

_PASSED = 0.3  # of white noise, that counts as detail
_SAMPLED_PIXELS = 2**16
_VANISHING = 1e-6  # of the range: a smaller gradient is rounding


@dataclass(frozen=True)
class View:
    """A raster, made ready to be matched."""

    raster: Raster
    levels: list[Level]


@dataclass(frozen=True)
class Tracker:
    model: FlowModel
    weight: float
    noise: Noise
    job: Job
    propagating: bool = False

    @classmethod
    def of(
        cls,
        model: FlowModel,
        stack: Stack,
        channel: int,
        job: Job,
        weight: float | None,
        sigma: float | None = None,
        propagating: bool = False,
    ) -> Tracker:
        """`stack` shows the noise, and the contrast that an open weight follows."""
        raster = next((raster for raster in stack.stored_rasters(channel) if not raster.flat), None)
        if not model.weighted or raster is None:
            return cls(model, weight or 0.0, Noise(sigma or 0.0), job, propagating)
        raster = raster.on(job.backend)
        if model.one_level:
            weight = (
                model.clean_weight * _mean_squared_slope(raster, job) if weight is None else weight
            )
            return cls(model, weight, Noise(), job)

        def contrast(noise: Noise) -> float:
            return pyramid(raster, noise, job, 1)[0].contrast * raster.units.unit

        if sigma is None:
            sigma = _noise_level(
                sample(stack, channel, _SAMPLED_PIXELS) or [raster.in_main_memory()]
            )
        share = min(_PASSED * sigma / contrast(Noise()), 1 / math.sqrt(len(raster.values))) ** 2
        noise = Noise(sigma, share * len(raster.values))
        if weight is None:
            weight = (model.clean_weight + model.noise_weight * noise.share) * contrast(
                noise
            ) ** model.degree
        return cls(model, weight, noise, job, propagating)

    def view(self, raster: Raster) -> View:
        if not self.model.coarse_to_fine or raster.flat:
            return View(raster, [])
        faint = FAINTER if self.propagating else FAINT
        return View(raster, pyramid(raster, self.noise, self.job, faint=faint))

    def flow(self, reference: View, moving: View, shift: np.ndarray | None = None) -> np.ndarray:
        """Along the rasters' axes, starting from a constant `shift`. It is one part of the job."""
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
        if not self.model.one_level:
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


def _mean_squared_slope(raster: Raster, job: Job) -> float:
    grid, span = raster.grid, raster.high - raster.low
    f = job.backend.upload(
        raster.units.to_work(raster.values, job.work_dtype), grid, job.work_dtype
    )
    slope, _ = linearised(job.backend, grid, [f, f], raster.units.unit / span)
    return job.backend.total(squared_slopes(grid.plain, slope))[0] / math.prod(grid.shape) * span**2


def _noise_level(crops: list[Raster]) -> float:
    """In the bright parts. A grain smoother than any camera's belongs to the scene."""
    noise = measure_noise(crops)
    bright = np.quantile(
        np.concatenate([crop.values.ravel()[::5] for crop in crops], dtype=float), 0.9
    )
    return float(np.sqrt(noise.variance(bright)) * np.clip((0.8 - noise.correlation) / 0.15, 0, 1))
