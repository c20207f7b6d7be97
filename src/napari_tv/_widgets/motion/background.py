"""The Split background widget."""

from __future__ import annotations

import functools
from typing import Any

from napari.viewer import Viewer

from ..._models.motion.background import split_background
from ..._solvers.monitor import Progress
from ..axes_editor import AxesEditor
from ..axis_guess import guess_movie_axes
from ..fields import NumberField, format_numbers
from ..layers import Source
from ..outcome import Outcome, Work
from ..panel import Panel
from ..strength import Order
from .controls import require_time


class BackgroundPanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.rank = NumberField(
            label="Rank", blank="Auto", tooltip="How many patterns the background is mixed from."
        )
        axes = AxesEditor(guess=guess_movie_axes)
        super().__init__(napari_viewer, "split_background", [self.rank], axes)

    def work(self, *, axes: str, **shared: Any) -> Work:
        require_time(axes)
        keywords = {"rank": self.rank.whole_number(), "axes": axes}
        return functools.partial(_work, Order(keywords | shared))


def _work(order: Order, source: Source, progress: Progress) -> Outcome:
    solved = order.solve(split_background, source.data, progress=progress)
    layers = [
        source.image_layer(solved.result.background, "background"),
        source.signed_layer(solved.result.foreground, "foreground"),
    ]
    return solved.outcome(layers, f"rank {format_numbers(solved.parameters['rank'])}")
