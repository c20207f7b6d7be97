"""The settings of the tight frames, as `inpaint` takes them, and those that it chooses."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _checks
from ..._stacks.job import Job
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack, collapse
from ..._tuning.noise_profile import measure_noise
from .blend_choice import smooth_share
from .filler import Filler
from .frame_models import AUTOMATIC, INTENSITIES, MOST_LEVELS, TIGHT_FRAME_MODELS, FrameSettings
from .tight_frame_filling import fill_by_tight_frame

USUAL_FRAME = "eed"

_TRIAL_TOL, _TRIAL_ITERATIONS = 5e-3, 200
_MOST_BLUR = 8  # pixels; the work grows with its square


def _at_most(most: float, check: Callable[[str, Any], float]) -> Callable[[str, Any], float]:
    def checked(name: str, value: Any) -> float:
        if (number := check(name, value)) > most:
            raise ValueError(f"{name}={number:g} must be at most {most}")
        return number

    return checked


_CHECKS: dict[str, Callable[[str, Any], float]] = dict.fromkeys(INTENSITIES, _checks.positive) | {
    "levels": _at_most(MOST_LEVELS, lambda name, value: _checks.count(name, value, 1)),
    "fall": _at_most(1, _checks.positive),
    "biharmonic": _at_most(1, _checks.not_negative),
    "blur": _at_most(_MOST_BLUR, _checks.not_negative),
}


def owners_of_settings(names: list[str]) -> list[str]:
    """The methods that have all those settings."""
    return [key for key, model in TIGHT_FRAME_MODELS.items() if set(names) <= set(model.settings)]


def read_settings(stack: Stack, model: str, given: dict[str, Any]) -> list[dict[str, float]]:
    """For each channel, those that were given. Those of another model are refused."""
    for name, value in given.items():
        if model not in (owners := owners_of_settings([name])):
            either = " or ".join(map(repr, owners))
            raise ValueError(f"{name}={value} belongs to model={either}, not to {model!r}")
    columns = {name: stack.per_channel(name, value, _CHECKS[name]) for name, value in given.items()}
    return [
        {name: value for name, each in columns.items() if (value := each[c]) is not None}
        for c in range(stack.channels)
    ]


def _completed(given: dict[str, float], rest: FrameSettings, span: float) -> FrameSettings:
    """In shares of the data's range."""
    shares: dict[str, Any] = {k: v / span if k in INTENSITIES else v for k, v in given.items()}
    return rest._replace(**shares)


def automatic_blend(stack: Stack, channel: int, span: float | None, job: Job) -> float:
    """The share of the biharmonic fill, for a call that names no model."""

    def fill(raster: Raster, share: float) -> np.ndarray:
        model, settings = TIGHT_FRAME_MODELS[USUAL_FRAME], AUTOMATIC._replace(biharmonic=share)
        run = job.monitor.trial(_TRIAL_TOL, _TRIAL_ITERATIONS if share < 1 else 0)
        size = span or stack.span(channel)
        return fill_by_tight_frame(
            raster, job, run, model=model, settings=settings, weight=0, span=size
        )

    return smooth_share(stack, channel, fill)


def frame_fillers(
    model: str,
    weights: list[float | None],
    spans: list[float | None],
    given: list[dict[str, float]],
    rest: FrameSettings,
    stack: Stack,
) -> tuple[list[Filler], dict[str, Any]]:
    """Each channel's filler, and the parameters that give them again."""
    fillers, used, method = [], [], TIGHT_FRAME_MODELS[model]
    for c, weight in enumerate(weights):
        span = spans[c] or stack.span(c) or 1.0
        weight = measure_noise(sample(stack, c)).sigma / 2 if weight is None else weight
        own = rest.in_units(span, method.settings) | given[c]
        how: dict[str, Any] = {
            "settings": _completed(own, rest, span),
            "weight": weight,
            "span": span,
        }
        fillers.append(Filler(functools.partial(fill_by_tight_frame, model=method, **how), weight))
        used.append({"weight": weight, "model": model, "data_range": span} | own)
    return fillers, {name: collapse(each[name] for each in used) for name in used[0]}
