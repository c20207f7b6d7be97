import itertools
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from support import oracle
from support.images import noisy, rms

import napari_tv as tv


def lifted_value(f, nu, alpha, levels, spacing):
    """The saddle point's value, with the minimum over `0 ≤ v ≤ 1` taken in closed form."""
    t, h = np.linspace(np.nanmin(f), np.nanmax(f), levels, retstep=True)
    d = oracle.differences(f.shape, spacing)
    q, r = [cp.Variable((f.size, 2)) for _ in t], [cp.Variable(f.size) for _ in t]
    rho = [np.nan_to_num(level - f.ravel()) ** 2 for level in t]
    constraints = [
        r[k] >= cp.sum(cp.square(q[k]), axis=1) / (4 * alpha * h**2) - rho[k] for k in range(levels)
    ]
    for i, j in itertools.combinations(range(levels + 1), 2):
        constraints.append(cp.norm(sum(q[i:j]), 2, axis=1) <= nu)
    slopes = [d[0].T @ q[k][:, 0] + d[1].T @ q[k][:, 1] + r[k - 1] - r[k] for k in range(1, levels)]
    return -oracle.minimise(cp.sum(r[0]) + sum(cp.sum(cp.neg(s)) for s in slopes), constraints)


@pytest.mark.parametrize(
    ("solver", "levels", "alpha", "spacing"),
    [
        ("lagrange", 4, 2, None),
        ("lagrange", 5, 0.2, (2, 1)),
        ("lagrange", 4, np.inf, None),
        ("dykstra", 4, 2, None),
        ("dykstra", 5, 0.2, (2, 1)),
    ],
)
def test_the_value_matches_cvxpy_and_the_gap_is_true(solver, levels, alpha, spacing):
    f = noisy((6, 7))
    f[2, 3] = np.nan
    options = {"smoothness": alpha, "levels": levels, "spacing": spacing, "tol": 1e-4}
    result = tv.lift(f, 6, solver=solver, **options)
    error = 1 - lifted_value(f.astype(float), 6, alpha, levels, spacing) / result.report.energy
    assert -1e-6 <= error <= result.report.gap <= 1e-4
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(f))


def test_the_two_solvers_agree():
    f = noisy((10, 12))
    a, b = (tv.lift(f, 6, levels=5, solver=s, tol=1e-4) for s in ("lagrange", "dykstra"))
    assert rms(a.image, b.image) < 0.01 * np.ptp(f)
    assert a.report.iterations != b.report.iterations


@pytest.mark.parametrize("weight", [None, 0.05])
def test_a_noisy_ramp_comes_back_smooth_with_its_whole_jump(weight):
    x = np.tile(np.arange(40), (16, 1))
    clean = 0.01 * x + 0.5 * (x >= 20)
    f = clean + np.random.default_rng(0).normal(0, 0.05, x.shape)
    result = tv.lift(f.astype(np.float32), weight)
    u, v = result.image, result.volume
    assert rms(u, clean) < 0.025
    assert 0.5 < np.mean(u[:, 20] - u[:, 19]) < 0.51 + np.ptp(f) / 15  # to within a level
    assert v.shape == (17, 16, 40)
    assert (v[0] == 1).all()
    assert (v[-1] == 0).all()
    assert (np.diff(v, axis=0) <= 0).all()
    heights = np.linspace(f.min(), f.max(), 16)
    levels = np.r_[heights, 2 * heights[-1] - heights[-2]] - (heights[1] - heights[0]) / 2
    np.testing.assert_allclose(
        u[5], [np.interp(-0.5, -v[:, 5, k], levels) for k in x[0]], atol=1e-5
    )


def test_colour_samples_are_solved_one_by_one():
    f = noisy((6, 7, 4))
    result, green = tv.lift(f, 6, levels=4), tv.lift(f[..., 1], 6, levels=4)
    assert result.volume.shape == (5, 6, 7, 3)
    np.testing.assert_array_equal(result.volume[..., 1], green.volume)
    np.testing.assert_array_equal(result.image[..., 3], f[..., 3])


def test_the_published_size_takes_under_100_megabytes():
    f = noisy((128, 128))
    tv.lift(f, 6, tol=0, max_iter=1, backend="cpu")  # compile first
    tracemalloc.start()
    tv.lift(f, 6, tol=0, max_iter=1, backend="cpu")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100e6


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"image": np.zeros((5, 6, 7))}, ValueError, "lift is for 2-D images.*mumford_shah"),
        ({"levels": 1}, ValueError, "levels must be at least 2"),
        ({"solver": "pdhg"}, ValueError, "solver='pdhg' is unknown.*'dykstra'"),
        ({"image": np.zeros((4000, 4000), "u1"), "levels": 256}, MemoryError, "needs.*GB"),
    ],
)
def test_bad_input_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        tv.lift(**{"image": noisy((5, 6))} | options)
