import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A window costs seconds for each test, so only the Denoise panel is left to `make test`."""
    for item in items:
        if "viewer" in item.fixturenames and item.path.name != "test_denoise_panel.py":
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def viewer(qtbot):
    import napari
    from napari.settings import get_settings

    # napari would open it at the size of the last, and so tie each test to those before.
    get_settings().application.first_time = True
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-tv", "Denoise")[1]


@pytest.fixture
def run(qtbot, viewer):
    """Click Run, wait for the end, and return the new layers."""

    def run(panel):
        before = len(viewer.layers)
        panel.run_button.native.click()
        qtbot.waitUntil(lambda: not panel.busy, timeout=120_000)
        return list(viewer.layers)[before:]

    return run


@pytest.fixture
def open_panel(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-tv", name)[1]


@pytest.fixture
def settle(qtbot):
    """Let Qt lay out and draw the window.

    A change of size climbs the nested layouts over several passes of the event loop, and one pass
    that redraws can outlast any single wait. So this counts passes.
    """

    def settle():
        for _ in range(20):
            qtbot.wait(5)

    return settle
