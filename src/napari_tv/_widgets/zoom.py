"""The Zoom widget."""

from __future__ import annotations

import functools
from typing import Any

from magicgui.widgets import CheckBox, Widget
from napari.viewer import Viewer

from .._models.regularising import REGULARISERS
from .._models.zoom import zoom
from .fields import Choice, NumberField, StrengthSlider, format_numbers
from .layers import Source
from .models import named
from .outcome import Outcome, Work
from .panel import Panel
from .strength import strengthened

_SAMPLINGS = {
    "mean": ("Means of their area", "mean: a camera's pixels, or binned ones."),
    "point": ("Point samples", "point: thin slices with gaps between them."),
}


class ZoomPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.isotropic = CheckBox(
            text="Make voxels isotropic", tooltip="As nearly as whole factors can."
        )
        self.factor = NumberField(
            label="Factor", value="2", tooltip="One whole number, or one for each spatial axis."
        )
        self.sampling = Choice(_SAMPLINGS, label="Pixels are", tooltip="How they were recorded.")
        self.model = Choice(named(REGULARISERS), label="Keep", tooltip="What the scene looks like.")
        self.weight = NumberField(
            label="Weight", blank="Auto", tooltip="Larger is smoother. Zero keeps the data exactly."
        )
        self.strength = StrengthSlider(label="Strength", tooltip="It multiplies the weight.")
        controls: list[Widget] = [
            self.isotropic,
            self.factor,
            self.model,
            self.strength,
        ]
        rest: list[Widget] = [self.sampling, self.weight]
        super().__init__(napari_viewer, "zoom", controls, advanced=rest, previewed=0)
        self.isotropic.changed.connect(self.data_changed)

    def work(self, *, axes: str, **shared: Any) -> Work:
        keywords = {
            "factor": "isotropic" if self.isotropic.value else self.factor.number(),
            "weight": self.weight.number(),
            "model": self.model.value,
            "sampling": self.sampling.value,
            "axes": axes,
        }
        return functools.partial(_work, keywords | shared, self.strength.factor)

    def data_changed(self) -> None:
        self.factor.enabled = not self.isotropic.value


def _work(keywords: dict[str, Any], strength: float, source: Source, progress: Any) -> Outcome:
    solve = functools.partial(zoom, source.data, progress=progress)
    keywords = strengthened(solve, keywords, strength)
    result = solve(**keywords)
    factors = [new // old for new, old in zip(result.image.shape, source.data.shape, strict=True)]
    if any(k > 1 for k in factors[source.ndim :]):
        raise ValueError("The last axis holds this layer's colours. Mark it as Colour.")
    finer = source.finer(factors, centred=keywords["sampling"] == "mean")
    weight = format_numbers(result.parameters["weight"])
    note = f"Factors {format_numbers(factors[: source.ndim])}; weight {weight}."
    layers = [finer.image_layer(result.image, "zoomed")]
    return Outcome(layers, keywords | result.parameters, result.report, note)
