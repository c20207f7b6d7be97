"""The rules that hold for every function: arrays, axes, missing data and bad input."""

import dataclasses
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from support.images import noisy

import napari_tv as tv

WHOLE = np.round(noisy((14, 18)) * 5).clip(0)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


CONTAINERS = {
    **{
        name: lambda f, name=name: f.astype(name)
        for name in ["u1", "i1", "u2", "i4", "u8", "f2", ">u2", ">f4"]
    },
    "read-only": read_only,
    "Fortran": np.asfortranarray,
    "strided": lambda f: np.repeat(f[::-1], 2, axis=1)[::-1, ::2],
    "list": lambda f: f.astype(int).tolist(),
    "masked": np.ma.masked_array,
    "xarray": xr.DataArray,
    "dask": lambda f: da.from_array(f, chunks=5),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("weight", [4, None])
def test_any_ordinary_array_gives_the_same_and_is_left_unchanged(container, weight):
    given = CONTAINERS[container](WHOLE.copy())
    image = np.asarray(tv.denoise(given, weight).image)
    assert image.dtype == np.float32
    np.testing.assert_array_equal(image, tv.denoise(WHOLE, weight).image)
    np.testing.assert_array_equal(given, WHOLE)


@pytest.mark.parametrize("dtype", ["<f8", ">f8"])
def test_float64_stays_float64(dtype):
    assert tv.denoise(WHOLE.astype(dtype), 1).image.dtype == np.float64


def test_bool():
    mask = WHOLE > 30
    np.testing.assert_array_equal(
        tv.denoise(mask, 0.3).image, tv.denoise(mask.astype("f4"), 0.3).image
    )


@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1e-30), ("f4", 1e-12), ("f4", 1e30), ("f8", 1e-100)]
)
def test_extreme_scales(dtype, scale):
    plain, scaled = tv.denoise(WHOLE, 4), tv.denoise(WHOLE.astype(dtype) * scale, 4 * scale)
    np.testing.assert_allclose(scaled.image / scale, plain.image, atol=1e-3)
    assert scaled.report.energy / scale**2 == pytest.approx(plain.report.energy, rel=1e-5)


@pytest.mark.parametrize(
    "shape", [(1,), (2,), (1, 1), (1, 9), (9, 1), (1, 1, 9), (9, 1, 1), (2, 2, 2)]
)
@pytest.mark.parametrize("weight", [1, None])
def test_tiny_sizes(shape, weight):
    f = noisy(shape)
    expected = tv.denoise(np.atleast_1d(f.squeeze()), weight).image.reshape(shape)
    np.testing.assert_array_equal(tv.denoise(f, weight).image, expected)
    assert expected.mean() == pytest.approx(f.mean(), rel=1e-5)


@pytest.mark.parametrize("noise", ["gaussian", "impulse", "poisson"])
@pytest.mark.parametrize(
    ("f", "weight"), [(np.full((5, 6), 3.0), 1), (np.zeros((5, 6)), 1), (WHOLE, 0)]
)
def test_a_constant_image_or_no_weight_changes_nothing(f, weight, noise):
    result = tv.denoise(f, weight, noise=noise)
    np.testing.assert_array_equal(result.image, f)
    assert not np.shares_memory(result.image, f)
    assert (result.report.converged, result.report.gap, result.report.energy) == (True, 0, 0)


def test_axes_may_come_in_any_order_and_case():
    f = noisy((2, 3, 5, 8, 9))
    usual = tv.denoise(f, [1, 2, 3], axes="TCZYX", spacing=(3, 2, 1))
    mixed = tv.denoise(f.transpose(4, 1, 2, 0, 3), [1, 2, 3], axes="xczqy", spacing=(1, 3, 2))
    np.testing.assert_array_equal(mixed.image, usual.image.transpose(4, 1, 2, 0, 3))
    parts = [tv.denoise(f[t, c], c + 1, spacing=(30, 20, 10)) for t, c in np.ndindex(2, 3)]
    np.testing.assert_array_equal(usual.image.reshape(6, 5, 8, 9), [part.image for part in parts])
    assert usual.report.energy == pytest.approx(sum(part.report.energy for part in parts))
    slack = sum(part.report.energy * part.report.gap for part in parts)
    assert usual.report.gap == pytest.approx(slack / usual.report.energy)


def test_colour_is_guessed_and_alpha_passes_through():
    f = noisy((9, 10, 4))
    image = tv.denoise(f, 1).image
    np.testing.assert_array_equal(image[..., 3], f[..., 3])
    planes = tv.denoise(np.moveaxis(f[..., :3], -1, 0), 1, axes="SYX").image
    np.testing.assert_array_equal(image[..., :3], np.moveaxis(planes, 0, -1))


@pytest.mark.parametrize("weight", [3, None])
def test_nan_infinity_and_masks_are_missing_data_and_do_not_spread(weight):
    missing = np.random.default_rng(0).random(WHOLE.shape) < 0.05
    expected = tv.denoise(np.where(missing, np.nan, WHOLE), weight).image
    np.testing.assert_array_equal(np.isnan(expected), missing)
    for f in (np.where(missing, -np.inf, WHOLE), np.ma.masked_array(WHOLE.astype("u2"), missing)):
        np.testing.assert_array_equal(tv.denoise(f, weight).image, expected)


