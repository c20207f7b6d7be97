"""The regulariser's arguments, as deconvolution, inpainting and zoom take them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .. import _checks
from .._stacks.sampling import sample
from .._stacks.stack import Stack, collapse
from .energy import MODELS, Energy
from .slopes import typical_slope

REGULARISERS = ("tv", "huber", "hessian", "tgv")
_NAMES = ("weight", "model", "weight2", "epsilon")


def read_energies(stack: Stack, model: str, noise: str, **seconds: object) -> list[Energy]:
    """For each channel, an energy that has yet to get its weight."""
    columns = {
        name: stack.per_channel(name, value, _checks.positive) for name, value in seconds.items()
    }
    for name, value in seconds.items():
        if value is not None and (model not in MODELS or MODELS[model].second != name):
            owner = next(each for each in REGULARISERS if MODELS[each].second == name)
            raise ValueError(f"{name}={value} belongs to model={owner!r}, not to {model!r}")
    pairs = zip(columns["weight2"], columns["epsilon"], strict=True)
    return [Energy(model, noise, 0.0, weight2, epsilon) for weight2, epsilon in pairs]


def with_epsilon(energy: Energy, stack: Stack, channel: int) -> Energy:
    """Huber's model takes a typical gradient for a slope, unless it is told otherwise."""
    if energy.model != "huber" or energy.epsilon is not None:
        return energy
    return replace(energy, epsilon=typical_slope(sample(stack, channel)))


def parameters_of(energies: list[Energy], names: Iterable[str] = _NAMES) -> dict[str, Any]:
    """As the keywords that give these energies again."""
    used = {name: collapse(getattr(energy, name) for energy in energies) for name in names}
    return {name: value for name, value in used.items() if value is not None}
