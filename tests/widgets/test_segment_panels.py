import numpy as np
import pytest
from support.images import noisy

import napari_tv as tv


def test_objects_lie_over_the_source_with_their_features(viewer, open_panel, run):
    (source,) = viewer.open_sample("napari-tv", "crowd")
    source.translate = (3, 4)
    panel = open_panel("Segment")
    panel.objects.value = panel.memberships.value = True
    panel.strength.slider.value = 8
    memberships, objects = run(panel)
    assert (
        objects.metadata["parameters"]["weight"] == 2 * tv.segment(source.data).parameters["weight"]
    )
    again = tv.segment(source.data, **objects.metadata["parameters"])
    np.testing.assert_array_equal(objects.data, again.labels)
    np.testing.assert_array_equal(memberships.data, again.membership)
    for layer in (objects, memberships):
        np.testing.assert_allclose(layer.extent.world[:, -2:], source.extent.world)
    row = objects.features.set_index("index").loc[7]
    assert row["area"] == pytest.approx((objects.data == 7).sum() * 0.32**2)
    assert row["mean_intensity"] == pytest.approx(source.data[objects.data == 7].mean())


@pytest.mark.parametrize(
    ("shape", "axes", "expected"),
    [
        ((20, 24, 3), "YXS", (20, 24)),
        ((2, 20, 24), "SYX", (20, 24)),
        ((5, 2, 20, 24), "ZSYX", (5, 2, 20, 24)),
    ],
)
def test_painted_scribbles_pin_their_pixels(viewer, open_panel, run, shape, axes, expected):
    viewer.add_image(noisy(shape), rgb=axes[-1] == "S")
    panel = open_panel("Segment")
    for row, letter in zip(panel.axes, axes, strict=True):
        row.role.value = letter
    panel.new_scribbles.native.click()
    marks = viewer.layers[-1].data
    marks[..., 0, :3], marks[..., 9, :3], marks[..., 19, :3] = 3, 1, 2
    (phases,) = run(panel)
    assert phases.data.shape == expected
    np.testing.assert_array_equal(phases.data[marks > 0], marks[marks > 0] - 1)
    assert phases.metadata["inputs"] == {"scribbles": viewer.layers[1].name}


def test_strokes_that_do_not_teach_correct_only_their_place(viewer, open_panel, run):
    f = np.random.default_rng(0).normal(0, 0.03, (40, 120))
    f[10:30, 10:30] += 1
    f[10:30, 50:70] += 0.4
    f[10:30, 90:110] += 0.4
    viewer.add_image(f)
    panel = open_panel("Segment")
    (unmarked,) = run(panel)
    panel.new_scribbles.native.click()
    marks = viewer.layers[-1].data
    marks[:3], marks[15:25, 15:25], marks[10:30, 90:110] = 1, 2, 1
    assert not run(panel)[0].data[20, 60]
    panel.teach.value = False
    (corrected,) = run(panel)
    assert corrected.data[20, [20, 60, 100]].tolist() == [1, 1, 0]
    assert corrected.metadata["parameters"]["means"] == unmarked.metadata["parameters"]["means"]


def test_mumford_shah_adds_its_four_layers(viewer, open_panel, run):
    (source,) = viewer.open_sample("napari-tv", "shapes")
    panel = open_panel("Mumford–Shah")
    panel.regions.value, panel.add["cartoon"].value = "other", True
    layers = run(panel)
    result = tv.mumford_shah(source.data, smoothness=100)
    for layer, name in zip(layers, ("image", "cartoon", "labels", "edges"), strict=True):
        np.testing.assert_array_equal(layer.data, getattr(result, name))


def test_the_lifted_volume_stands_over_the_image(viewer, open_panel, run):
    source = viewer.add_image(noisy((2, 10, 12)), scale=(1, 2, 2), translate=(0, 5, 7))
    panel = open_panel("Mumford–Shah by lifting")
    panel.levels.value = 4
    image, volume = run(panel)
    np.testing.assert_array_equal(image.data, tv.lift(source.data, levels=4, axes="CYX").image)
    assert (volume.rendering, volume.iso_threshold, volume.visible) == ("iso", 0.5, True)
    np.testing.assert_allclose(volume.extent.world[:, 1:], source.extent.world)
    assert 0 < volume.extent.world[0, 0] < volume.extent.world[1, 0] < 24
    assert viewer.dims.displayed == (0, 2, 3)


def test_lifting_shows_its_memory_and_refuses_what_cannot_fit(viewer, open_panel, run):
    viewer.add_image(np.zeros((2000, 2000), np.uint8))
    panel = open_panel("Mumford–Shah by lifting")
    panel.levels.value = 256
    needed = panel.memory.value.split(" of ")[0]
    assert needed.endswith("GB")
    assert not run(panel)
    assert f"needs {needed}" in panel.status.value
