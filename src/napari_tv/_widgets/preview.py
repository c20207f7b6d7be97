"""Solving the region in view into one layer, again whenever a control or the view changes."""

from __future__ import annotations

import functools
import math
from concurrent import futures
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QTimer

from .. import _checks
from .._models.warm import WarmStarts
from .._solvers.monitor import Progress
from .._stacks.arrays import is_lazy
from . import region
from .fields import PREVIEW_MARK
from .layers import LayerData, Source
from .outcome import Outcome, Work
from .worker import Worker

if TYPE_CHECKING:
    from .panel import Panel

_CHOICES = (
    "model",
    "noise",
    "gain",
    "offset",
    "epsilon",
    "means",
    "background",
    "smoothness",
    "data_range",
)
_CHOOSE_ON_ALL = 2**25  # pixels; on more, choices are made on the region
_SETTLE_MILLISECONDS = 120
_PATIENCE_SECONDS = 0.025  # a solve this quick is drawn together with the slider that asked for it


@dataclass
class _Memory:
    """What stays valid while only the strength changes."""

    settings: object
    chosen: dict[str, Any] | None = None
    region: region.Region = ()
    part: Source | None = None
    starts: WarmStarts = field(default_factory=WarmStarts)


class Preview:
    def __init__(self, panel: Panel, viewer: Any, number: int) -> None:
        """It shows the layer of that `number` among a task's results."""
        self._panel, self._viewer, self._number = panel, viewer, number
        self._worker: Worker | None = None
        self._memory, self._asked = _Memory(None), object()
        self.layer: Layer | None = None
        self._opened = False
        self._settle = QTimer(panel.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self.request)
        viewer.scene.camera.events.connect(self.request_soon)
        viewer.dims.events.connect(self.request_soon)

    @property
    def pending(self) -> bool:
        return self._worker is not None or self._settle.isActive()

    def request_soon(self) -> None:
        """Once the view has come to rest, or the typing has."""
        try:
            if self._panel.live.value:
                self._settle.start(_SETTLE_MILLISECONDS)
        except RuntimeError:  # the panel has been closed
            pass

    def request(self) -> None:
        panel = self._panel
        self._opened |= panel.native.isVisible()
        if self._opened and not panel.native.isVisible():  # napari keeps a closed panel alive
            panel.live.value = False
        if not panel.live.value or panel.busy:
            return
        try:
            layer, strength = panel.chosen_image(), panel.strength_factor
            seen = region.for_preview(self._viewer, layer, panel.axes.letters())
            settings = layer, id(layer.data), panel.settings(strength=False)
            if (settings, strength, seen) == self._asked:
                return
            if settings != self._memory.settings:
                self._memory = _Memory(settings)
            memory, choosing = self._memory, self._memory.chosen is None
            work = panel.planned(**{"tol": 0, "max_iter": 0} if choosing else memory.chosen or {})
        except ValueError as error:
            panel.show_error(error)
            return
        self._cancel()
        self._asked = None if choosing else (settings, strength, seen)
        source = Source.of(layer)
        if choosing:
            task = functools.partial(_choose, work, source, seen, strength)
            self._worker = Worker(task, panel.native, functools.partial(self._ended, memory))
            panel.status.say("Preview: choosing settings…")
            return
        solve = functools.partial(_solve, memory, work, source, seen)
        self._worker = Worker(solve, panel.native, functools.partial(self._ended, memory))
        if futures.wait([self._worker.outcome], _PATIENCE_SECONDS).done:
            self._ended(memory, self._worker)

    def clear(self) -> None:
        self._cancel()
        self._settle.stop()
        self._memory, self._asked = _Memory(None), None
        if self.layer in self._viewer.layers:
            self._viewer.layers.remove(self.layer)
        self.layer = None

    def _cancel(self) -> None:
        if self._worker is not None:
            self._worker.stop()
        self._worker = None

    def _ended(self, memory: _Memory, worker: Worker) -> None:
        if worker is not self._worker:
            return
        self._worker = None
        try:
            outcome = worker.outcome.result()
            if memory.chosen is None:
                memory.chosen = outcome
                self.request()
                return
            self._show(outcome.layers[self._number])
            self._panel.status.say(f"Preview. {outcome.summary(False)}")
        except Exception as error:
            self._panel.show_error(error)

    def _show(self, made: LayerData) -> None:
        data, keywords, kind = made
        layers, shown = self._viewer.layers, self.layer
        place = [keywords[name] for name in ("scale", "translate")]
        if shown is not None and shown in layers:
            if shown.metadata[PREVIEW_MARK] == (keywords["name"], data.ndim):
                if not np.array_equal([shown.scale, shown.translate], place):
                    shown.scale, shown.translate = place
                shown.data = data
                return
            layers.remove(shown)
        marked = {"name": "preview", "metadata": {PREVIEW_MARK: (keywords["name"], data.ndim)}}
        selected, self.layer = list(layers.selection), Layer.create(data, keywords | marked, kind)
        self._viewer.add_layer(self.layer)
        layers.selection = set(selected)


def _choose(
    work: Work, source: Source, seen: region.Region, strength: float, told: Progress
) -> dict[str, Any]:
    """On the whole image, so that Run will give what the preview shows."""
    small = math.prod(source.data.shape) <= _CHOOSE_ON_ALL and not is_lazy(source.data)
    with _checks.quietly():
        used = work(source if small else source.cropped(seen), told).parameters
    chosen = {name: used[name] for name in _CHOICES if name in used}
    return chosen | {"weight": np.divide(used["weight"], strength).tolist()}


def _solve(
    memory: _Memory, work: Work, source: Source, seen: region.Region, told: Progress
) -> Outcome:
    if (part := memory.part) is None or memory.region != seen:
        part = source.cropped(seen)
        memory.part, memory.region, memory.starts = part, seen, WarmStarts()
    with _checks.quietly(), memory.starts.in_use():
        return work(replace(part, looks=source.looks), told)
