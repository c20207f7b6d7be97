"""Estimating flows under one model, in the user's units and order of axes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._backend.kernels.flow import normal_flow
from ..._stacks.frame import Frame, Units
from ..._stacks.job import Job
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..choosing.noise_profile import measure_noise
from .matching import match
from .textures import Level, Noise, pyramid

SMOOTH_MODELS = ("tv-l1", "horn-schunck")
FLOW_MODELS = (*SMOOTH_MODELS, "normal")

_WEIGHTS = {"tv-l1": (0.8, 0.1), "horn-schunck": (0.5, 2.5)}
"""For a texture of unit size: if it is clean, and what is added if it is all noise."""

_PASSED = 0.3  # of white noise, that counts as detail
_SAMPLED_PIXELS = 2**16
_VANISHING = 1e-6  # of the range: a smaller gradient is rounding


@dataclass(frozen=True)
class View:
    """A frame, made ready to be matched."""

    frame: Frame
    levels: list[Level]


@dataclass(frozen=True)
class Tracker:
    model: str
    weight: float
    noise: Noise
    job: Job

    @classmethod
    def of(
        cls,
        model: str,
        stack: Stack,
        channel: int,
        job: Job,
        weight: float | None,
        sigma: float | None = None,
    ) -> Tracker:
        """`stack` shows the noise, and the contrast that an open weight follows."""
        crops = [] if model == "normal" else sample(stack, channel, _SAMPLED_PIXELS)
        frame = next((frame for frame in stack.frames(channel) if not frame.flat), None)
        if model == "normal" or frame is None:
            return cls(model, weight or 0.0, Noise(sigma or 0.0), job)

        def contrast(noise: Noise) -> float:
            return pyramid(frame, noise, job, 1)[0].contrast * frame.units.unit

        sigma = _noise_level(crops or [frame]) if sigma is None else sigma
        share = min(_PASSED * sigma / contrast(Noise()), 1 / math.sqrt(len(frame.values))) ** 2
        noise = Noise(sigma, share * len(frame.values))
        if weight is None:
            clean, noisy = _WEIGHTS[model]
            weight = (clean + noisy * noise.share) * contrast(noise) ** _degree(model)
        return cls(model, weight, noise, job)

    def view(self, frame: Frame) -> View:
        return View(
            frame,
            [] if self.model == "normal" or frame.flat else pyramid(frame, self.noise, self.job),
        )

    def flow(self, reference: View, moving: View, shift: np.ndarray | None = None) -> np.ndarray:
        """Along the frames' axes, starting from a constant `shift`. It is one part of the job."""
        grid = reference.frame.grid
        with self.job.monitor.part(1) as run:
            if self.model == "normal":
                return self._normal(reference.frame, moving.frame)
            idle = reference is moving or not self.job.monitor.keep_going()
            if idle or not (reference.levels and moving.levels):
                return np.zeros((len(grid.shape), *grid.shape), np.float32)
            contrast = reference.levels[0].contrast * reference.frame.units.unit
            weight = float(np.clip(self.weight / contrast ** _degree(self.model), 1e-4, 1e6))
            shift = np.zeros(len(grid.shape)) if shift is None else shift
            robust = self.model == "tv-l1"
            return match(
                reference.levels, moving.levels, weight, robust, shift, self.job, run, self.weight
            )

    def _normal(self, reference: Frame, moving: Frame) -> np.ndarray:
        backend, grid, dtype = self.job.backend, reference.grid, self.job.work_dtype
        low, high = min(reference.low, moving.low), max(reference.high, moving.high)
        units, flow = Units.suited_to(low, high), backend.zeros((len(grid.shape),), grid, dtype)
        pair = (
            backend.upload(units.to_work(a.values, dtype), grid, dtype) for a in (reference, moving)
        )
        backend.run([normal_flow(grid, flow, *pair, _VANISHING * (high - low) / units.unit)])
        return backend.download(flow)


def _noise_level(crops: list[Frame]) -> float:
    """In the bright parts. A grain smoother than any camera's belongs to the scene."""
    noise = measure_noise(crops)
    bright = np.quantile(
        np.concatenate([crop.values.ravel()[::5] for crop in crops], dtype=float), 0.9
    )
    return float(np.sqrt(noise.variance(bright)) * np.clip((0.8 - noise.correlation) / 0.15, 0, 1))


def _degree(model: str) -> int:
    return 1 if model == "tv-l1" else 2
