"""The panel that every task's widget is built on."""

from __future__ import annotations

import dataclasses
import functools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFileDialog

from .._solvers.monitor import Progress
from .._solvers.report import Report
from .._stacks.arrays import is_lazy
from .._tiles.running import PendingReport
from . import files
from .axes_editor import AxesEditor
from .fields import Choice, Form, LayerChoice, Message, NumberField, Row
from .layers import LayerData, Source, full_data
from .worker import Worker

METADATA_VERSION = 1

_POLL_MILLISECONDS = 30
_BACKENDS = {
    "auto": ("Automatic", "The GPU if there is one that works."),
    "cpu": ("CPU", "All cores of the processor."),
    "gpu": ("GPU", "An NVIDIA card, through CuPy."),
}

_VERBS = {"optical_flow": "find the flow", "mumford_shah": "segment"}

_log = logging.getLogger("napari_tv")


@dataclasses.dataclass(frozen=True)
class Outcome:
    layers: list[LayerData]
    parameters: dict[str, Any]
    report: Report | None
    note: str = ""
    settled: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Choices for the panel to fill in."""
    inputs: dict[str, str] = dataclasses.field(default_factory=dict)
    """The name of the layer that gave each further array argument."""
    function: str = ""
    """What was called, if not the panel's own function."""


Work: TypeAlias = Callable[[Source, Progress], Outcome]
"""What runs off the GUI thread. It must not refer to the panel, which may be closed meanwhile."""