@pytest.mark.parametrize("weight", [3, None])
def test_a_frame_that_is_wholly_missing_stays_so(weight):
    image = tv.denoise(np.stack([WHOLE * np.nan, WHOLE]), weight, axes="TYX").image
    assert np.isnan(image[0]).all()
    np.testing.assert_array_equal(image[1], tv.denoise(WHOLE, weight).image)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"image": np.zeros((0, 4))}, ValueError, "image is empty"),
        ({"image": WHOLE * 1j}, TypeError, "image is complex"),
        ({"image": WHOLE * np.nan}, ValueError, "image has no data.*NaN"),
        ({"image": np.ma.masked_all((3, 3))}, ValueError, "image has no data"),
        ({"image": "cells.tif"}, TypeError, "image must be an array of numbers"),
        ({"image": None}, TypeError, "image must be an array of numbers"),
        ({"image": 3.0}, ValueError, "image is a single number"),
        ({"image": [[1, 2], [3]]}, ValueError, "image is not a rectangular"),
        ({"image": np.zeros((2, 2, 2, 2))}, ValueError, "axes is required.*'CZYX'"),
        ({"weight": -1}, ValueError, "weight must be zero or positive, not -1"),
        ({"weight": np.nan}, ValueError, "weight must be finite"),
        ({"weight": "3"}, TypeError, "weight must be a number"),
        ({"weight": 1e40}, ValueError, "out of all proportion"),
        ({"weight": [1, 2]}, ValueError, "weight has 2 values.*no C axis"),
        ({"weight": [1, 2], "axes": "CX"}, ValueError, "14 channels"),
        ({"axes": "ZYX"}, ValueError, r"axes='ZYX'.*\(14, 18\)"),
        ({"axes": "XX"}, ValueError, "X more than once"),
        ({"axes": "TC"}, ValueError, "no axis to smooth along"),
        ({"axes": "Y1"}, ValueError, "one letter for each axis"),
        ({"axes": (0, 1)}, TypeError, "axes must be a string"),
        ({"image": np.ones((4, 99)), "axes": "XS"}, ValueError, "use C in place of S"),
        ({"spacing": (1, 1, 1)}, ValueError, "spacing.*each of Y, X"),
        ({"spacing": (1, 0)}, ValueError, "spacing must be positive"),
        ({"spacing": 2}, TypeError, "spacing must have"),
        ({"model": "TV2"}, ValueError, "model='TV2' is unknown.*'tv', 'anisotropic', 'huber'"),
        ({"noise": "pink"}, ValueError, "noise='pink' is unknown.*'gaussian'"),
        ({"solver": "magic"}, ValueError, "solver='magic' is unknown.*'pdhg'"),
        ({"solver": "zhu-chan", "noise": "impulse"}, ValueError, "cannot handle.*'pdhg'"),
        ({"solver": "zhu-chan", "image": [0, np.nan, 1]}, ValueError, "missing pixels"),
        ({"backend": "tpu"}, ValueError, "backend='tpu' is unknown"),
        ({"model": "huber", "epsilon": 0}, ValueError, "epsilon must be positive"),
        ({"epsilon": 1}, ValueError, "belongs to model='huber'"),
        ({"weight2": 1}, ValueError, "weight2=1 belongs to model='infconv' or 'tgv'.*not to 'tv'"),
        ({"weight": None, "weight2": 1}, ValueError, "must then be named"),
        ({"gain": 2}, ValueError, "gain=2 belongs to noise='mixed'"),
        ({"noise": "mixed", "gain": 0}, ValueError, "gain must be positive"),
        ({"model": "haar", "noise": "impulse"}, ValueError, "use 'gaussian' or 'mixed'"),
        ({"model": "tgv", "solver": "zhu-chan"}, ValueError, "cannot handle model='tgv'"),
        ({"refine": -1}, ValueError, "refine must be at least 0"),
        ({"sigma": -1}, ValueError, "sigma must be zero or positive"),
        ({"tol": -1}, ValueError, "tol must be zero or positive"),
        ({"max_iter": 2.5}, TypeError, "max_iter must be a whole number"),
        ({"workers": 0}, ValueError, "workers must be at least 1"),
        ({"progress": True}, TypeError, "progress must be a function"),
    ],
)
def test_bad_input_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        tv.denoise(**{"image": WHOLE, "weight": 1} | options)


def test_a_job_whose_result_cannot_fit_is_refused_before_it_starts():
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GB.*tiles"):
        tv.denoise(np.broadcast_to(np.uint8(1), (50_000,) * 3), 1)


def test_a_volume_needs_at_most_six_and_a_half_times_its_size():
    f = noisy((16, 128, 128))
    tv.denoise(f, 1, backend="cpu")  # compile first
    tracemalloc.start()
    tv.denoise(f, 1, backend="cpu")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak <= 6.5 * f.nbytes


def test_results_are_frozen():
    result = tv.denoise(WHOLE, 1)
    for record, name in ((result, "image"), (result.report, "gap")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, name, None)
