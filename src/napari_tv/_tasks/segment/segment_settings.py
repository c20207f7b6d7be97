"""The settings of a segmentation, for one channel."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks


def _flag_or_size(name: str, value: Any) -> float:
    return bool(value) if isinstance(value, bool | np.bool_) else _checks.not_negative(name, value)


CHECKS: dict[str, Any] = {
    "weight": _checks.not_negative,
    "dark": _checks.flag,
    "flatten": _flag_or_size,
    "padding": _checks.number,
    "diameter": _checks.positive,
    "min_size": _checks.not_negative,
    "fill_holes": _flag_or_size,
}
"""For each argument of `segment` that may differ from channel to channel, but for `means`."""

OF_OBJECTS = "diameter", "min_size", "fill_holes"


@dataclass(frozen=True)
class Settings:
    """The arguments of `segment`. None is what is yet to be chosen, and afterwards what is off."""

    means: np.ndarray | None = None
    """Of shape `(phases, samples)`."""
    weight: float | None = None
    dark: bool | None = None
    flatten: float | None = None
    padding: float | None = None
    diameter: float | None = None
    min_size: float | None = None
    fill_holes: float | None = None


def rise(values: np.ndarray, means: np.ndarray) -> np.ndarray:
    """How far each pixel stands out from phase 0, as a share of how far the other phases do."""
    step = means[1:].mean(axis=0) - means[0]
    step = step / (size := np.abs(step).max() or 1.0)
    dtype = np.result_type(values.dtype, np.float32)
    shares = zip(values, means[0], step / (step.dot(step) or 1) / size, strict=True)
    parts = ((v - dtype.type(mean)) * dtype.type(k) for v, mean, k in shares)
    return np.asarray(functools.reduce(np.add, parts), dtype)


def is_dark(means: np.ndarray) -> bool:
    """Whether the other phases are darker than phase 0."""
    return bool(means[1:].mean() < means[0].mean())
