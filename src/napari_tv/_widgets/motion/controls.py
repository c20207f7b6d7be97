"""What the panels for motion share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..fields import Choice, StrengthSlider, weight_field
from ..strength import Order

_MODELS = {
    "tv-l1": ("Separate objects", "tv-l1: the flow may jump at their edges."),
    "horn-schunck": ("A smooth sheet", "horn-schunck: the flow is smooth everywhere."),
    "normal": ("Each pixel alone", "normal: only the motion across edges, for tiny steps."),
    "drift": ("The whole field", "drift: each frame is only shifted, and cells keep moving."),
}


def require_time(axes: str) -> None:
    if "T" not in axes:
        raise ValueError("This needs a time lapse. Mark one axis as Time.")


class FlowControls:
    def __init__(self, models: Iterable[str]) -> None:
        entries = {model: _MODELS[model] for model in models}
        self.model = Choice(entries, label="What moves", tooltip="How smooth the motion is.")
        self.weight, self.strength = weight_field("Larger is more rigid."), StrengthSlider()
        self.model.changed.connect(self._model_changed)

    def order(self, keywords: dict[str, Any]) -> Order:
        if self.model.value == "normal":
            return Order({"model": "normal"} | keywords)
        own = {"model": self.model.value, "weight": self.weight.number()}
        return Order(own | keywords, self.strength.factor)

    def _model_changed(self) -> None:
        self.weight.enabled = self.strength.enabled = self.model.value != "normal"
