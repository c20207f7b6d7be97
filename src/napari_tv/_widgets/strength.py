"""Solving at a multiple of a weight that may have yet to be chosen."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._models.choices import choices_of
from .._solvers.monitor import Progress
from .fields import format_numbers
from .layers import LayerData
from .outcome import Outcome


class Solved(NamedTuple):
    result: Any
    parameters: dict[str, Any]
    """All the keywords that repeat it."""
    plain_weight: Any
    """Before the strength multiplied it."""

    def outcome(self, layers: list[LayerData], *facts: str, **more: Any) -> Outcome:
        """Its note has the `facts`, and the weight."""
        if "weight" in self.parameters:
            facts += (f"weight {format_numbers(self.parameters['weight'])}",)
        note = "; ".join(facts)
        note = f"{note[:1].upper()}{note[1:]}."
        return Outcome(layers, self.parameters, self.result.report, note, **more)


class Order(NamedTuple):
    """A panel's keywords for its function, and the factor of their weight."""

    keywords: dict[str, Any]
    strength: float = 1.0

    def solve(self, function: Callable[..., Any], *arrays: Any, progress: Progress) -> Solved:
        call, keywords = functools.partial(function, *arrays, progress=progress), self.keywords
        if self.strength == 1:
            result = call(**keywords)
            return Solved(result, keywords | result.parameters, result.parameters.get("weight"))
        if keywords.get("weight") is None:
            keywords = keywords | choices_of(functools.partial(call, **keywords))
        result = call(**keywords | {"weight": multiplied(keywords["weight"], self.strength)})
        return Solved(result, keywords | result.parameters, keywords["weight"])


def multiplied(weight: Any, factor: float) -> Any:
    """One weight, or one for each channel. One that will be refused stays as it was typed."""
    return np.multiply(weight, np.where(np.less(weight, 0), 1, factor)).tolist()
