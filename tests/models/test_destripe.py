"""`destripe` finds stripes, removes them, and leaves all else alone."""

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest
from scipy import fft, ndimage
from skimage import data
from support.images import rms

import napari_tv as tv
from napari_tv import _phantoms
from napari_tv._solvers.monitor import Monitor
from napari_tv._tasks.destripe import lines, stripe_solver, stripes

SCENE = (100 + 3 * _phantoms.cells(256)).astype(np.float32)
NOISY = _phantoms.photograph(_phantoms.cells(256)).astype(np.float32)
ROWS = 8 * _phantoms.stripes(256, 0, np.inf, 0).astype(np.float32)


def error(image, truth):
    """The stripes' mean cannot be told from the scene's."""
    return np.nanstd(image - truth)


def test_the_minimum_is_that_of_cvxpy(cpu):
    rng = np.random.default_rng(0)
    plane = rng.random((12, 24)) / 4 + rng.random((12, 1)) + (np.arange(12)[:, None] > 6)
    cut = lines.Lines(cpu, plane, np.ones_like(plane), stripes.Direction.at(0), np.dtype(float))
    problem = stripe_solver.StripeProblem(cut, stripes.Stripes(0.3, 0, 9, 0.5))
    with Monitor(1e-9, None, None).part(1) as run:
        state = run(problem.solve(), 1)

    waves = cp.Variable(state.grid.shape)
    across, along = (fft.dct(np.eye(n), norm="ortho", axis=0) for n in state.grid.shape)
    s = across.T @ cp.multiply(np.sqrt(state.covariance), waves) @ along
    target, precision = state.term.data[:, :-1]
    misfit = cp.vec(cp.multiply(np.sqrt(3 * precision), cp.diff(s) - target), "C")
    roots = cp.norm(cp.vstack([misfit, np.ones(misfit.size)]), axis=0)
    least = cp.Problem(
        cp.Minimize(cp.sum_squares(waves) / 2 + state.term.trust * cp.sum(roots - 1) / 3)
    )
    assert state.measure.energy == pytest.approx(least.solve(cp.CLARABEL), rel=1e-6)
    np.testing.assert_allclose(problem.stripes_of(state), s.value, atol=1e-3)


@pytest.mark.parametrize("iterations", [1, 5, 20])
def test_the_gap_is_a_bound(iterations):
    least = tv.destripe(SCENE + ROWS, tol=1e-7).report.energy
    early = tv.destripe(SCENE + ROWS, tol=0, max_iter=iterations).report
    assert early.energy * (1 - early.gap) <= least * (1 + 1e-5)
    assert least <= early.energy * (1 + 1e-5)


@pytest.mark.parametrize(
    ("angle", "length", "width", "left"),
    [
        (0, np.inf, 0, 0.2),
        (90, np.inf, 0, 0.2),
        (0, 40, 0, 0.3),
        (30, np.inf, 0, 0.25),
        (45, 40, 0.7, 0.45),
        (120, 60, 0.7, 0.45),
        (-3, 100, 2, 0.55),
    ],
)
def test_stripes_are_measured_and_removed(angle, length, width, left):
    f = SCENE + 8 * _phantoms.stripes(256, angle, length, width)
    result = tv.destripe(f)
    found = result.parameters
    assert found["angle"] == pytest.approx(angle, abs=0.5)
    assert found["weight"] == pytest.approx(8, rel=0.35)
    assert min(length, 256) / 2 < found["length"] < 4 * length
    assert error(result.image, SCENE) < left * 8
    assert result.report.converged
    np.testing.assert_allclose(result.image + result.stripes, f, atol=1e-9)
    np.testing.assert_array_equal(tv.destripe(f, **found, workers=1).image, result.image)


def test_shadows_are_divided_out_above_the_cameras_offset():
    light = 40 * _phantoms.cells(256) + 50
    f = _phantoms.photograph(light * np.exp(0.2 * _phantoms.stripes(256, 10, 100, 1)))
    result, truth = tv.destripe(f), 100 + 4 * light
    assert result.parameters["multiplicative"]
    assert result.parameters["offset"] == pytest.approx(100, abs=150)
    added = tv.destripe(f, multiplicative=False)
    assert rms(result.image, truth) < min(0.5 * rms(f, truth), 0.9 * rms(added.image, truth))


@pytest.mark.parametrize("pattern", ["faint columns", "odd lines", "ripple"])
def test_a_detectors_patterns_go_and_its_noise_stays(pattern):
    y, x = np.mgrid[:256, :256]
    added = {
        "faint columns": ROWS.T / 2.5,
        "odd lines": 6 * (y % 2),
        "ripple": 9 * np.sin(y + x / 3),
    }
    result = tv.destripe(NOISY + added[pattern])
    assert error(result.image, NOISY) < 0.5 * added[pattern].std()


@pytest.mark.parametrize(
    "image",
    [
        SCENE,
        NOISY,
        _phantoms.crowd(),
        _phantoms.nuclei(),
        data.camera(),
        data.coins(),
    ],
    ids=lambda image: str(image.shape),
)
def test_an_image_with_no_stripes_stays_as_it_is(image):
    result = tv.destripe(image)
    assert result.parameters["weight"] == 0
    np.testing.assert_array_equal(result.image, image)


