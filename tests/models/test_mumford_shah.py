import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from support import oracle
from support.images import noisy, rms

import napari_tv as tv


def steepness(u, shape, spacing=None):
    steps = [
        m @ u.reshape(np.prod(shape), -1).astype(float) for m in oracle.differences(shape, spacing)
    ]
    return np.square(steps).sum(axis=(0, 2)).reshape(shape)


def tiles(shape, colour=False):
    at = np.indices(shape) / np.reshape(shape, (-1, *[1] * len(shape)))
    which = (at[0] >= 0.5) + 2 * (at[-1] >= 0.3)
    clean = np.array([[0.1, 0.9, 0.2], [0.9, 0.8, 0.1], [0.6, 0.1, 0.8], [0.3, 0.4, 0.4]])[which]
    clean = clean if colour else clean[..., 0]
    return clean + np.random.default_rng(0).normal(0, 0.04, clean.shape), clean, which


@pytest.mark.parametrize(
    ("shape", "colour", "spacing"),
    [((40, 50), False, None), ((40, 50), True, None), ((8, 20, 30), False, (2, 1, 1))],
)
@pytest.mark.parametrize("weight", [None, 0.05])
def test_potts_finds_the_regions_and_gives_each_its_mean(shape, colour, spacing, weight):
    f, clean, which = tiles(shape, colour)
    result = tv.mumford_shah(f, weight, spacing=spacing)
    assert result.labels.max() == len(set(zip(which.flat, result.labels.flat, strict=True))) == 4
    for k in range(4):
        assert np.abs(result.image[which == k] - f[which == k].mean(axis=0)).max() < 1e-9
    jumps = steepness(clean, shape) > 0
    np.testing.assert_array_equal(result.edges > 0, jumps)
    energy = np.square(result.image - f).sum() + result.parameters["weight"] * jumps.sum()
    assert result.report.energy == pytest.approx(energy)
    assert result.report.gap is None


def test_potts_matches_brute_force_on_a_line():
    f = np.repeat([0.0, 3, 1, 4], 3) + np.random.default_rng(0).normal(0, 0.2, 12)
    cuts = itertools.chain(*(itertools.combinations(range(1, 12), n) for n in range(7)))
    best = min(len(c) + sum(len(p) * p.var() for p in np.split(f, c)) for c in cuts)
    assert tv.mumford_shah(f, 1).report.energy == pytest.approx(best)


def test_with_no_jump_worth_its_price_it_solves_a_linear_system():
    f, spacing = noisy((12, 15)).astype(float), (2, 1)
    system = sp.identity(f.size) + 3 * sum(m.T @ m for m in oracle.differences(f.shape, spacing))
    result = tv.mumford_shah(f, 1e4, smoothness=3, spacing=spacing, tol=1e-5)
    np.testing.assert_allclose(result.image.ravel(), spsolve(system.tocsc(), f.ravel()), atol=5e-3)
    assert not result.edges.any()
    assert (result.labels == 1).all()


def test_a_ramp_keeps_its_slope_and_its_jump_and_the_parts_follow_their_formulas():
    y, x = np.mgrid[:48, :64]
    clean = 0.005 * x + 0.5 * (y >= 20)
    f = clean + np.random.default_rng(0).normal(0, 0.04, clean.shape)
    result = tv.mumford_shah(f, 0.03, smoothness=20)
    assert rms(result.image, clean) < 0.008
    np.testing.assert_array_equal(result.labels, 1 + (y >= 20))
    squares, t = steepness(result.image, f.shape), np.sqrt(0.03 / 20)
    energy = np.square(result.image - f).sum() + np.minimum(20 * squares, 0.03).sum()
    assert result.report.energy == pytest.approx(energy)
    strength = np.log(np.sqrt(squares).clip(t) / t) / np.log(np.sqrt(2) * np.ptp(f) / t)
    np.testing.assert_allclose(result.edges, strength, atol=1e-9)
    np.testing.assert_allclose(result.cartoon, result.image * (1 - strength), atol=1e-9)


def test_a_line_one_pixel_wide_is_a_region():
    f = np.zeros((20, 20))
    f[:, 9] = 1
    assert tv.mumford_shah(f, 0.05).labels[7, 8:11].tolist() == [1, 2, 3]


@pytest.mark.parametrize("smoothness", [np.inf, 50])
def test_missing_pixels_stay_missing_and_break_no_region(smoothness):
    f, clean, _ = tiles((40, 50))
    f[5:9, 30:35] = np.nan
    result = tv.mumford_shah(f, 0.05, smoothness=smoothness)
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(f))
    assert np.nanquantile(np.abs(result.image - clean), 0.999) < 0.03
    assert result.labels.max() == 4


@pytest.mark.parametrize(
    ("value", "error"), [(0, ValueError), (np.nan, ValueError), ("a", TypeError)]
)
def test_a_bad_smoothness_is_refused(value, error):
    with pytest.raises(error, match="smoothness must be"):
        tv.mumford_shah([0, 1], smoothness=value)
