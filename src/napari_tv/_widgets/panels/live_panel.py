"""A panel with a live preview."""

from __future__ import annotations

from typing import Any, ClassVar

from magicgui.widgets import CheckBox

from ..layer_runs import LayerRun
from ..preview.live_preview import Preview
from .panel import Panel


class LivePanel(Panel):
    previewed: ClassVar[int] = 0
    """Which of the task's layers is shown."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.live = CheckBox(text="Live preview", tooltip="Solve what is in view as you go.")
        self.previews: list[Preview] = []
        super().__init__(*arguments, **options)
        self.insert(self.index(self.buttons), self.live)
        self.previews.append(self._new_preview())
        self.images_changed()

    @property
    def preview(self) -> Preview:
        return self.previews[0]

    def images_changed(self) -> None:
        """Each selected layer has a preview of its own."""
        super().images_changed()
        while 0 < len(self.previews) < len(self.images()):
            self.previews.append(self._new_preview())
        for each in self.previews:
            each.request_soon()

    def _new_preview(self) -> Preview:
        return Preview(self, self.live, self.previewed, self._context, len(self.previews))

    def frames_ahead(self) -> int:
        """How many time points after the current one its result depends on."""
        return 0

    def frames_around(self, chosen: dict[str, Any]) -> int:
        """How many more it draws on to each side, under the parameters that were `chosen`."""
        return 0

    def planes_around(self) -> int:
        """How many slices to each side of the current one its result depends on."""
        return 4

    def start(self, runs: list[LayerRun]) -> None:
        self.live.value = False
        super().start(runs)

    def update_buttons(self) -> None:
        super().update_buttons()
        self.live.enabled = not self.busy

    def _context(self, chosen: dict[str, Any]) -> tuple[int, int, int]:
        return self.frames_ahead(), self.planes_around(), self.frames_around(chosen)
