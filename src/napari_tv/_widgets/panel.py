"""The panel that every task's widget is built on."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, ProgressBar, PushButton, Widget
from napari.layers import Image, Layer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from .._solvers.report import Report
from .axes_editor import AxesEditor
from .fields import Choice, Form, Message, NumberField, Row, keep_narrow
from .layers import LayerData, Source
from .worker import Worker

METADATA_VERSION = 1

_POLL_MILLISECONDS = 30
_BACKENDS = {
    "auto": ("Automatic", "The GPU if there is one that works."),
    "cpu": ("CPU", "All cores of the processor."),
    "gpu": ("GPU", "An NVIDIA card, through CuPy."),
}

_log = logging.getLogger("napari_tv")


class Panel(Container[Any]):
    """Choose a layer, check its axes, run a solving function, and add its result as layers.

    A task passes its function and its controls, and defines `keywords` and `layers`.
    """

    def __init__(
        self, viewer: Viewer, function: Callable[..., Any], controls: Sequence[Widget]
    ) -> None:
        self._viewer, self._function = viewer, function
        self._watched: Image | None = None
        self._running: tuple[Worker, Source, dict[str, Any]] | None = None

        self.source = ComboBox(label="Image", choices=self._images, tooltip="The layer to work on.")
        keep_narrow(self.source)
        self.axes = AxesEditor()
        self.tol = NumberField(
            label="Tolerance",
            value="0.001",
            tooltip="Stop once the energy is proved to be within this share of its minimum.",
        )
        self.backend = Choice(_BACKENDS, label="Compute on")
        self.run_button = PushButton(text="Run")
        self.stop_button = PushButton(text="Stop", tooltip="End now and keep the result so far.")
        self.progress = ProgressBar(value=0, max=100)
        self.status = Message()
        sections = [
            Form([self.source]),
            self.axes,
            Form([*controls, self.tol, self.backend]),
            Row([self.run_button, self.stop_button]),
        ]
        super().__init__(widgets=[*sections, self.progress, self.status], labels=False)

        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.run_button.clicked.connect(self.run)
        self.stop_button.clicked.connect(self.stop)
        if (active := viewer.layers.selection.active) in self.source.choices:
            self.source.value = active
        self.source.changed.connect(self._source_changed)
        self._source_changed()
        self._update_buttons()

    def keywords(self) -> dict[str, Any]:
        """The task's keywords for its function, from its controls."""
        raise NotImplementedError

    def layers(self, result: Any, source: Source) -> list[LayerData]:
        """The layers that show a result."""
        raise NotImplementedError

    def choices(self, result: Any) -> str:
        """A sentence on what was chosen from the data."""
        return ""

    @property
    def busy(self) -> bool:
        return self._running is not None

    def run(self) -> None:
        if self.busy:
            return
        try:
            if self.source.value is None:
                raise ValueError("There is no image. Open one, or try File > Open Sample.")
            source = Source.of(self.source.value)
            shared = {"tol": self.tol.number(), "backend": self.backend.value}
            options = self.keywords() | self.axes.keywords() | shared
        except ValueError as error:
            self._show_error(error)
            return
        function = self._function  # the thread must not keep the panel alive
        worker = Worker(lambda progress: function(source.data, progress=progress, **options))
        self.native.destroyed.connect(worker.stop)
        self._running = worker, source, options
        self.status.say("Starting. The first run of each model compiles it.")
        self._timer.start(_POLL_MILLISECONDS)
        self._update_buttons()

    def stop(self) -> None:
        if self._running is not None:
            self._running[0].stop()
            self.status.say("Stopping…")

    def _poll(self) -> None:
        if self._running is None:
            return
        worker, source, options = self._running
        if worker.outcome.done():
            self._timer.stop()
            self.native.destroyed.disconnect(worker.stop)
            self._running = None
            self._update_buttons()
            try:
                self._deliver(worker.outcome.result(), source, options, worker.stopping)
            except Exception as error:
                self._show_error(error)
        elif worker.latest is not None and not worker.stopping:
            done, gap = worker.latest
            self.progress.value = round(100 * done)
            self.status.say(f"Solving{_closeness(gap)}." if done else "Preparing…")

    def _deliver(self, result: Any, source: Source, options: dict[str, Any], stopped: bool) -> None:
        report: Report = result.report
        for data, keywords, kind in self.layers(result, source):
            metadata = {
                "napari_tv": METADATA_VERSION,
                "function": self._function.__name__,
                "source": source.name,
                "parameters": {
                    k: v for k, v in (options | result.parameters).items() if v is not None
                },
                "report": dataclasses.asdict(report),
            }
            self._viewer.add_layer(Layer.create(data, keywords | {"metadata": metadata}, kind))
        ending = "Converged" if report.converged else "Stopped" if stopped else "Did not converge"
        cost = f"{report.iterations} iterations, {report.seconds:.2g} s, {report.backend.upper()}"
        text = f"{ending}{_closeness(report.gap)} ({cost}). {self.choices(result)}"
        self.status.say(text.strip(), alarm=not (report.converged or stopped))

    def _show_error(self, error: Exception) -> None:
        text = str(error)
        if not isinstance(error, ValueError | TypeError | MemoryError):
            _log.error("%s failed", self._function.__name__, exc_info=error)
            text = f"{type(error).__name__}: {text}"
        self.status.say(f"Cannot {self._function.__name__.replace('_', ' ')}: {text}", alarm=True)

    def _update_buttons(self) -> None:
        self.run_button.enabled = not self.busy
        self.stop_button.enabled = self.progress.visible = self.busy
        self.progress.value = 0

    def _images(self, box: Widget) -> list[tuple[str, Image]]:
        return [(layer.name, layer) for layer in self._viewer.layers if isinstance(layer, Image)]

    def _source_changed(self) -> None:
        """The list is refilled whenever layers come and go. Only a new choice resets the axes."""
        layer = self.source.value
        if layer == self._watched:
            return
        for watched, action in ((self._watched, "disconnect"), (layer, "connect")):
            if watched is not None:
                for name in ("data", "axis_labels"):
                    getattr(getattr(watched.events, name), action)(self._data_changed)
                for name in ("scale", "units", "affine"):
                    getattr(getattr(watched.events, name), action)(self._scale_changed)
        self._watched = layer
        self._data_changed()

    def _data_changed(self) -> None:
        self.axes.describe(self._watched)

    def _scale_changed(self) -> None:
        self.axes.update_voxels(self._watched)


def _closeness(gap: float | None) -> str:
    return "" if gap is None or gap >= 1 else f": within {100 * gap:.2g} % of the optimum"
