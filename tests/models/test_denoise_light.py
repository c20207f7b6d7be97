"""The light of things, resampled noise, and the check of a denoised result."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from support import light
from support.guards import CELLS, check_guard, rng
from support.images import jpeg, rms

import napari_tv as tv
from napari_tv._methods.restoring import weight_search

CHOICE = "_methods.restoring.energy_choice."


def test_dim_cells_keep_their_light(monkeypatch):
    notes = []

    def denoise(image, original=tv.denoise):
        notes.extend((result := original(image)).report.notes)
        return result

    monkeypatch.setattr(tv, "denoise", denoise)
    guard = CHOICE + "with_light_given_back", lambda energy, *_: energy
    case = lambda: (np.mean([light.dim_cells("analogue", k) for k in (0, 1)]) > 0.8, notes)  # noqa: E731
    check_guard((guard, case, "a second solve gives back contrast"), monkeypatch)


def test_faint_spots_get_their_light_back_though_the_dimmest_regain_little():
    assert light.spots(100, 13) > 0.85


def test_a_weak_transient_keeps_its_height(monkeypatch):
    assert light.transient(0.3, 0) > 0.85
    monkeypatch.setattr("napari_tv._tasks.denoise.frame_fusion.give_back_own_light", lambda *_: 0)
    assert light.transient(0.3, 0) < 0.8


def half_shifted(image):
    return tv.warp(image, np.full((2, *image.shape), 0.5), counts=True)


@pytest.mark.parametrize("photons", [3, 12])
@pytest.mark.parametrize(
    "change",
    [
        lambda image: ndimage.zoom(image[64:192, 64:192], 2),
        lambda image: tv.zoom(image[64:192, 64:192], 2, 0.01).image,
        lambda image: ndimage.rotate(image, 20, order=1, reshape=False, mode="reflect"),
        half_shifted,
        lambda image: jpeg(image, 75),
    ],
    ids=["enlarged", "zoom", "turned", "stabilised", "JPEG"],
)
def test_resampled_noise_is_removed_as_well_as_by_the_best_blur(change, photons, request):
    scene, gain = 0.3 + photons * CELLS, 150 / photons
    image, truth = change(rng(1).normal(8 + gain * rng().poisson(scene))), 8 + gain * scene
    truth = truth if "JPEG" in request.node.name else change(truth)
    best = min(rms(ndimage.gaussian_filter(image, s), truth) for s in np.geomspace(1, 8, 16))
    assert rms(tv.denoise(image).image, truth) < best * 10 ** (0.3 / 20)


TEXTURE = ndimage.gaussian_filter(data.camera()[100:292, 150:342] * 1.0, 0.8)
NOISY = rng().normal(TEXTURE, 5)


@pytest.fixture
def misled(monkeypatch):
    """Make the search for the weight end thirty times too high."""
    monkeypatch.setattr(weight_search, "minimise", lambda cost, guess, _: (30 * guess, 0.0))


def test_a_weight_that_takes_more_than_noise_is_chosen_again(misled):
    result = tv.denoise(NOISY, model="tv", refine=0)
    assert rms(result.image, TEXTURE) < 10
    assert "so the weight is divided by" in result.report.notes[-1]


def test_harm_that_the_samples_did_not_show_is_doubted(misled, monkeypatch):
    monkeypatch.setattr(f"napari_tv.{CHOICE}without_harm", lambda energy, *_: energy)
    with pytest.warns(tv.DoubtWarning, match="lost more than noise"):
        assert rms(tv.denoise(NOISY, model="tv", refine=0).image, TEXTURE) > 12
