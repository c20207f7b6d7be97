import numpy as np
import pytest
from support.images import noisy, rms

import napari_tv as tv
from napari_tv._models.warm import WarmStarts


@pytest.fixture
def shown(qtbot):
    def shown(panel):
        qtbot.waitUntil(lambda: not panel.preview.pending, timeout=120_000)
        assert panel.preview.layer is not None, panel.status.value
        return panel.preview.layer

    return shown


def test_the_slider_solves_the_view_into_one_layer_as_run_then_does(viewer, panel, shown, run):
    source = viewer.add_image(noisy((700, 800)), scale=(2, 2))
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 400, 900), 4
    panel.live.value = True
    first = shown(panel)
    for step in (-8, 3, 5):  # each cancels the one before
        panel.strength.slider.value = step
    assert shown(panel) is first
    assert list(viewer.layers) == [source, first]
    assert (viewer.layers.selection.active, panel.source.choices) == (source, (source,))
    np.testing.assert_allclose(first.extent.world.mean(axis=0), (400, 900), atol=2)
    data, (top, left) = first.data, (first.translate // 2).astype(int)

    run(panel)
    assert len(viewer.layers) == 2
    part = source.data[top : top + data.shape[0], left : left + data.shape[1]]
    assert rms(data, tv.denoise(part, **viewer.layers[-1].metadata["parameters"]).image) < 0.03


def test_it_follows_the_slice_with_a_slab_and_all_channels(viewer, panel, shown):
    viewer.add_image(noisy((2, 30, 20, 24)), scale=(1, 3, 1, 1))
    panel.live.value = True
    shown(panel)
    viewer.dims.set_point(1, 3 * 20)
    assert shown(panel).data.shape == (2, 9, 20, 24)
    assert panel.preview.layer.translate[1] == 3 * 16
    panel.live.value = False
    assert len(viewer.layers) == 1


def test_closing_the_panel_ends_the_preview(viewer, panel, shown, qtbot):
    viewer.add_image(noisy((30, 40)))
    panel.live.value = True
    shown(panel)
    viewer.window.remove_dock_widget(panel.native)
    viewer.scene.camera.zoom *= 3
    qtbot.waitUntil(lambda: len(viewer.layers) == 1)
    assert not panel.live.value


def test_deleting_or_switching_layers_during_a_preview_does_no_harm(viewer, panel, shown):
    other = viewer.add_image(noisy((30, 40)))
    panel.source.value = doomed = viewer.add_image(noisy((600, 600)))
    panel.live.value = True
    viewer.layers.remove(doomed)
    viewer.reset_view()
    assert shown(panel).data.shape == other.data.shape
    viewer.layers.remove(panel.preview.layer)
    panel.strength.slider.value = 4
    assert shown(panel) in viewer.layers


@pytest.mark.parametrize(
    ("name", "sample"),
    [
        ("Deconvolve", "blurred_cells"),
        ("Inpaint", "scratched"),
        ("Zoom", "coarse_shapes"),
        ("Segment", "crowd"),
        ("Mumford–Shah", "shapes"),
        ("Denoise tensors", "fibres"),
    ],
)
def test_other_widgets_preview_a_part_of_their_sample(viewer, open_panel, shown, name, sample):
    viewer.open_sample("napari-tv", sample)
    panel = open_panel(name)
    viewer.reset_view()
    viewer.scene.camera.zoom *= 8
    panel.live.value = True
    part, whole = (np.ptp(each.extent.world, axis=0) for each in (shown(panel), panel.source.value))
    assert 0 < part[-2] < whole[-2] / 2
    assert panel.status.value.startswith("Preview. Converged")


@pytest.mark.parametrize("model", ["tv", "hessian", "tgv"])
def test_a_warm_start_saves_iterations_and_finds_the_same(model):
    f = noisy((60, 70))
    with WarmStarts().in_use():
        first = tv.denoise(f, 2, model=model).image
        kept, warm = first.copy(), tv.denoise(f, 2.2, model=model)
    cold = tv.denoise(f, 2.2, model=model)
    assert warm.report.iterations < cold.report.iterations
    assert warm.report.energy == pytest.approx(cold.report.energy, rel=1e-3)
    np.testing.assert_array_equal(first, kept)


def test_opening_a_panel_compiles_in_the_background_and_says_so(viewer, open_panel, qtbot):
    viewer.add_image(noisy((90, 90)))
    panel, said = open_panel("Denoise"), []
    panel.status.say = lambda text, say=panel.status.say: said.append(text) or say(text)
    qtbot.waitUntil(lambda: len(said) == 2, timeout=60_000)
    assert said[0].startswith("Compiling")
    assert (said[1], len(viewer.layers), panel.busy) == ("", 1, False)
