"""The solver that `auto` runs for second-order models on large volumes."""

import tracemalloc

import numpy as np
import pytest
from support.images import noisy
from support.oracle import Denoising

import napari_tv as tv
from napari_tv import _phantoms
from napari_tv._energies.models.hessian import Hessian
from napari_tv._methods.restoring import denoising_solvers
from napari_tv._methods.restoring.open_energy import OpenEnergy
from napari_tv._runner.job import bytes_needed
from napari_tv._solvers import preconditioned
from napari_tv._solvers.warm_starts import WarmStarts
from napari_tv._stacks.stack import Stack
from napari_tv._tasks.denoise.request import DenoiseRequest

ORACLE_ERROR = 2e-7
LAYOUTS = {
    "fast sizes": ((5, 8, 9), {}),
    "prime sizes": ((7, 11, 13), {"spacing": (0.29, 0.1, 0.065)}),
    "colour": ((4, 6, 5, 3), {"axes": "ZYXS"}),
}


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(denoising_solvers, "_LARGE_VOLUME", 0)
    monkeypatch.setattr(denoising_solvers, "repays_transforms", lambda *_: True)


@pytest.fixture(scope="module")
def volume():
    return _phantoms.photograph(_phantoms.nuclei((24, 150, 150)))


@pytest.mark.parametrize("weight", [0.3, 6])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("model", ["hessian", "tv-hessian"])
def test_it_reaches_the_minimum_and_the_gap_bounds_the_error_all_the_way(
    always, model, layout, weight
):
    shape, geometry = LAYOUTS[layout]
    f, options = noisy(shape), {"model": model, "weight": weight}
    options |= {"weight2": 2 * weight} if model == "tv-hessian" else {}
    oracle = Denoising(f, colour=layout == "colour", spacing=geometry.get("spacing"), **options)
    for most in (1, 2, 5):
        with pytest.warns(tv.ConvergenceWarning):
            early = tv.denoise(f, tol=1e-4, max_iter=most, **options, **geometry)
        assert oracle.error(early.image) <= early.report.gap + ORACLE_ERROR
    result = tv.denoise(f, tol=1e-4, **options, **geometry)
    assert -ORACLE_ERROR <= oracle.error(result.image) <= result.report.gap + ORACLE_ERROR
    assert result.report.gap <= 1e-4


@pytest.mark.parametrize("weight", [40, 400])
def test_it_needs_a_fraction_of_the_local_steps_and_keeps_the_light(volume, weight):
    auto, local = (
        tv.denoise(volume, weight, model="hessian", solver=name) for name in ("auto", "zhu-chan")
    )
    assert auto.report.iterations * 6 < local.report.iterations
    assert auto.report.energy == pytest.approx(local.report.energy, rel=1e-3)
    assert auto.image.mean(dtype=float) == pytest.approx(volume.mean(), rel=1e-5)
    assert np.sqrt(np.mean((auto.image - local.image) ** 2)) < 0.002 * np.ptp(volume)


@pytest.mark.parametrize("shape", [(17, 79, 89), (23, 47, 71)])
def test_mirroring_to_fast_sizes_costs_no_iterations(always, monkeypatch, volume, shape):
    """These sizes lie one below a fast one, and a margin of one would triple the iterations."""
    f = volume[*map(slice, shape)]
    mirrored = tv.denoise(f, 100, model="hessian").report
    monkeypatch.setattr(preconditioned, "_MIRRORED", 0)
    exact = tv.denoise(f, 100, model="hessian").report
    assert mirrored.iterations <= exact.iterations + 1
    assert mirrored.energy == pytest.approx(exact.energy, rel=1e-3)


def test_a_small_weight_keeps_the_local_steps(volume):
    auto, local = (
        tv.denoise(volume, 2, model="hessian", solver=name) for name in ("auto", "zhu-chan")
    )
    np.testing.assert_array_equal(auto.image, local.image)


def test_it_goes_on_from_a_warm_start(volume):
    starts, cold = WarmStarts(), tv.denoise(volume, 42, model="hessian")
    for weight in (40, 42):
        with starts.in_use():
            warm = tv.denoise(volume, weight, model="hessian")
    assert warm.report.converged
    assert warm.report.iterations <= cold.report.iterations
    assert warm.report.energy == pytest.approx(cold.report.energy, rel=1e-3)


def test_its_arrays_are_within_what_the_call_reserves(volume):
    stack = Stack(volume, None, None)
    asked = OpenEnergy(model=Hessian, noise="gaussian")
    tv.denoise(volume, 40, model="hessian")
    tracemalloc.start()
    tv.denoise(volume, 40, model="hessian")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak <= bytes_needed(stack, DenoiseRequest(stack, (asked,)).footprint)
