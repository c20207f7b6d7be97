import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage
from support import oracle
from support.images import noisy

import napari_tv as tv
from napari_tv import _phantoms


def discs(heights, sigma=0.0, radius=12, apart=40):
    """A row of discs on a ground of zero: the noisy image, and each disc's number."""
    y, x = np.mgrid[:64, : apart * len(heights) + 24]
    distances = np.stack(
        [np.hypot(y - 32, x - 12 - apart * (k + 0.5)) for k in range(len(heights))]
    )
    truth = (1 + distances.argmin(axis=0)) * (distances.min(axis=0) < radius)
    image = np.r_[0, heights][truth] + np.random.default_rng(0).normal(0, sigma, truth.shape)
    return image.astype(np.float32), truth


def dice(a, b):
    return 2 * np.count_nonzero((a > 0) & (b > 0)) / (np.count_nonzero(a) + np.count_nonzero(b))


@pytest.mark.parametrize(
    ("shape", "means", "options"),
    [
        ((14, 17), [4, 9], {}),
        ((14, 17), [3, 6, 9], {}),
        ((9, 11), [2, 4, 5, 7, 11], {}),
        ((40,), [3, 6, 9], {}),
        ((5, 7, 8), [4, 9], {"spacing": (3, 1, 1)}),
        ((9, 11, 3), [[3, 3, 4], [6, 7, 6], [9, 9, 10]], {}),
        ((14, 17), [3, 6, 9], {"scribbles": np.diag([3, 0, 1, 0, 2, 0] * 3)[:14, :17]}),
    ],
)
def test_memberships_reach_the_minimum_and_the_gap_is_true(shape, means, options):
    f, weight = noisy(shape), 6.0
    result = tv.segment(f, weight, phases=len(means), means=means, tol=1e-4, **options)
    space, centres = result.labels.shape, np.reshape(means, (len(means), -1))
    costs = np.square(f.reshape(-1, 1, centres.shape[1]) - centres).sum(axis=-1)
    v, d = cp.Variable(costs.shape), oracle.differences(space, options.get("spacing"))
    perimeters = sum(cp.sum(oracle.lengths([m @ v[:, [k]] for m in d])) for k in range(len(means)))
    energy = weight / 2 * perimeters + cp.sum(cp.multiply(v, costs))
    marks = options.get("scribbles", np.zeros(space, int)).ravel()
    pins = [v[k, marks[k] - 1] == 1 for k in np.flatnonzero(marks)]
    minimum = oracle.minimise(energy, [v >= 0, cp.sum(v, axis=1) == 1, *pins])

    v.value = result.membership.reshape(len(means), -1).T
    assert v.value.min() >= 0
    np.testing.assert_allclose(v.value.sum(axis=1), 1, atol=1e-5)
    assert result.report.energy == pytest.approx(energy.value, rel=1e-5)
    assert -1e-5 <= 1 - minimum / energy.value <= result.report.gap + 1e-6 <= 1.01e-4
    np.testing.assert_array_equal(result.labels, result.membership.argmax(axis=0))


def test_the_two_methods_agree_but_for_boundary_pixels():
    f, truth = discs([1, 1, 1], 0.5)
    a, b = (tv.segment(f, 1.5, means=[0, 1], method=m).labels for m in ("rof", "relaxation"))
    assert dice(a, truth) > 0.96
    boundary = ndimage.maximum_filter(a, 3) != ndimage.minimum_filter(a, 3)
    assert boundary[a != b].all()
    cut = tv.denoise(f, 1.5 / 2).image > 0.5
    assert np.mean(cut != a) < 1e-3


@pytest.mark.parametrize("method", ["rof", "relaxation"])
def test_with_a_weight_the_means_are_those_of_the_phases(method):
    f, _ = discs([1, 0.7, 1.2], 0.3)
    result = tv.segment(f, 0.5, method=method)
    np.testing.assert_allclose(result.means, ndimage.mean(f, result.labels, [0, 1]), atol=0.01)


@pytest.mark.parametrize("sigma", [0, 0.1, 0.5, 1])
def test_the_weight_follows_the_noise(sigma):
    f, truth = discs([1, 1, 1], sigma)
    assert dice(tv.segment(f).labels, truth) > 0.999 - 0.1 * sigma


def test_dim_objects_are_kept_and_a_hot_pixel_makes_no_phase():
    f, truth = discs([1, 0.3, 0.9, 0.3], 0.03)
    f[3, 3] = 1000
    assert dice(tv.segment(f).labels, truth) > 0.99


def test_three_phases_are_found_and_ordered():
    f, truth = discs([2, 1, 2, 1], 0.25)
    result = tv.segment(f, phases=3)
    np.testing.assert_allclose(result.means, [0, 1, 2], atol=0.12)
    assert np.mean(result.labels == np.array([0, 2, 1, 2, 1])[truth]) > 0.99
    given = tv.segment(f, phases=3, means=[2, 0, 1])
    assert given.means.tolist() == [0, 1, 2]


def test_colours_of_one_brightness_are_told_apart():
    _, truth = discs([1, 1])
    f = np.array([[0.6, 0.3, 0.2], [0.3, 0.6, 0.21]])[np.sign(truth)]
    result = tv.segment(f + np.random.default_rng(0).normal(0, 0.2, f.shape))
    assert result.means.shape == (2, 3)
    assert max(dice(result.labels, truth), dice(1 - result.labels, truth)) > 0.96


