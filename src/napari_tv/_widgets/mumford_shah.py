"""The Mumford–Shah widget."""

from __future__ import annotations

import functools
import math
from typing import Any

from magicgui.widgets import CheckBox
from napari.viewer import Viewer

from .._models.mumford_shah import mumford_shah
from .fields import Choice, NumberField, Row, StrengthSlider, format_numbers
from .layers import Source
from .outcome import Outcome, Work
from .panel import Panel
from .strength import strengthened

_SMOOTHNESS = {
    math.inf: ("Constant", "The Potts model: each region has one value."),
    500.0: ("Nearly constant", "smoothness=500: a cartoon."),
    20.0: ("Smooth", "smoothness=20: shading is kept."),
    "other": ("Other…", "Type the smoothness."),
}


class MumfordShahPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.regions = Choice(_SMOOTHNESS, label="Regions are", tooltip="Between the edges.")
        self.smoothness = NumberField(label="Smoothness", value="100", tooltip="Larger is flatter.")
        self.weight = NumberField(label="Weight", blank="Auto", tooltip="Larger gives fewer edges.")
        self.strength = StrengthSlider(label="Strength", tooltip="It multiplies the weight.")
        self.add = {
            name: CheckBox(text=name.capitalize(), value=name != "cartoon")
            for name in ("edges", "cartoon", "regions")
        }
        extras = Row(list(self.add.values()), label="Also add")
        controls = [self.regions, self.smoothness, self.strength, extras]
        super().__init__(
            napari_viewer, "mumford_shah", controls, advanced=[self.weight], previewed=0
        )
        self.regions.changed.connect(self.data_changed)

    def work(self, *, axes: str, **shared: Any) -> Work:
        typed = self.regions.value == "other"
        smoothness = self.smoothness.number() if typed else self.regions.value
        keywords = {"weight": self.weight.number(), "smoothness": smoothness, "axes": axes}
        wanted = {name for name, box in self.add.items() if box.value}
        return functools.partial(_work, keywords | shared, self.strength.factor, wanted)

    def data_changed(self) -> None:
        self.smoothness.visible = self.regions.value == "other"


def _work(
    keywords: dict[str, Any], strength: float, wanted: set[str], source: Source, progress: Any
) -> Outcome:
    solve = functools.partial(mumford_shah, source.data, progress=progress)
    keywords, axes = strengthened(solve, keywords, strength), keywords["axes"]
    result = solve(**keywords)
    layers = [source.image_layer(result.image, "piecewise")]
    if "cartoon" in wanted:
        layers.append(source.image_layer(result.cartoon, "cartoon"))
    if "regions" in wanted:
        layers.append(source.grey_layer(result.labels, axes, "regions", "labels", opacity=0.25))
    if "edges" in wanted:
        looks: dict[str, Any] = {"colormap": "yellow", "blending": "additive"}
        layers.append(
            source.grey_layer(result.edges, axes, "edges", contrast_limits=(0, 1), **looks)
        )
    note = f"Weight {format_numbers(result.parameters['weight'])}."
    return Outcome(layers, keywords | result.parameters, result.report, note)
