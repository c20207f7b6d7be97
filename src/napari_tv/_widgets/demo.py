"""napari with a sample, the Denoise widget and its result."""

from __future__ import annotations

import time
from pathlib import Path

import napari
from qtpy.QtWidgets import QApplication

PLUGIN = "napari-tv"


def show_demo(screenshot: Path | None) -> None:
    """Stay open until the user closes the window, or save a screenshot and close it."""
    viewer = napari.Viewer(title="napari-tv demo")
    viewer.open_sample(PLUGIN, "cells")
    _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")
    panel.run()
    viewer.grid.enabled = True
    viewer.grid.stride = 1
    viewer.layers.events.inserted.connect(lambda: viewer.reset_view(), position="last")
    if screenshot is None:
        napari.run()
        return
    viewer.window.resize(1500, 800)
    while panel.busy:
        QApplication.processEvents()
        time.sleep(0.02)
    if len(viewer.layers) < 2:
        raise RuntimeError(panel.status.value)
    QApplication.processEvents()
    viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    viewer.close()
