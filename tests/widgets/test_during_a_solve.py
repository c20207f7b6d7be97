"""What a user may do while a solve is running."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from qtpy.QtCore import QObject
from support.images import noisy, rms

from napari_tv._widgets.worker import Worker


def solving():
    return any(thread.name == "napari-tv solve" for thread in threading.enumerate())


@pytest.fixture
def started(qtbot, viewer, panel):
    """A panel in the middle of a solve that would take minutes."""
    viewer.add_image(noisy((2000, 2000)), scale=(2, 2))
    panel.weight.value, panel.tol.value = "1", "0"
    panel.run_button.native.click()
    qtbot.waitUntil(lambda: panel.status.value.startswith("Solving"), timeout=60_000)
    return panel


def test_stop_keeps_the_result_so_far(qtbot, viewer, started):
    assert started.progress.visible
    assert not started.run_button.enabled
    started.stop_button.native.click()
    qtbot.waitUntil(lambda: not started.busy, timeout=30_000)
    source, layer = viewer.layers
    assert 0 < layer.metadata["report"]["iterations"] < 50_000
    assert rms(layer.data, source.data) == pytest.approx(1, rel=0.1)
    assert started.status.value.startswith("Stopped")
    assert started.run_button.enabled


def test_deleting_the_source_does_no_harm(qtbot, viewer, started):
    viewer.layers.clear()
    started.stop()
    qtbot.waitUntil(lambda: not started.busy, timeout=30_000)
    np.testing.assert_array_equal(viewer.layers[0].scale, (2, 2))


def test_switching_to_another_image_does_no_harm(qtbot, viewer, started):
    source = viewer.layers[0]
    started.source.value = other = viewer.add_image(noisy((9, 11)), name="other")
    started.stop()
    qtbot.waitUntil(lambda: not started.busy, timeout=30_000)
    result = viewer.layers[-1]
    assert (result.metadata["source"], result.data.shape) == (source.name, source.data.shape)
    np.testing.assert_array_equal(result.scale, (2, 2))
    assert started.source.value == other


def test_closing_the_viewer_ends_the_solve(qtbot, viewer, started):
    viewer.close()
    qtbot.waitUntil(lambda: not solving(), timeout=30_000)
    qtbot.wait(100)
    assert len(viewer.layers) == 0


PRELUDE = """
import time, napari, numba, numpy as np
from qtpy.QtWidgets import QApplication
viewer = napari.Viewer()
viewer.add_image(np.random.default_rng(0).random((8, 700, 700), np.float32))
panel = viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")[1]
panel.weight.value, panel.tol.value = "0.1", "0"
panel.run()
while not panel.status.value.startswith("Solving"):
    QApplication.processEvents()
    time.sleep(0.01)
"""
SCROLL = """
viewer.add_labels(np.random.default_rng(0).integers(0, 99, (8, 700, 700), np.int32))
for step in range(24):
    viewer.dims.set_current_step(0, step % 8)
    QApplication.processEvents()
print(numba.threading_layer(), panel.busy)
"""


def test_scrolling_labels_under_workqueue_and_then_leaving_python_mid_solve():
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    command = [sys.executable, "-c", PRELUDE + SCROLL]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.split()) == (0, ["workqueue", "True"]), done.stderr
    assert "Traceback" not in done.stderr


def test_a_result_on_its_way_to_a_deleted_panel_is_dropped(qtbot):
    owner, ended = QObject(), []
    worker = Worker(lambda progress: 1, owner, ended.append)
    for thread in threading.enumerate():
        if thread.name == "napari-tv solve":
            thread.join()
    del owner
    qtbot.wait(20)
    assert (worker.outcome.result(), ended) == (1, [])