@pytest.mark.parametrize("weight", [None, 0.5])
def test_dark_objects_are_the_negative_of_bright_ones(weight):
    f, _ = discs([1, 0.6], 0.2)
    bright, dark = tv.segment(f, weight), tv.segment(9 - f, weight, dark=True)
    assert np.mean(bright.labels != dark.labels) < 1e-3
    np.testing.assert_allclose(9 - dark.means, bright.means, atol=0.01)


@pytest.mark.parametrize("method", ["rof", "relaxation"])
def test_scribbles_pin_pixels_and_teach_the_means(method):
    f, truth = discs([1, 1, 1, 0.15], 0.03)
    assert not tv.segment(f, method=method).labels[truth == 4].any()
    marks = np.zeros(f.shape, np.uint8)
    marks[2:12], marks[28:36, 148:156] = 1, 2
    marks[32, 32], marks[60, 5] = 1, 2  # against all evidence
    result = tv.segment(f, scribbles=marks, method=method)
    assert dice(result.labels, truth) > 0.99
    np.testing.assert_array_equal(result.labels[marks > 0], marks[marks > 0] - 1)
    np.testing.assert_allclose(result.means, ndimage.mean(f, marks, [1, 2]), rtol=1e-5)
    swapped = tv.segment(f, scribbles=(3 - marks) % 3, method=method)
    assert np.mean(swapped.labels == result.labels) < 1e-3


def test_a_lone_correction_pins_and_leaves_the_rest():
    f, truth = discs([1, 1], 0.1)
    marks = np.zeros(f.shape, int)
    marks[2:6, 2:6] = 2
    assert dice(tv.segment(f, scribbles=marks).labels, truth + marks) > 0.99


def test_touching_objects_are_split_and_measured():
    f, truth = discs([1, 1, 0.8], 0.1, apart=20)
    f[50:58, 10:70] += 1  # a rod stays whole
    result = tv.segment(f, objects=True)
    table, numbers = result.features, [1, 2, 3, 4]
    assert table["label"].tolist() == np.unique(result.labels)[1:].tolist() == numbers
    for k in (1, 2, 3):
        assert max(dice(result.labels == n, truth == k) for n in numbers) > 0.95
    np.testing.assert_array_equal(table["size"], np.bincount(result.labels.ravel())[1:])
    np.testing.assert_allclose(table["mean_intensity"], ndimage.mean(f, result.labels, numbers))


def test_hollow_nuclei_on_deep_voxels_stay_whole():
    scene = _phantoms.nuclei((32, 128, 128))
    result = tv.segment(_phantoms.photograph(scene), objects=True, spacing=_phantoms.NUCLEI_SPACING)
    assert result.labels.max() == ndimage.label(scene > 12)[1]
    assert dice(result.labels, scene > 10) > 0.93


def test_frames_share_their_means_and_objects_are_numbered_throughout():
    f, _ = discs([1, 1], 0.1)
    movie = np.stack([[f, 5 * f], [0 * f, 5 * f[::-1]]])
    result = tv.segment(movie, objects=True, axes="TCYX")
    assert (result.means.shape, result.membership.shape) == ((2, 2), (2, *movie.shape))
    assert result.features["T"].tolist() == [0, 0, 0, 0, 1, 1]
    assert result.features["C"].tolist() == [0, 0, 1, 1, 1, 1]
    assert np.unique(result.labels[1, 1]).tolist() == [0, 5, 6]


@pytest.mark.parametrize("method", ["rof", "relaxation"])
@pytest.mark.parametrize("weight", [None, 0, 1])
def test_a_constant_image_is_one_phase(method, weight):
    result = tv.segment(np.full((9, 8), 7), weight, method=method, objects=True)
    assert not result.labels.any()
    assert result.means.tolist() == [7, 7]
    assert result.membership[0].all()
    assert not len(result.features["label"])


@pytest.mark.parametrize(
    "options",
    [
        {"phases": 4},
        {"phases": 3, "weight": 1},
        {"means": [0, 50]},
        {"weight": 1e9},
        {"weight": 1e9, "phases": 3},
        {"weight": 1e9, "method": "rof"},
    ],
)
def test_a_phase_may_be_empty(options):
    result = tv.segment(discs([1])[0], **options)
    assert len(np.unique(result.labels)) < len(result.means)
    assert np.isfinite(result.means).all()
    np.testing.assert_allclose(result.membership.sum(axis=0), 1, atol=1e-5)


def test_missing_pixels_take_the_phase_round_them():
    f, truth = discs([1, 1], 0.1)
    f[np.random.default_rng(1).random(f.shape) < 0.2] = np.nan
    result = tv.segment(f, objects=True)
    assert dice(result.labels, truth) > 0.97
    np.testing.assert_allclose(result.features["mean_intensity"], 1, atol=0.05)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"phases": 1}, ValueError, "phases must be at least 2"),
        ({"phases": 3, "method": "rof"}, ValueError, "cannot handle phases=3"),
        ({"method": "snake"}, ValueError, "method='snake' is unknown.*'relaxation'"),
        ({"means": [1, 2, 3]}, ValueError, r"means has the shape \(3,\).*change phases"),
        ({"means": [1, np.nan]}, ValueError, "means must be finite"),
        ({"means": "high"}, TypeError, "means must be an array"),
        ({"scribbles": np.zeros((3, 3))}, ValueError, r"scribbles has the shape.*\(5, 6\)"),
        ({"scribbles": np.full((5, 6), 3)}, ValueError, "value 3.*raise phases"),
        ({"scribbles": np.full((5, 6), 0.5)}, ValueError, "whole numbers"),
        ({"dark": "yes"}, TypeError, "dark must be True or False"),
    ],
)
def test_bad_input_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        tv.segment(noisy((5, 6)), **options)
