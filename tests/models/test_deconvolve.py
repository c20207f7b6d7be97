import functools

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data, restoration
from support.images import blocks, rms
from support.oracle import SECONDS, Inverse

import napari_tv as tv

SKEW = np.array([[1, 3, 2, 0], [0, 5, 9, 1], [0, 1, 4, 3.0]]) / 29
GAUSS = tv.psf.gaussian(sigma=(2, 2))


def recorded(shape, psf=SKEW):
    return np.random.default_rng(0).poisson(ndimage.convolve(3 * blocks(shape) - 6, psf) + 1) * 1.0


def mirrored(psf):
    return functools.partial(ndimage.convolve, weights=psf / psf.sum(), mode="reflect")


@functools.cache
def oracle(model, noise):
    options = {"model": model, "noise": noise, "background": 1.5, "nonnegative": True}
    options |= SECONDS[model]
    return options, Inverse(recorded((12, 13)), mirrored(SKEW), (12, 13), 0.3, **options)


@pytest.mark.parametrize("solver", ["pdhg", "split-bregman"])
@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
@pytest.mark.parametrize("model", SECONDS)
def test_the_minimum_under_an_asymmetric_psf(model, noise, solver):
    options, exact = oracle(model, noise)
    f = recorded((12, 13)).astype(np.float32)
    result = tv.deconvolve(f, 7 * SKEW, 0.3, boundary="reflect", solver=solver, **options)
    assert exact.error(result.image) < 1e-3
    assert result.report.energy == pytest.approx(exact.minimum, rel=1e-3)
    assert result.image.min() >= 0
    assert result.report.gap is None


@pytest.mark.parametrize("solver", ["pdhg", "split-bregman", "richardson-lucy"])
def test_open_borders_with_a_missing_pixel(solver):
    f = recorded((11, 12))
    f[4, 5] = np.nan
    blur = functools.partial(signal.convolve, in2=SKEW, mode="valid", method="direct")
    exact = Inverse(f, blur, (13, 15), 0.05, noise="poisson", nonnegative=True)
    result = tv.deconvolve(f, SKEW, 0.05, solver=solver, tol=1e-4)
    assert result.report.energy == pytest.approx(exact.minimum, rel=1e-3)
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(f))
    assert np.nanmean(np.abs(result.image - exact.minimiser[1:12, 1:13])) < 0.1


@pytest.mark.parametrize("solver", ["pdhg", "split-bregman"])
def test_a_volume_with_spacing_and_a_psf_deeper_than_it(solver):
    psf = np.multiply.outer([1, 2, 4, 7, 9, 6, 3, 2, 1], SKEW)
    f, options = (
        recorded((3, 6, 7), psf / psf.sum()) - 9,
        {"noise": "gaussian", "spacing": (3, 1, 1)},
    )

    def blur(u):
        return signal.convolve(np.pad(u, [(4, 4), (1, 1), (1, 2)], "symmetric"), psf / 35, "valid")

    result = tv.deconvolve(
        f, psf, 0.4, boundary="reflect", nonnegative=False, solver=solver, **options
    )
    assert Inverse(f, blur, f.shape, 0.4, **options).error(result.image) < 1e-3


def test_without_a_weight_richardson_lucy_is_scikit_images():
    f = np.pad(recorded((12, 12)), 6)
    ours = tv.deconvolve(f, SKEW[:, :3], 0, solver="richardson-lucy", tol=0, max_iter=9).image
    theirs = restoration.richardson_lucy(f, SKEW[:, :3] / SKEW[:, :3].sum(), 9, clip=False)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("peak", [40, 1000])
def test_the_default_beats_richardson_lucy_at_its_best(peak):
    scene = data.camera()[60:220, 160:320] / 255 * peak
    f, truth = (
        np.random.default_rng(0).poisson(signal.fftconvolve(scene, GAUSS, "valid")),
        scene[8:-8, 8:-8],
    )
    padded = np.pad(f, 16, "edge").astype(float)
    tries = [
        restoration.richardson_lucy(padded, GAUSS, n, clip=False) for n in (2, 4, 8, 16, 32, 64)
    ]
    best = min(rms(u[16:-16, 16:-16], truth) for u in tries)
    result = tv.deconvolve(f, GAUSS)
    assert 20 * np.log10(best / rms(result.image, truth)) > 0.3
    assert tv.deconvolve(16 * f, GAUSS).parameters["weight"] == pytest.approx(
        result.parameters["weight"], rel=1e-3
    )


