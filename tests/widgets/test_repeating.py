"""A result can be made again: from copied code, from its settings, and from a script."""

import shlex

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QApplication
from support.images import noisy, texture
from typer.testing import CliRunner

import napari_tv as tv
from napari_tv._cli.main import app
from napari_tv._phantoms import disturb
from napari_tv.layers import add_result

F = noisy((2, 20, 24), "poisson")
MOVIE = np.array([np.roll(texture((20, 24)), t, 1) for t in range(5)])
WIDGETS = {  # the data, some settings, and the number and name of the main result
    "Denoise": (F, {"refine": 1}, 0, "image"),
    "Deconvolve": (F, {"psf.emission": "450 600", "background": "", "tol": "0.1"}, 0, "image"),
    "Inpaint": (F, {"missing": "above", "grow": 1}, 0, "image"),
    "Zoom": (F, {"factor": "2 3"}, 0, "image"),
    "Remove stripes": (F, {"angle": "90", "weight": "2", "strength.slider": 4}, 0, "image"),
    "Segment": (F, {"dark": True, "strength.slider": 4}, 0, "labels"),
    "Mumford–Shah": (F, {}, 0, "image"),
    "Mumford–Shah by lifting": (F[0], {"levels": 4, "show_3d": False}, 0, "image"),
    "Denoise tensors": (disturb(np.ones((5, 6, 2, 2)), 0.5), {}, 0, "image"),
    "Optical flow": (MOVIE, {"every": "1"}, 0, "flow"),
    "Stabilise": (MOVIE, {"reference": 2}, 0, "image"),
    "Split background": (MOVIE, {}, 1, "foreground"),
    "Compare": (F[0], {"mode": "solvers", "solvers": ["fista"], "add_layers": True}, 0, "image"),
}


def control(panel, path):
    for name in path.split("."):
        panel = getattr(panel, name)
    return panel


@pytest.mark.parametrize("name", WIDGETS)
def test_copied_code_and_restored_settings(viewer, open_panel, run, name, tmp_path, monkeypatch):
    data, settings, number, field = WIDGETS[name]
    viewer.add_image(data, scale=[1, 1, 0.1, 0.1][-data.ndim :] if data.ndim < 4 else None)
    panel = open_panel(name)
    before = {path: control(panel, path).value for path in settings}
    for path, value in settings.items():
        control(panel, path).value = value
    layer = run(panel)[number]

    def check(found):
        if field == "flow":
            t, y, x = layer.data[:, 0].astype(int).T
            np.testing.assert_allclose(found[t, :, y, x], layer.data[:, 1, 1:], atol=1e-5)
        else:
            np.testing.assert_array_equal(found, layer.data)

    panel.actions.copy_python()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    check(getattr(names["result"], field))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    panel.actions.copy_command()
    done = CliRunner().invoke(app, shlex.split(QApplication.clipboard().text())[1:])
    assert done.exit_code == 0, done.output
    check(tifffile.imread("result.tif"))

    for path, value in before.items():
        control(panel, path).value = value
    panel.tol.value, panel.source.value = "0.5", panel.source.choices[-1]
    panel.actions.restore_button.native.click()
    viewer.reset_view()
    np.testing.assert_array_equal(run(panel)[number].data, layer.data)


def test_a_command_names_the_file_that_the_layer_came_from(viewer, panel, run, tmp_path):
    tifffile.imwrite(path := tmp_path / "a b.tif", F[0])
    viewer.open(path)
    run(panel)
    panel.actions.copy_command()
    assert shlex.split(QApplication.clipboard().text())[2] == str(path)
    del viewer.layers[0]
    panel.actions.copy_python()
    assert "is gone" in panel.status.value


def test_a_script_adds_results_with_the_layers_geometry(viewer):
    source = viewer.add_image(F, scale=(1, 3, 2), translate=(0, 7, 9))
    mask = viewer.add_labels((F == 4).astype(int))
    mended = add_result(viewer, source, tv.inpaint, mask=mask)
    expected = tv.inpaint(F, F == 4, axes="CYX", spacing=(3, 2)).image
    np.testing.assert_array_equal(mended.data, expected)
    for layer in (
        mended,
        add_result(viewer, source, tv.zoom, factor=2),
        add_result(viewer, source, tv.segment),
    ):
        np.testing.assert_allclose(
            layer.extent.world.mean(axis=0), source.extent.world.mean(axis=0)
        )
    arrows = add_result(viewer, viewer.add_image(MOVIE), tv.motion)
    np.testing.assert_allclose(np.median(arrows.data[:, 1], axis=0), (0, 0, 1), atol=0.05)
    with pytest.raises(ValueError, match="must be one of"):
        add_result(viewer, source, np.sqrt)


def test_a_renamed_source_is_still_found(viewer, panel, run):
    source = viewer.add_image(noisy((20, 24)), name="first")
    (result,) = run(panel)
    source.name = "second"
    panel.source.value = viewer.add_image(noisy((20, 24), seed=1), name="first")
    panel.actions.copy_python()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    np.testing.assert_array_equal(names["result"].image, result.data)
    panel.actions.restore()
    assert panel.source.value == source


def test_a_deleted_sources_choices_are_not_forced_on_another_image(viewer, panel, run):
    source = viewer.add_image(noisy((20, 24)))
    run(panel)
    viewer.layers.remove(source)
    panel.source.value = other = viewer.add_image(50 * noisy((20, 24), seed=1), name="other")
    panel.actions.restore()
    assert "is gone" in panel.status.value
    np.testing.assert_array_equal(run(panel)[0].data, tv.denoise(other.data).image)
