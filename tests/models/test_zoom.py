import numpy as np
import pytest
from skimage import transform
from support.images import noisy, rms
from support.oracle import SECONDS, Inverse

import napari_tv as tv

SAMPLINGS = {
    "mean": lambda u: transform.downscale_local_mean(u, (2, 3)),
    "point": lambda u: u[::2, ::3],
}


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("weight", [0, 0.2])
@pytest.mark.parametrize("model", SECONDS)
def test_the_minimum(model, weight, sampling):
    f, options = noisy((6, 5)), {"model": model, **SECONDS[model]}
    result = tv.zoom(f, (2, 3), weight, sampling=sampling, **options)
    exact = Inverse(f, SAMPLINGS[sampling], (12, 15), weight, spacing=(3, 2), **options)
    assert exact.error(result.image) < 1e-3
    assert result.report.energy == pytest.approx(exact.minimum, rel=1e-3)
    if not weight:
        np.testing.assert_allclose(SAMPLINGS[sampling](result.image), f, atol=1e-4)


def test_isotropic_voxels_in_any_order_of_axes():
    f = noisy((4, 6, 5))
    result = tv.zoom(f.T, "isotropic", 0.1, axes="XYZ", spacing=(0.1, 0.1, 0.29))
    exact = Inverse(f, lambda u: u.reshape(4, 3, 6, 5).mean(axis=1), (12, 6, 5), 0.1)
    assert exact.error(result.image.T) < 1e-3


def test_a_noisy_disc_comes_out_better_than_by_splines():
    disc = 100.0 * (np.hypot(*np.mgrid[-48:48, -48:48]) < 33)
    f = transform.downscale_local_mean(disc, 3) + np.random.default_rng(0).normal(0, 8, (32, 32))
    assert rms(tv.zoom(f, 3).image, disc) < 0.7 * rms(transform.rescale(f, 3, order=3), disc)


def test_alpha_and_missing_values_become_blocks():
    f = noisy((5, 6, 4))
    f[2, 3, :3] = np.nan
    u, repeated = tv.zoom(f, 2, 0.1).image, f.repeat(2, 0).repeat(2, 1)
    np.testing.assert_array_equal(u[..., 3], repeated[..., 3])
    np.testing.assert_array_equal(np.isnan(u), np.isnan(repeated))


@pytest.mark.parametrize("factor", [0, 1.5, (2, 2, 2), "even", 1000])
def test_bad_factors(factor):
    with pytest.raises((ValueError, TypeError), match="factor"):
        tv.zoom(noisy((5, 6)), factor)


def test_a_result_that_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match="needs"):
        tv.zoom(np.zeros((200, 500, 500), np.uint8), 64)
