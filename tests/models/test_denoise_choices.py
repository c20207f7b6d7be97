"""What `denoise` chooses when it is given no weight."""

import numpy as np
import pytest
from support.images import blocks, noisy, rms

import napari_tv as tv
from napari_tv._models.energy import MODELS, NOISES


@pytest.mark.parametrize("shape", [(4000,), (100, 100), (10, 40, 40), (700, 700)])
@pytest.mark.parametrize("sigma", [None, 0.8])
def test_it_removes_as_much_as_there_is_noise(shape, sigma):
    f = noisy(shape)
    assert rms(tv.denoise(f, sigma=sigma).image, f) == pytest.approx(sigma or 1, rel=0.05)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("model", MODELS)
def test_the_choice_helps_and_its_parameters_reproduce_it(model, noise):
    f, clean = noisy((64, 64), noise), blocks((64, 64))
    result = tv.denoise(f, model=model, noise=noise)
    assert rms(result.image, clean) < 0.6 * rms(f, clean)
    np.testing.assert_array_equal(tv.denoise(f, **result.parameters).image, result.image)


@pytest.mark.parametrize(("a", "b"), [(1e-12, 0), (1e12, 0), (37.0, 5000), (-3.0, 1)])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("noise", NOISES)
def test_choices_follow_the_intensity_scale(model, noise, a, b):
    f = noisy((40, 40), noise)
    if noise == "poisson":
        a, b = abs(a), 0
    plain = tv.denoise(f, model=model, noise=noise).image
    scaled = tv.denoise(a * f + b, model=model, noise=noise).image
    assert rms((scaled - b) / a, plain) < 5e-3


def test_channels_get_their_own_weights_and_frames_share_one():
    movie = np.stack([noisy((48, 48), seed=seed) for seed in range(12)])
    f = np.stack([movie, 10 * movie], axis=1)
    result = tv.denoise(f, axes="TCYX")
    faint, bright = result.parameters["weight"]
    assert bright == pytest.approx(10 * faint, rel=0.01)
    np.testing.assert_array_equal(result.image[7, 1], tv.denoise(f[7, 1], bright).image)
    np.testing.assert_array_equal(
        tv.denoise(f, axes="TCYX", **result.parameters).image, result.image
    )


def test_padding_does_not_hide_the_noise():
    f = noisy((60, 60))
    assert rms(tv.denoise(np.pad(f, 60)).image[60:-60, 60:-60], blocks(f.shape)) < 0.6


@pytest.mark.parametrize("f", [np.full((9, 9), 7), np.pad(np.ones((9, 9)), 9), np.ones((1, 1))])
def test_an_image_without_noise_is_left_alone(f):
    np.testing.assert_allclose(tv.denoise(f).image, f, atol=1e-3)