def test_the_straight_edges_of_a_drawing_are_hardly_touched():
    assert rms(tv.destripe(_phantoms.shapes()).stripes, 0) < 0.01


def test_a_larger_weight_removes_more():
    left = [error(tv.destripe(SCENE + ROWS, w, angle=0).image, SCENE) for w in (0, 0.05, 0.3, 8)]
    assert left == sorted(left, reverse=True)
    assert left[0] == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize(("a", "b"), [(2.0**-40, 0), (2.0**40, 0), (1, 2.0**16), (-1, 0)])
def test_choices_follow_the_intensity_scale(a, b):
    f = (SCENE + ROWS).astype(float)
    assert rms((tv.destripe(a * f + b).image - b) / a, tv.destripe(f).image) < 0.01


def test_missing_values_and_padding_stay_and_do_not_spread():
    f = np.pad(NOISY + ROWS, 20)
    f[np.random.default_rng(0).random(f.shape) < 0.02] = f[100:130, 90:140] = np.nan
    u = tv.destripe(f).image
    np.testing.assert_array_equal(np.isnan(u), np.isnan(f))
    assert not np.nan_to_num(u[f == 0]).any()
    assert error(u[20:-20, 20:-20], NOISY) < 2.5


def test_stripes_that_were_clipped_are_not_turned_into_their_opposite():
    truth = ndimage.gaussian_filter(NOISY - 100, 0.6).clip(0, 255)
    f = (truth + ROWS).round().clip(0, 255).astype(np.uint8)
    assert error(tv.destripe(f).image, truth) < 0.4 * error(f, truth)


def test_slices_share_a_choice_and_channels_have_their_own():
    planes = [
        [SCENE + 8 * _phantoms.stripes(256, a, np.inf, 0, z) for a in (0, 90)] + [SCENE]
        for z in range(3)
    ]
    result = tv.destripe(np.array(planes), axes="ZCYX", spacing=(4, 1, 1))
    assert (result.parameters["angle"][:2], result.parameters["weight"][2]) == ((0, 90), 0)
    assert max(error(plane, SCENE) for plane in result.image.reshape(-1, 256, 256)) < 1.6


def test_colour_samples_are_destriped_and_alpha_passes_through():
    f = np.stack([SCENE + ROWS, SCENE - ROWS, SCENE + ROWS[::-1], SCENE], axis=-1)
    u = tv.destripe(f).image
    assert max(error(u[..., k], SCENE) for k in range(3)) < 1.6
    np.testing.assert_array_equal(u[..., 3], SCENE)


def test_a_lazy_stack_is_solved_plane_by_plane_as_in_memory():
    f = np.array([SCENE + np.roll(ROWS, z, 0) for z in range(40)])
    lazy = tv.destripe(da.from_array(f, (8, 100, 100)))
    assert (lazy.report.tiles, lazy.parameters["angle"]) == (40, 0)
    whole = tv.destripe(f[7:9], **lazy.parameters)
    np.testing.assert_array_equal(lazy.image[7:9], whole.image)
    np.testing.assert_array_equal(lazy.stripes[7:9], whole.stripes)
    assert error(whole.image, SCENE) < 1.6


def test_tiles_of_a_plane_show_no_seams():
    scene = np.tile(NOISY, (3, 3))
    f = scene + 8 * _phantoms.stripes(768, 0, 25, 0)
    with dask.config.set({"napari_tv.tile": 300_000}):
        lazy = tv.destripe(da.from_array(f, 200))
    assert lazy.report.tiles > 1
    assert np.abs(lazy.image - tv.destripe(f, **lazy.parameters).image).max() < 0.01 * np.ptp(f)


@pytest.mark.parametrize("shape", [(1,), (9,), (1, 9), (9, 1), (2, 2), (3, 40), (8, 8), (40, 9)])
@pytest.mark.parametrize(
    "given", [{}, {"weight": 1}, {"weight": 0.1, "angle": 33, "multiplicative": True}]
)
def test_tiny_and_constant_images(shape, given):
    for f in (np.random.default_rng(0).normal(9, 1, shape), np.full(shape, 5)):
        u = tv.destripe(f, **given).image
        assert u.shape == shape
        assert np.isfinite(u).all()
    assert np.ptp(u) == 0


def test_stopping_and_running_out_of_iterations():
    def stop(done, gap):
        raise StopIteration

    assert not tv.destripe(SCENE + ROWS, progress=stop).report.converged
    with pytest.warns(tv.ConvergenceWarning):
        assert tv.destripe(SCENE + ROWS, max_iter=2).report.iterations == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": -1}, "weight must be"),
        ({"weight": 1e9}, "out of all proportion"),
        ({"weight": 8, "multiplicative": True}, "share of the light"),
        ({"angle": np.nan}, "angle must be"),
        ({"length": 0}, "length must be"),
        ({"offset": 100, "multiplicative": False}, "offset applies only"),
        ({"angle": (0, 90)}, "has no C axis"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        tv.destripe(SCENE, **options)
