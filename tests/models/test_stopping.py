"""Stopping, progress and reports."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.images import noisy
from support.oracle import Denoising

import napari_tv as tv
from napari_tv._solvers.iterate import Iterate, Measure

F = noisy((20, 24))


@pytest.fixture
def every_batch(monkeypatch):
    monkeypatch.setattr("napari_tv._solvers.monitor._PROGRESS_SECONDS", 0)


def stop_at(call):
    """A progress function that stops the solve on its `call`-th call."""
    calls = iter(range(call - 1))
    return lambda done, gap: next(calls)


@pytest.mark.parametrize("solver", ["pdhg", "zhu-chan"])
@pytest.mark.parametrize("iterations", [0, 1, 37, 3000])
def test_no_tolerance_runs_exactly_max_iter_and_does_not_warn(solver, iterations):
    report = tv.denoise(F, 1, solver=solver, tol=0, max_iter=iterations).report
    assert report.iterations == report.history[-1].iteration == iterations
    assert not report.converged


def test_running_out_of_iterations_warns_at_the_callers_line():
    with pytest.warns(tv.ConvergenceWarning, match="max_iter=3") as caught:
        report = tv.denoise(F, 1, max_iter=3).report
    assert caught[0].filename == __file__
    assert (report.converged, report.iterations) == (False, 3)


def test_the_history_ends_with_the_report():
    report = tv.denoise(F, 1, tol=1e-5).report
    iterations = [point.iteration for point in report.history]
    assert iterations == sorted(set(iterations))
    last = report.history[-1]
    assert (last.iteration, last.energy, last.gap) == (report.iterations, report.energy, report.gap)
    assert 0 < last.seconds <= report.seconds


@pytest.mark.parametrize("weight", [1, None])
def test_progress_rises_to_one_and_changes_nothing(every_batch, weight):
    calls, movie = [], np.stack([F, 2 * F, 3 * F])
    result = tv.denoise(movie, weight, axes="TYX", progress=lambda *told: calls.append(told))
    done = [share for share, _ in calls]
    assert done == sorted(done)
    assert len(set(done)) > 3
    assert calls[-1] == (1, result.report.gap)
    np.testing.assert_array_equal(result.image, tv.denoise(movie, weight, axes="TYX").image)


def test_stopping_returns_the_result_so_far_with_a_true_gap(every_batch):
    result = tv.denoise(F, 1, tol=1e-5, progress=stop_at(2))
    assert not result.report.converged
    same = tv.denoise(F, 1, tol=0, max_iter=result.report.iterations)
    np.testing.assert_array_equal(result.image, same.image)
    assert 0 < Denoising(F, weight=1).error(result.image) <= result.report.gap < 0.1


def test_frames_not_reached_keep_their_data_and_count_in_the_gap():
    result = tv.denoise(np.stack([F, F]), 1, axes="TYX", progress=stop_at(1))
    assert (result.image[0] != F).any()
    np.testing.assert_array_equal(result.image[1], F)
    oracle = Denoising(F, weight=1)
    energy = sum(map(oracle.energy, result.image))
    assert result.report.energy == pytest.approx(energy)
    assert 1 - 2 * oracle.minimum / energy <= result.report.gap


def test_stopping_while_the_weight_is_chosen():
    result = tv.denoise(F, progress=stop_at(1))
    np.testing.assert_array_equal(result.image, F)
    assert not result.report.converged


def test_another_error_in_progress_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        tv.denoise(F, 1, progress=lambda done, gap: 1 / 0)


def test_a_solve_that_rounding_has_stalled_gives_up_early_and_says_why():
    f = np.arange(70_000) / 9 + np.random.default_rng(0).normal(size=70_000)
    with pytest.warns(tv.ConvergenceWarning, match="Pass float64"):
        assert tv.denoise(f.astype(np.float32), 8, model="hessian").report.iterations < 5000
    assert tv.denoise(f, 8, model="hessian").report.converged


def test_two_threads_can_measure_their_solves_at_once():
    meeting = threading.Barrier(2, timeout=20)

    class Meeting(Iterate):
        work, provable = 1, True

        def evaluate(self):
            return Measure(meeting.wait())

    states = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda state: state.measure.energy, states)) == [0, 1]
    assert all(state.measured for state in states)