@pytest.mark.parametrize("solver", ["auto", "split-bregman", "richardson-lucy"])
def test_spots_on_zeros_regain_their_place_and_their_light(solver):
    scene = np.zeros((40, 40))
    scene[12, 25] = 5000
    f = np.random.default_rng(0).poisson(ndimage.convolve(scene, GAUSS))
    u = tv.deconvolve(f, GAUSS, solver=solver, tol=0, max_iter=300).image
    assert u[11:14, 24:27].sum() > 0.6 * f.sum()
    assert u.sum() == pytest.approx(f.sum(), rel=0.05)


def test_the_background_can_be_found_and_is_not_in_the_result():
    f = np.pad(10 * recorded((20, 20)), 14) + np.random.default_rng(0).normal(100, 2, (48, 48))
    result = tv.deconvolve(f, SKEW, background=None)
    assert result.parameters["background"] == pytest.approx(100, abs=1)
    assert result.image[:8].mean() < 1.5


def test_each_channel_has_its_psf_in_the_order_of_the_images_axes():
    f, psfs = recorded((12, 13)), [SKEW, np.flip(SKEW, 0)]
    each = [tv.deconvolve(f, psf, 0.1).image.T for psf in psfs]
    stacked = np.stack([psf.T for psf in psfs])
    for given in (list(stacked), stacked, stacked.swapaxes(0, 1)):
        both = tv.deconvolve(np.stack([f.T, f.T], 1), given, 0.1, axes="XCY").image
        np.testing.assert_array_equal(both.swapaxes(0, 1), each)


def test_warnings():
    with pytest.warns(UserWarning, match=r"off-centre.*psf\.prepare"):
        tv.deconvolve(recorded((12, 13)), np.roll(GAUSS, 3, 0), 0.1)
    with pytest.warns(UserWarning, match="values lie below zero"):
        assert tv.deconvolve(recorded((12, 13)) - 3, SKEW, 0.1).image.min() >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psf": SKEW * np.nan}, "psf has 12 NaN"),
        ({"psf": 0 * SKEW}, "psf is all zero"),
        ({"psf": -SKEW}, "psf must have a positive sum"),
        ({"psf": SKEW[0]}, "slice by slice"),
        ({"psf": np.ones((3, 3, 3))}, "one plane"),
        ({"psf": [SKEW, SKEW]}, "2 PSFs"),
        ({"model": "haar"}, "'tv', 'huber', 'hessian', 'tgv'"),
        ({"boundary": "wrap"}, "'open', 'reflect'"),
        ({"background": -1}, "background must be"),
        ({"epsilon": 1}, "belongs to model='huber'"),
        ({"solver": "richardson-lucy", "noise": "gaussian"}, "needs noise='poisson'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tv.deconvolve(recorded((9, 9)), **{"psf": SKEW} | options)


@pytest.mark.parametrize("solver", ["pdhg", "split-bregman"])
def test_a_background_above_all_data_gives_zero_and_says_so(solver):
    f = np.random.default_rng(0).poisson(np.repeat([20, 60], 12), (20, 24))
    with pytest.warns(UserWarning, match="background=300 is above all the data"):
        result = tv.deconvolve(f, np.ones((3, 3)), background=300, solver=solver, max_iter=2000)
    assert result.image.max() < 0.01 * f.max()
    assert result.report.energy == pytest.approx(np.sum(300 - f + f * np.log(f / 300)), rel=1e-3)


def test_a_psf_too_wide_for_the_data_still_converges():
    y, x = np.mgrid[:48, :48]
    sharp = np.random.default_rng(0).poisson(900 + 3600 * (np.hypot(y - 12, x % 15 - 8) < 5))
    psf = tv.psf.gaussian(sigma=(1, 1))
    report = tv.deconvolve(sharp, psf, 2e-4).report
    least = tv.deconvolve(sharp, psf, 2e-4, tol=0, max_iter=1500).report.energy
    assert report.iterations < 500
    assert report.energy < 1.003 * least
