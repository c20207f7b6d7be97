"""The Denoise tensors widget in a real napari window."""

import numpy as np
import pytest

import napari_tv as tv
from napari_tv._phantoms import disturb

DIRECTION = np.array([2, 3, 6]) / 7
FIELD = disturb(np.tile(0.2 * np.eye(3) + np.outer(DIRECTION, DIRECTION), (5, 8, 9, 1, 1)), 0.01)
ORDERS = {
    "upper": ([0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]),
    "lower": ([0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]),
    "diagonal": ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]),
}


@pytest.fixture
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("napari-tv", "Denoise tensors")[1]


def world_directions(lines):
    starts, steps = lines.data[:, 0], lines.data[:, 1]
    ends = np.array([lines.data_to_world(point) for point in starts + steps])
    world = ends - [lines.data_to_world(point) for point in starts]
    return world / np.linalg.norm(world, axis=1, keepdims=True)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("x_first", [False, True])
def test_six_components_give_three_layers_that_are_right_in_the_world(
    viewer, panel, run, order, x_first
):
    def components(field):
        return np.moveaxis(field[..., *ORDERS[order]], -1, 0)

    viewer.add_image(components(FIELD), scale=(1, 4, 2, 1), translate=(0, 1, 2, 3))
    panel.order.value, panel.x_first.value, panel.weight.value = order, x_first, "0.05"
    field, anisotropy, lines = run(panel)
    expected = tv.denoise_tensors(FIELD, 0.05, spacing=(4, 2, 1)).image
    np.testing.assert_array_equal(field.data, components(expected))
    np.testing.assert_allclose(anisotropy.data, np.full((5, 8, 9), 1 / np.sqrt(1.52)), atol=0.01)
    for layer in (anisotropy, lines):
        np.testing.assert_allclose(layer.data_to_world((1, 1, 1)), (5, 4, 4))
    assert (abs(world_directions(lines) @ DIRECTION[:: -1 if x_first else 1]) > 0.999).all()


def test_matrix_axes(viewer, panel, run):
    viewer.add_image(FIELD[0], rgb=False, scale=(2, 1, 1, 1))
    assert panel.axes.keywords()["axes"] == "YXMM"
    field, anisotropy, lines = run(panel)
    again = tv.denoise_tensors(FIELD[0], **field.metadata["parameters"])
    np.testing.assert_array_equal(field.data, again.image)
    assert anisotropy.data.shape == field.data.shape
    assert (abs(world_directions(lines)[:, :2] @ [3, 6]) > 0.999 * np.hypot(3, 6)).all()


def test_three_components_that_napari_takes_for_colour(viewer, panel, run):
    viewer.add_image(FIELD[0][..., [1, 1, 2], [1, 2, 2]], rgb=True)
    field, anisotropy, lines = run(panel)
    assert (field.rgb, anisotropy.data.shape, lines.ndim) == (True, (8, 9), 2)


def test_the_sample_and_a_layer_without_tensors(viewer, panel, run):
    viewer.add_image(np.zeros((20, 30)))
    assert run(panel) == []
    assert "Mark two axes as Matrix" in panel.status.value
    viewer.layers.clear()
    viewer.open_sample("napari-tv", "fibres")
    _, anisotropy, lines = run(panel)
    assert anisotropy.data[32, 32] > 0.5 > 0.25 > anisotropy.data[:5, :5].mean()
    assert len(lines.data) == 32 * 32
