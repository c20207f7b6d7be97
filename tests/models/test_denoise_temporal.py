"""Denoising a movie with the help of its neighbouring frames."""

import tracemalloc

import cvxpy as cp
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from support.images import rms

import napari_tv as tv
from napari_tv import _phantoms

SCENE = (_phantoms.cells(256) * 10 / _phantoms.cells(256).max())[80:176, 80:176]


def recorded(clean):
    return np.random.default_rng(0).poisson(clean).astype(np.float32)


def gain(clean, f=None, axes="TYX"):
    """In dB, over denoising each frame alone."""
    f = recorded(clean) if f is None else f
    alone, together = (tv.denoise(f, axes=axes, temporal=k).image for k in (False, True))
    assert together.sum() == pytest.approx(f.sum(), rel=0.03)
    return 20 * np.log10(rms(alone, clean) / rms(together, clean))


def drifting(frames):
    return np.array([np.roll(SCENE, (t, -2 * t), (0, 1)) for t in range(frames)])


def test_a_still_scene_gains_five_decibels():
    assert gain(np.array([SCENE] * 30)) > 5


def test_a_moving_scene_gains_by_way_of_the_flow():
    assert gain(3 * drifting(10)) > 2


def test_brief_flows_average_as_well_as_those_of_a_recorded_call():
    clean = 3 * drifting(6)
    given = {"axes": "TYX", "temporal": 3, "temporal_slack": 1.2}
    full, brief = (
        rms(tv.denoise(recorded(clean), **given, temporal_light=light).image, clean)
        for light in (None, False)
    )
    assert brief != full
    assert brief < 1.02 * full


@pytest.mark.parametrize("photons", [1, 10])
def test_frames_with_nothing_in_common_lose_nothing(photons):
    assert gain(photons * np.array([np.rot90(SCENE, k) for k in range(6)])) > -0.1


def test_repeated_frames_and_a_fixed_pattern_do_not_pass_for_less_noise():
    clean = np.array([SCENE] * 8)
    assert gain(clean, recorded(clean[:1]).repeat(8, axis=0)) > -0.1
    rng = np.random.default_rng(0)
    f = clean + rng.normal(0, 1, SCENE.shape) + rng.normal(0, 0.6, clean.shape)
    assert gain(clean, f) > -0.1


def test_correlated_noise_gains_too():
    clean = np.array([SCENE] * 10)
    grain = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=clean.shape), (0, 0.6, 0.6)
    )
    assert gain(clean, clean + grain / grain.std()) > 3


def test_a_flash_keeps_its_height_and_stays_in_its_frame():
    clean, (y, x) = np.array([SCENE] * 11), np.indices(SCENE.shape)
    flash = 40 * np.exp(-((y - 40) ** 2 + (x - 50) ** 2) / 8)
    clean[5] += flash
    more = (tv.denoise(recorded(clean), temporal=True).image - SCENE)[:, flash > 30].mean(axis=1)
    assert more[5] > 0.8 * flash[flash > 30].mean()
    assert np.abs(np.delete(more, 5)).max() < 1.5


def test_where_all_frames_count_it_minimises_the_energy_of_their_mean():
    f = np.random.default_rng(0).normal(size=(3, 2, 9)) + 3 * (np.arange(9) > 4)
    result = tv.denoise(f, 1, model="anisotropic", temporal=2, temporal_slack=1e6, tol=1e-9)
    u = cp.Variable((2, 9))
    variation = sum(cp.sum(cp.abs(cp.diff(u, axis=axis))) for axis in (0, 1))
    cp.Problem(cp.Minimize(cp.sum_squares(u - f.mean(0)) / 2 + 3**-0.65 * variation)).solve()
    np.testing.assert_allclose(result.image, [u.value] * 3, atol=1e-3)


