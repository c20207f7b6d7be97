"""The Stabilise widget."""

from __future__ import annotations

import functools
from typing import Any

from magicgui.widgets import SpinBox
from napari.viewer import Viewer

from ..._models.motion.stabilize import STABILIZING_MODELS, stabilize
from ..._solvers.monitor import Progress
from ..axes_editor import AxesEditor
from ..axis_guess import guess_movie_axes
from ..layers import Source
from ..outcome import Outcome, Work
from ..panel import Panel
from ..strength import Order
from .controls import FlowControls, require_time


class StabilizePanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.reference = SpinBox(
            label="To frame", max=10**6, tooltip="The others are moved on to it."
        )
        self.channel = SpinBox(label="By channel", tooltip="The others move with it.")
        self.flow = flow = FlowControls(STABILIZING_MODELS)
        controls = [self.reference, self.channel, flow.model, flow.strength]
        axes = AxesEditor(guess=guess_movie_axes)
        super().__init__(napari_viewer, "stabilize", controls, axes, advanced=[flow.weight])

    def work(self, *, axes: str, **shared: Any) -> Work:
        require_time(axes)
        own = {"reference": self.reference.value, "channel": self.channel.value * ("C" in axes)}
        return functools.partial(_work, self.flow.order(own | shared | {"axes": axes}))

    def data_changed(self) -> None:
        self.channel.visible = "C" in self.axes.letters()


def _work(order: Order, source: Source, progress: Progress) -> Outcome:
    solved = order.solve(stabilize, source.data, progress=progress)
    return solved.outcome([source.image_layer(solved.result.image, "stabilised")])
