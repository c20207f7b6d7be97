"""The Zoom widget."""

from __future__ import annotations

import functools
from typing import Any

from magicgui.widgets import CheckBox, Widget
from napari.viewer import Viewer

from .._models.regularising import REGULARISERS
from .._models.zoom import zoom
from .._solvers.monitor import Progress
from .fields import Choice, NumberField, StrengthSlider, weight_field
from .layers import Source
from .live_panel import LivePanel
from .models import named
from .outcome import Outcome, Work
from .strength import Order

_SAMPLINGS = {
    "mean": ("Means of their area", "mean: a camera's pixels, or binned ones."),
    "point": ("Point samples", "point: thin slices with gaps between them."),
}


class ZoomPanel(LivePanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.isotropic = CheckBox(
            text="Make voxels isotropic", tooltip="As nearly as whole factors can."
        )
        self.factor = NumberField(
            label="Factor", value="2", tooltip="One whole number, or one for each spatial axis."
        )
        self.sampling = Choice(_SAMPLINGS, label="Pixels are", tooltip="How they were recorded.")
        self.model = Choice(named(REGULARISERS), label="Keep", tooltip="What the scene looks like.")
        self.weight = weight_field("Larger is smoother. Zero keeps the data exactly.")
        self.strength = StrengthSlider()
        controls: list[Widget] = [self.isotropic, self.factor, self.model, self.strength]
        rest: list[Widget] = [self.sampling, self.weight]
        super().__init__(napari_viewer, "zoom", controls, advanced=rest)
        self.isotropic.changed.connect(self.data_changed)

    def work(self, *, axes: str, **shared: Any) -> Work:
        keywords = {
            "factor": "isotropic" if self.isotropic.value else self.factor.number(),
            "weight": self.weight.number(),
            "model": self.model.value,
            "sampling": self.sampling.value,
            "axes": axes,
        }
        return functools.partial(_work, Order(keywords | shared, self.strength.factor))

    def data_changed(self) -> None:
        self.factor.enabled = not self.isotropic.value


def _work(order: Order, source: Source, progress: Progress) -> Outcome:
    solved = order.solve(zoom, source.data, progress=progress)
    image = solved.result.image
    finer = source.enlarged_to(image.shape, order.keywords["sampling"])
    size = " × ".join(map(str, image.shape[: source.ndim]))
    return solved.outcome([finer.image_layer(image, "zoomed")], f"{size} pixels")
