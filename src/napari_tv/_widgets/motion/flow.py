"""The Optical flow widget."""

from __future__ import annotations

import functools
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Image
from napari.viewer import Viewer

from ..._models.motion.flow import motion, optical_flow
from ..._models.motion.tracker import FLOW_MODELS
from ..._models.motion.warping import warp
from ..._solvers.monitor import Progress
from ..axes_editor import AxesEditor
from ..axis_guess import guess_axes, guess_movie_axes
from ..fields import Choice, LayerChoice, NumberField
from ..forms import Row
from ..layers import Source
from ..live_panel import LivePanel
from ..outcome import Outcome, Work
from ..strength import Order
from .arrows import Field, components_first
from .controls import FlowControls

_COLOURS = {
    "direction": ("Direction", "Red is to the right."),
    "speed": ("Speed", "Yellow is fast."),
}
_EXTRAS = {
    "speed": "An image of the motion's length.",
    "registered": "The later image, moved back on to the earlier one.",
}


class FlowPanel(LivePanel):
    previewed = -1

    def __init__(self, napari_viewer: Viewer) -> None:
        self.moving = LayerChoice(
            napari_viewer,
            Image,
            blank="Its next frame",
            label="Against",
            tooltip="Arrows lead from the image to this.",
        )
        self.flow = flow = FlowControls(FLOW_MODELS)
        self.colour = Choice(_COLOURS, label="Colour by", tooltip="What the arrows' colours tell.")
        self.every = NumberField(label="Arrow every", blank="Auto", tooltip="So many pixels.")
        self.add = {k: CheckBox(text=k.capitalize(), tooltip=text) for k, text in _EXTRAS.items()}
        extras = Row(list(self.add.values()), label="Also add")
        controls = [self.moving, flow.model, flow.strength, self.colour, extras]
        axes, rest = AxesEditor(guess=self._guess), [flow.weight, self.every]
        super().__init__(napari_viewer, "optical_flow", controls, axes, advanced=rest)
        self.moving.changed.connect(self.describe_axes)

    def work(self, *, axes: str, **shared: Any) -> Work:
        if self.moving.value is None and "T" not in axes:
            raise ValueError("Mark one axis as Time, or choose a second layer to compare with.")
        if self.moving.value == self.source.value:
            raise ValueError("Choose another layer to compare with.")
        moving = self.moving.value and Source.of(self.moving.value)
        arrows = self.colour.value, self.every.whole_number() or 0
        wanted = {name for name, box in self.add.items() if box.value}
        order = self.flow.order(shared | {"axes": axes})
        return functools.partial(_work, order, moving, arrows, wanted)

    def frames_ahead(self) -> int:
        return int(self.moving.value is None)

    def _guess(self, layer: Image) -> str:
        return guess_movie_axes(layer) if self.moving.value is None else guess_axes(layer)


def _work(
    order: Order,
    moving: Source | None,
    arrows: tuple[str, int],
    wanted: set[str],
    source: Source,
    progress: Progress,
) -> Outcome:
    axes = order.keywords["axes"]
    if moving is None:
        solved = order.solve(motion, source.data, progress=progress)
        flow, names = components_first(solved.result.flow, axes), {}
        later = source.array[*[slice(None)] * axes.index("T"), 1:]
    else:
        later = moving.cropped(source.region).data if source.region else moving.data
        solved = order.solve(optical_flow, source.data, later, progress=progress)
        flow, names = solved.result.flow, {"moving": moving.name}
    field, layers = Field(flow, axes, order.keywords["spacing"]), []
    if "registered" in wanted:
        data, looks, kind = source.image_layer(warp(later, flow, axes=axes), "registered")
        layers.append((data, looks | {"name": f"{(moving or source).name} registered"}, kind))
    if "speed" in wanted:
        layers.append(field.speed_layer(source))
    layers.append(field.arrow_layer(source, *arrows, progress))
    note = f"arrows are drawn {layers[-1][1]['length']:g} times as long as the motion"
    function = "motion" if moving is None else "optical_flow"
    return solved.outcome(layers, note, inputs=names, function=function)