class Panel(Container[Any]):
    """Choose a layer, check its axes, run a solving function, and add its result as layers.

    A task passes its function's name and its controls, and defines `work`.
    """

    def __init__(
        self,
        viewer: Viewer,
        function: str,
        controls: Sequence[Widget],
        axes: AxesEditor | None = None,
    ) -> None:
        self._viewer, self._function = viewer, function
        self._watched: Image | None = None
        self._running: tuple[Worker, str] | None = None
        self._lazy: Layer | None = None

        self.source = LayerChoice(viewer, Image, label="Image", tooltip="The layer to work on.")
        self.axes = AxesEditor() if axes is None else axes
        self.tol = NumberField(
            label="Tolerance",
            value="0.001",
            tooltip="Stop once the energy is within this share of its minimum.",
        )
        self.backend = Choice(_BACKENDS, label="Compute on")
        self.run_button = PushButton(text="Run")
        self.stop_button = PushButton(text="Stop", tooltip="End now and keep the result so far.")
        self.save_button = PushButton(
            text="Save to OME-Zarr…", tooltip="Solve all of the lazy result, and write it to disk."
        )
        self.progress = ProgressBar(value=0, max=100)
        self.status = Message()
        sections = [
            Form([self.source]),
            self.axes,
            Form([*controls, self.tol, self.backend]),
            Row([self.run_button, self.stop_button]),
        ]
        super().__init__(
            widgets=[*sections, self.save_button, self.progress, self.status], labels=False
        )

        self.min_width = 50 * self.native.fontMetrics().averageCharWidth()
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.run_button.clicked.connect(self.run)
        self.save_button.clicked.connect(self._ask_to_save)
        self.stop_button.clicked.connect(self.stop)
        if (active := viewer.layers.selection.active) in self.source.choices:
            self.source.value = active
        self.source.changed.connect(self._source_changed)
        self.axes.changed.connect(self.data_changed)
        self._source_changed()
        self.describe_axes()
        self._update_buttons()

    def work(self, *, axes: str, **shared: Any) -> Work:
        """The task as its controls now stand, given the keywords that all functions share."""
        raise NotImplementedError

    def finished(self, outcome: Outcome) -> None:
        """Called after a solve that was not stopped."""

    def polled(self) -> None:
        """Called many times a second during a solve, and once after it."""

    def data_changed(self) -> None:
        """Called at the start, and when there is another image or its axes are changed."""

    @property
    def busy(self) -> bool:
        return self._running is not None

    def chosen_image(self) -> Image:
        if self.source.value is None:
            raise ValueError("There is no image. Open one, or try File > Open Sample.")
        return self.source.value

    def run(self) -> None:
        if self.busy:
            return
        try:
            source = Source.of(self.chosen_image())
            shared = {"tol": self.tol.number(), "backend": self.backend.value}
            work = self.work(**self.axes.keywords(), **shared)
        except ValueError as error:
            self.show_error(error)
            return
        self._start(functools.partial(work, source), source.name)
        self.status.say("Starting. The first run of each model compiles it.")

    def save(self, path: Path) -> None:
        """The lazy result that is selected, or else this panel's last."""
        active = self._viewer.layers.selection.active
        ours = active is not None and "napari_tv" in active.metadata and is_lazy(full_data(active))
        picture = files.picture_of(active if ours else self._lazy)
        self._start(lambda told: Outcome([], {}, None, files.save(picture, path, told)), "")

    def _ask_to_save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(
            self.native, "Save to OME-Zarr", "result.ome.zarr", "OME-Zarr (*.zarr)"
        )
        if name:
            self.save(Path(name))

    def _start(self, work: Callable[[Progress], Outcome], source: str) -> None:
        worker = Worker(work)
        self.native.destroyed.connect(worker.stop)
        self._running = worker, source
        self._timer.start(_POLL_MILLISECONDS)
        self._update_buttons()

    def stop(self) -> None:
        if self._running is not None:
            self._running[0].stop()
            self.status.say("Stopping…")

    def _poll(self) -> None:
        if self._running is None:
            return
        worker, source = self._running
        done = worker.outcome.done()
        self.polled()
        if done:
            self._timer.stop()
            self.native.destroyed.disconnect(worker.stop)
            self._running = None
            self._update_buttons()
            try:
                self._deliver(worker.outcome.result(), source, worker.stopping)
            except StopIteration:
                self.status.say("Stopped.")
            except Exception as error:
                self.show_error(error)
        elif worker.latest is not None and not worker.stopping:
            share, gap = worker.latest
            self.progress.value = round(100 * share)
            self.status.say(f"Solving{_closeness(gap)}." if share else "Preparing…")

    def _deliver(self, outcome: Outcome, source: str, stopped: bool) -> None:
        report = outcome.report
        for data, keywords, kind in outcome.layers:
            metadata = {
                "napari_tv": METADATA_VERSION,
                "function": outcome.function or self._function,
                "source": source,
                "inputs": dict(outcome.inputs),
                "parameters": dict(outcome.parameters),
                "axes": outcome.parameters["axes"],
                "report": report and dataclasses.asdict(report),
            } | keywords.get("metadata", {})
            layer = Layer.create(data, keywords | {"metadata": metadata}, kind)
            self._viewer.add_layer(layer)
            if kind in ("image", "labels") and is_lazy(full_data(layer)):
                self._lazy = layer
        self._update_buttons()
        if not stopped and outcome.parameters:
            self.finished(outcome)
        if report is None:
            self.status.say(f"{'Stopped. ' * stopped}{outcome.note}")
            return
        if isinstance(report, PendingReport):
            self.status.say(f"In {report.tiles} tiles, solved as you look at them. {outcome.note}")
            return
        ending = "Converged" if report.converged else "Stopped" if stopped else "Did not converge"
        cost = f"{report.iterations} iterations, {report.seconds:.2g} s, {report.backend.upper()}"
        cost += f", in {report.tiles} tiles to fit in memory" * bool(report.tiles)
        text = f"{ending}{_closeness(report.gap)} ({cost}). {outcome.note}"
        self.status.say(text.strip(), alarm=not (report.converged or stopped))

    def show_error(self, error: Exception) -> None:
        text = str(error)
        if not isinstance(error, ValueError | TypeError | MemoryError | OSError):
            _log.error("%s failed", self._function, exc_info=error)
            text = f"{type(error).__name__}: {text}"
        verb = _VERBS.get(self._function, self._function.replace("_", " "))
        self.status.say(f"Cannot {verb}: {text}", alarm=True)

    def _update_buttons(self) -> None:
        self.run_button.enabled = not self.busy
        self.stop_button.enabled = self.progress.visible = self.busy
        self.save_button.visible, self.save_button.enabled = self._lazy is not None, not self.busy
        self.progress.value = 0

    def _source_changed(self) -> None:
        """The list is refilled whenever layers come and go. Only a new choice resets the axes."""
        layer = self.source.value
        if layer == self._watched:
            return
        for watched, action in ((self._watched, "disconnect"), (layer, "connect")):
            if watched is not None:
                for name in ("data", "axis_labels"):
                    getattr(getattr(watched.events, name), action)(self.describe_axes)
                for name in ("scale", "units", "affine"):
                    getattr(getattr(watched.events, name), action)(self._scale_changed)
        self._watched = layer
        self.describe_axes()

    def describe_axes(self) -> None:
        self.axes.describe(self._watched)
        self.data_changed()

    def _scale_changed(self) -> None:
        self.axes.update_voxels(self._watched)


def _closeness(gap: float | None) -> str:
    return "" if gap is None or gap >= 1 else f": within {100 * gap:.2g} % of the optimum"