def test_its_parameters_repeat_it_and_a_frame_sees_no_further_than_they_say():
    f = recorded(drifting(7))
    result = tv.denoise(f, temporal=2)
    assert result.parameters["temporal"] == 2
    assert result.report.gap <= 1e-3
    np.testing.assert_array_equal(tv.denoise(f[1:6], **result.parameters).image[2], result.image[3])
    alone = tv.denoise(f, axes="TYX")
    assert "temporal" not in alone.parameters
    np.testing.assert_array_equal(tv.denoise(f, axes="TYX", temporal=0).image, alone.image)


def test_a_lazy_movie_goes_in_windows_and_gets_the_same_result():
    f = recorded(np.stack([drifting(9)[:, :48, :48]] * 2, axis=1))
    lazy = tv.denoise(da.from_array(f, chunks=(1, 1, 48, 48)), axes="TCYX", temporal=(2, 1))
    assert lazy.image.chunks[0] == (4, 4, 1)
    np.testing.assert_array_equal(lazy.image, tv.denoise(f, axes="TCYX", **lazy.parameters).image)


def test_the_reach_of_a_long_lazy_movie_is_chosen_on_clips():
    f = da.from_array(recorded(np.array([SCENE] * 100)), chunks=(10, 96, 96))
    result = tv.denoise(f, temporal=True)
    assert result.parameters["temporal"] == 16
    assert rms(result.image[99].compute(), SCENE) < 0.6 * rms(tv.denoise(f[99]).image, SCENE)


def test_memory_grows_with_the_result_alone():
    def peak(frames):
        f = recorded(np.array([SCENE[:64, :64]] * frames))
        tracemalloc.start()
        tv.denoise(f, 1, temporal=1, temporal_slack=1, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most - f.nbytes

    peak(4)
    assert peak(24) < peak(6) + 18 * 64 * 64 * 4


@pytest.mark.slow
def test_volumes_colours_padding_and_missing_pixels():
    clean = np.array([_phantoms.nuclei((4, 40, 40)) / 10] * 6)
    assert gain(clean, axes="TZYX") > 1.5
    assert gain(np.array([np.dstack([SCENE[:48, :48]] * 3)] * 6), axes="TYXS") > 1.5
    f = 100 + recorded(np.array([SCENE] * 6))
    f[2, :, :20], f[3, 40:50, 40:50] = 0, np.nan
    u = tv.denoise(f, temporal=True).image
    assert not u[2, :, :20].any()
    np.testing.assert_array_equal(np.isnan(u), np.isnan(f))
    assert np.nanmax(np.abs(u - 100 - SCENE)[f > 0]) < 5


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"axes": "ZYX"}, "needs a time axis"),
        ({"noise": "impulse"}, "would spread"),
        ({"solver": "cgm"}, "cannot handle temporal"),
        ({"temporal": -1}, "zero or positive"),
    ],
)
def test_what_cannot_be_done_is_refused(keywords, words):
    with pytest.raises(ValueError, match=words):
        tv.denoise(np.ones((3, 8, 8)), **{"temporal": True} | keywords)


@pytest.mark.parametrize(("t", "level"), [(0, 0), (3, 0), (3, 400)])
def test_a_blank_frame_stays_as_it_is_and_the_others_pass_over_it(t, level):
    clean = 3 * drifting(7)
    f = recorded(clean)
    without = tv.denoise(np.delete(f, t, 0), temporal=True)
    f[t] = level
    result = tv.denoise(f, temporal=True)
    assert result.report.converged
    assert result.parameters["temporal"] >= without.parameters["temporal"]
    np.testing.assert_array_equal(result.image[t], level)
    rest = np.delete(clean, t, 0)
    assert rms(np.delete(result.image, t, 0), rest) < 1.05 * rms(without.image, rest)


def test_a_movie_of_masks_is_left_alone_as_its_warning_says():
    masks = (ndimage.gaussian_filter(drifting(5), (0, 2, 2)) > 2).astype(np.uint8)
    with pytest.warns(UserWarning, match="was left as it is"):
        result = tv.denoise(masks, temporal=True)
    np.testing.assert_array_equal(result.image, masks)
    np.testing.assert_array_equal(tv.denoise(masks, axes="TYX", **result.parameters).image, masks)
