"""The automatic `denoise` must not harm dim, padded or struck images, nor masks.

`benchmarks/dim_frames.py` runs the whole sweep, of which this is a seeded part.
"""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from support.images import rms

import napari_tv as tv
from napari_tv import _phantoms
from napari_tv._energies.energy import Energy
from napari_tv._energies.models.total_variation import TotalVariation
from napari_tv._tasks.denoise.choose import _with_unbiased_gain

SCENE = _phantoms.cells(192) / _phantoms.cells(192).mean()
DETECTORS = {  # the dark level, and what it records of photon counts
    "counting": (0, lambda rng, n: n),
    "analogue": (0, lambda rng, n: rng.gamma(n + 1e-12, 50).round()),
    "clipped": (0, lambda rng, n: rng.normal(rng.gamma(2 * n + 1e-12, 20), 2).round().clip(0)),
    "camera": (100, lambda rng, n: rng.normal(100 + 2 * n, 3).round()),
}


@pytest.mark.parametrize("photons", [0.01, 0.1, 1, 10, 1000])
@pytest.mark.parametrize("detector", DETECTORS)
def test_the_error_falls_and_the_light_is_kept(detector, photons):
    rng, (dark, record) = np.random.default_rng(3), DETECTORS[detector]
    f, *others = (record(rng, rng.poisson(photons * SCENE)) for _ in range(30))
    truth, border = np.mean(others, axis=0), 16 * (photons in (0.1, 10))
    u = tv.denoise(np.pad(f, border).astype(np.float32)).image
    error = np.linalg.norm(f - truth)
    assert np.linalg.norm(u - np.pad(truth, border)) < 0.9 * error
    assert abs(u.sum(dtype=float) - f.sum()) < max(0.03 * np.sum(f - dark), 2 * error)


@pytest.mark.parametrize(
    ("photons", "ground", "detector", "top"),
    [
        (0.1, 0, "counting", None),
        (10, 0, "counting", None),
        (0.3, 0.05, "analogue", None),
        (1, 0.1, "clipped", 160),
    ],
)
def test_the_photons_of_spots_on_a_dark_ground_are_noise(photons, ground, detector, top):
    rng, (_, record) = np.random.default_rng(5), DETECTORS[detector]
    spots = ndimage.gaussian_filter(1.0 * (rng.random((256, 256)) < 0.002), 1.5)
    scene = photons * (spots / spots.mean() + ground)
    f, *others = (record(rng, rng.poisson(scene)).clip(0, top) for _ in range(30))
    u, truth = tv.denoise(f.astype(np.float32)).image, np.mean(others, axis=0)
    assert rms(u, truth) < 0.9 * rms(f, truth)
    assert u.sum() == pytest.approx(f.sum(), rel=0.03)


def test_a_subtracted_ground_is_not_raised():
    f = _phantoms.photograph(_phantoms.cells(256)).astype(np.float32)
    f = np.maximum(f - np.quantile(f, 0.6), 0)
    assert tv.denoise(f).image.sum() == pytest.approx(f.sum(), rel=0.03)


def test_light_that_cannot_be_kept_gets_a_warning():
    f = np.random.default_rng(0).poisson(10 * SCENE).astype(np.float32)
    with pytest.warns(UserWarning, match="more light than the data"):
        u = tv.denoise(f, noise="mixed", gain=5, offset=0).image
    assert u.sum() > 1.03 * f.sum()


def test_a_gain_that_misses_the_light_is_corrected_by_a_secant():
    energy = Energy(TotalVariation, "mixed", 1.0, gain=4.0)
    found = _with_unbiased_gain(energy, lambda each: 10 * (each.gain - 5))
    assert found.gain == pytest.approx(5, abs=0.1)
    assert _with_unbiased_gain(energy, lambda each: each.gain - 50) is None


def test_padding_comes_back_as_it_was_and_leaves_no_rim():
    clean = 100 + 4 * _phantoms.cells(192)
    f = _phantoms.photograph(_phantoms.cells(192))
    result = tv.denoise(np.pad(f, ((0, 40), (25, 0))))
    inside = np.s_[:192, 25:]
    assert result.parameters["padding"] == 0
    assert result.image.sum(dtype=float) == pytest.approx(result.image[inside].sum(dtype=float))
    assert np.mean((result.image[inside] - clean)[:, 0]) == pytest.approx(0, abs=2)
    assert rms(result.image[inside], clean) < 1.05 * rms(tv.denoise(f).image, clean)


@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize("shape", [(256, 256), (6, 96, 96)])
def test_hot_pixels_and_camera_noise_go_in_one_call(shape, count):
    photons = _phantoms.cells(256) if len(shape) == 2 else _phantoms.nuclei(shape)
    f, clean = _phantoms.photograph(photons), 100 + 4 * photons
    struck, hot = f.copy(), np.random.default_rng(0).choice(f.size, count, replace=False)
    struck.flat[hot] += 2000
    u = tv.denoise(struck).image
    assert np.abs(u - clean).flat[hot].max() < 100
    assert rms(u, clean) < 1.1 * rms(tv.denoise(f).image, clean)
    assert tv.denoise(struck, noise="mixed").image.flat[hot].min() > 500


