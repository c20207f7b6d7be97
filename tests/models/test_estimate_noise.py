import numpy as np
import pytest
from scipy import ndimage

import napari_tv as tv
from napari_tv import _phantoms

PHOTONS = _phantoms.cells()
RNG = np.random.default_rng(0)
WHITE = RNG.normal(size=PHOTONS.shape)
CAMERA = _phantoms.photograph(PHOTONS).astype(float)  # variance 4 (value − 100) + 6²
HOT = RNG.random(PHOTONS.shape) < 0.003
FAULTS = {
    "none": lambda f: f,
    "saturation": lambda f: np.minimum(f, np.quantile(f, 0.9)),
    "clipped dark": lambda f: np.maximum(f, np.quantile(f, 0.3)),
    "padding": lambda f: np.pad(f, 131),
    "hot pixels": lambda f: np.where(HOT, 60000, f),
    "holes": lambda f: np.where(HOT, np.nan, f),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_white_noise(fault):
    noise = tv.estimate_noise(FAULTS[fault](100 + 4 * PHOTONS + 12 * WHITE))
    assert noise.sigma == pytest.approx(12, rel=0.05)
    assert (noise.gain, noise.offset) == (0, 0)
    assert abs(noise.correlation) < 0.05


@pytest.mark.parametrize("fault", FAULTS)
def test_a_camera(fault):
    noise = tv.estimate_noise(FAULTS[fault](CAMERA))
    assert noise.gain == pytest.approx(4, rel=0.15)
    assert noise.gain * (170 - noise.offset) == pytest.approx(4 * (170 - 91), rel=0.1)


@pytest.mark.parametrize("dimming", [1, 10, 50])
def test_photon_counts_with_true_zeros(dimming):
    noise = tv.estimate_noise(7 * np.random.default_rng(0).poisson(PHOTONS / dimming))
    assert noise.gain == pytest.approx(7, rel=0.1)
    assert abs(noise.offset) < 2
    assert noise.sigma == pytest.approx(7 * np.sqrt(PHOTONS.mean() / dimming), rel=0.1)


@pytest.mark.parametrize("blur", [0.5, 0.8])
def test_correlated_noise(blur):
    grain = ndimage.gaussian_filter(WHITE, blur)
    grain /= grain.std()
    noise = tv.estimate_noise(4 * PHOTONS + 12 * grain)
    assert noise.sigma == pytest.approx(12, rel=0.1)
    assert noise.correlation == pytest.approx(np.mean(grain[1:] * grain[:-1]), abs=0.07)


@pytest.mark.parametrize("shape", [(20_000,), (6, 60, 60), (3000, 3), (12, 900, 900)])
def test_other_shapes(shape):
    f = np.random.default_rng(0).normal(50, 3, shape)
    assert tv.estimate_noise(f).sigma == pytest.approx(3, rel=0.05)


def test_channels_are_measured_apart_and_follow_the_scale():
    noise = tv.estimate_noise(np.stack([CAMERA, 1e-9 * CAMERA + 1]), axes="CYX")
    for name, shift in (("sigma", 0), ("gain", 0), ("offset", 1)):
        plain, scaled = getattr(noise, name)
        assert (scaled - shift) / 1e-9 == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("f", [np.full((30, 30), 4), np.add.outer(range(40), range(40)), [[1.0]]])
def test_no_noise(f):
    assert tv.estimate_noise(f).sigma < 0.02


def test_no_data():
    with pytest.raises(ValueError, match="no data"):
        tv.estimate_noise(np.full((9, 9), np.nan))
