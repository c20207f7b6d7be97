"""The Stabilise widget."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from magicgui.widgets import SpinBox
from napari.viewer import Viewer

from ..._solvers.monitor import Progress
from ..._stacks.arrays import is_lazy
from ..._stacks.movie import Movie
from ..._tasks.stabilize.lazy_frames import warped_lazily
from ..._tasks.stabilize.shift_table import shift_table
from ..._tasks.stabilize.stabilize import STABILIZING_MODELS, WHOLE_FIELD, stabilize
from ..._tasks.warp.warp import warp
from ..controls.axes_editor import AxesEditor
from ..controls.flow_controls import FlowControls, require_time
from ..controls.shift_view import ShiftView
from ..controls.table_export import TableExport
from ..layers.arrows import components_first
from ..layers.axis_guess import guess_movie_axes
from ..layers.source import Source, full_data
from ..outcome import Outcome, Work
from ..task_call import Solved, TaskCall
from .panel import Panel


class StabilizePanel(Panel):
    verb = "stabilise"

    def __init__(self, napari_viewer: Viewer) -> None:
        self.reference = SpinBox(
            label="To frame", max=10**6, tooltip="The others are moved on to it."
        )
        self.channel = SpinBox(label="By channel", tooltip="The others move with it.")
        self.flow = flow = FlowControls(dict.fromkeys((*WHOLE_FIELD, *STABILIZING_MODELS)))
        controls = [self.reference, self.channel, flow.model, flow.strength]
        self._led: list[Solved] = []
        axes = AxesEditor(guess=guess_movie_axes)
        super().__init__(napari_viewer, "stabilize", controls, axes, advanced=[flow.weight])
        self.shifts, self.export = ShiftView(), TableExport(self._table, self.status)
        for widget in (self.shifts, self.export):
            self.insert(self.index(self.actions), widget)
        self.actions.watch(self._show_shifts)

    def work(self, *, axes: str, **shared: Any) -> Work:
        require_time(axes)
        own = {"reference": self.reference.value, "channel": self.channel.value * ("C" in axes)}
        call = _Call(stabilize, *self.flow.keywords_and_strength(own | shared | {"axes": axes}))
        images, image, leader = self.images(), self.chosen_image(), self.source.value
        if image is images[0]:
            self._led = []
        if len(images) < 2 or full_data(image).shape != full_data(leader).shape:
            return call
        return _Together(
            stabilize, call.keywords, call.strength, leader=Source.of(leader), led=self._led
        )

    def data_changed(self) -> None:
        self.channel.visible = "C" in self.axes.letters()

    def _table(self) -> tuple[str, dict[str, np.ndarray]] | None:
        layer = self.actions.result
        if layer is None or not (columns := layer.metadata.get("shifts")):
            return None
        return f"{layer.name} shifts", {name: np.array(each) for name, each in columns.items()}

    def _show_shifts(self) -> None:
        self.export.refresh()
        self.shifts.visible = (found := self._table()) is not None
        if found is not None:
            self.shifts.show_table(found[1], self.viewer.theme)


class _Call(TaskCall):
    def outcome(self, solved: Solved, source: Source, progress: Progress) -> Outcome:
        layers = [source.image_layer(solved.result.image, "stabilised")]
        if (shifts := self.shifts(solved)) is None:
            return solved.outcome(layers)
        furthest = np.linalg.norm(solved.result.shifts, axis=1).max()
        note = f"The field had moved by up to {furthest:.1f} pixels."
        return replace(solved.outcome(layers, arrays={"shifts": shifts}), note=note)

    def shifts(self, solved: Solved) -> dict[str, list[Any]] | None:
        table = shift_table(solved.result, self.keywords["axes"])
        return None if table is None else {name: each.tolist() for name, each in table.items()}


@dataclass(frozen=True, kw_only=True)
class _Together(_Call):
    """Layers that are one movie's channels all move as their `leader`, and so stay in register."""

    leader: Source
    led: list[Solved]
    """The leader's result, once the first of the layers has asked for it."""

    def __call__(self, source: Source, progress: Progress) -> Outcome:
        if not self.led:
            self.led.append(self.solved(self.leader, progress))
        if source.name == self.leader.name:
            return self.outcome(self.led[0], source, progress)
        axes = self.keywords["axes"]
        moves = self.led[0].result.flow
        flow = components_first(moves, axes.replace("C", ""))
        if is_lazy(source.data):
            moved = warped_lazily(Movie(source.data, axes, None), moves)
        else:
            moved = warp(source.data, flow, axes=axes)
        arrays: dict[str, Any] = {"flow": flow, "shifts": self.shifts(self.led[0])}
        note = f"Moved with “{self.leader.name}”."
        layers = [source.image_layer(moved, "stabilised")]
        return Outcome(layers, {"axes": axes}, None, note, arrays=arrays, function="warp")