@pytest.mark.parametrize(("width", "photons"), [(0.5, 500), (0.5, 5000), (0.7, 5000), (1, 5000)])
@pytest.mark.parametrize("density", [0.0005, 0.004, 0.05])
def test_sharp_spots_are_neither_hot_pixels_nor_photons(width, photons, density):
    spots = np.random.default_rng(0).random((192, 192)) < density
    scene = 10 + photons * ndimage.gaussian_filter(1.0 * spots, width)
    f, clean = _phantoms.photograph(scene), 100 + 4 * scene
    assert rms(tv.denoise(f).image, clean) < 1.02 * rms(f, clean)


@pytest.mark.parametrize("kind", ["mask", "labels"])
def test_a_mask_or_labels_get_a_warning_and_stay(kind):
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 3) > 0.05
    f = mask if kind == "mask" else ndimage.label(mask)[0]
    with pytest.warns(UserWarning, match="mask or a label image"):
        np.testing.assert_array_equal(tv.denoise(f).image, f)


def test_noise_whose_spectrum_is_not_separable_gets_nearly_its_best_weight():
    rng, clean = np.random.default_rng(0), 4 * _phantoms.cells(384)
    smooth = ndimage.gaussian_filter(rng.normal(size=clean.shape), 1)
    f = clean + 14 * smooth / smooth.std() + 2 * rng.normal(size=clean.shape)
    chosen = tv.denoise(f).parameters
    errors = [
        rms(tv.denoise(f, chosen["weight"] * k, model=chosen["model"]).image, clean)
        for k in (1, 0.5, 0.7, 1.4, 2)
    ]
    assert 20 * np.log10(errors[0] / min(errors)) < 0.3


@pytest.mark.parametrize("photons", [100, 1000])
def test_the_noise_of_a_subtracted_ground_is_not_taken_for_large_photons(photons):
    rng = np.random.default_rng(11)
    spots = ndimage.gaussian_filter(1.0 * (rng.random((256, 256)) < 0.002), 1.5)
    light = photons * (0.6 * spots / spots.mean() + 0.4)
    f, *others = (
        rng.normal(2 * rng.poisson(light) - 2 * np.median(light), 3).round().clip(0)
        for _ in range(21)
    )
    truth = np.mean(others, axis=0)
    assert np.linalg.norm(tv.denoise(f).image - truth) < np.linalg.norm(f - truth)


def _faint_disc(photons):
    y, x = np.mgrid[:256, :256]
    disc = 0.03 + ndimage.gaussian_filter(1.0 * (np.hypot(y - 128, x - 128) < 42), 6)
    return photons * disc / disc.mean()


@pytest.mark.parametrize(("detector", "photons"), [("camera", 0.3), ("clipped", 0.1)])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_specimen_keeps_the_light_of_its_whole_field(detector, photons, seed):
    rng, (dark, record) = np.random.default_rng(seed), DETECTORS[detector]
    f = record(rng, rng.poisson(_faint_disc(photons))).astype(np.float32)
    change = tv.denoise(f).image.sum(dtype=float) - f.sum(dtype=float)
    assert abs(change) < 0.03 * np.sum(f - dark)


@pytest.mark.parametrize("seed", range(4))
def test_zeros_around_a_quiet_dark_level_are_padding(seed):
    scene = _phantoms.nuclei((12, 96, 96))
    f = 10 + 37 * np.random.default_rng(seed).poisson(0.03 * scene / scene.mean())
    result = tv.denoise(np.pad(f, [(0, 0), (20, 0), (0, 40)]).astype(np.uint16))
    assert result.parameters["padding"] == 0
    assert not result.image[:, :20].any()
    assert result.image.sum(dtype=float) - f.sum() == pytest.approx(0, abs=0.05 * np.sum(f - 10))


@pytest.mark.parametrize(("photons", "seed"), [(0.01, 9), (0.03, 17), (0.03, 22)])
def test_photons_on_a_dark_level_in_padding_are_no_labels(photons, seed):
    truth = _faint_disc(photons)
    counts = np.random.default_rng(seed).poisson(truth)
    u = tv.denoise(np.pad(10 + 37 * counts, [(20, 0), (0, 40)]).astype(np.uint16)).image
    assert rms((u[20:, :-40] - 10) / 37, truth) < 0.5 * rms(counts, truth)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("border", [np.s_[:3], np.s_[-3:], np.s_[:, :2], np.s_[:, -7:]])
def test_a_narrow_border_of_a_large_image_is_padding(border, lazy):
    rng, side = np.random.default_rng(0), 1547 if lazy else 907
    counts = rng.poisson(10 * np.tile(SCENE, (9, 9))[:side, :side])
    f = DETECTORS["camera"][1](rng, counts).astype(np.uint16)
    f[border] = 0
    result = tv.denoise(da.from_array(f, 512) if lazy else f)
    assert result.parameters["padding"] == 0
    assert not np.asarray(result.image[border]).any()


@pytest.mark.parametrize("seed", range(4))
def test_single_photons_are_no_things_to_give_light_back_to(seed):
    rng = np.random.default_rng(seed)
    f = DETECTORS["analogue"][1](rng, rng.poisson(np.full((256, 256), 0.01)))
    assert not tv.denoise(f.astype(np.float32)).parameters.get("refine")
