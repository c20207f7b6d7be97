"""Wavefronts, threads and the disk cache change nothing but the time."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st
from support.images import noisy

import napari_tv as tv
from napari_tv._backend.cpu import cpu_backend, plan, thread_pool
from napari_tv._backend.tracing import Grid, Kernel
from napari_tv._measurements.blas_threads import one_blas_thread


@Kernel
def spread(x, out, u, back, forward):
    axis = len(x.axes) - 2
    out[x] = 0.5 * out[x] + 0.25 * (u[x.moved(axis, -back)] - u[x.moved(axis, forward)])


@given(
    shape=st.tuples(st.integers(1, 150), st.integers(1, 20)),
    reaches=st.lists(st.sampled_from([(0, 1), (1, 0), (2, 1), (0, 0)]), min_size=3, max_size=3),
    workers=st.integers(1, 5),
    iterations=st.integers(1, 12),
    block=st.integers(1, 60),
)
def test_any_schedule_gives_what_the_plain_order_gives(shape, reaches, workers, iterations, block):
    grid, backend = Grid(shape, (1.0, 1.0)), cpu_backend.CpuBackend(workers)
    arrays = list(np.random.default_rng(0).normal(size=(3, *shape)))
    expected = [array.copy() for array in arrays]
    for k in list(range(3)) * iterations:
        (back, forward), padded = reaches[k], np.pad(expected[k - 1], [(2, 2), (0, 0)])
        before, after = (padded[2 + step :][: shape[0]] for step in (-back, forward))
        expected[k] = 0.5 * expected[k] + 0.25 * (before - after)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cpu_backend, "_NEW_THREAD_PIXELS", 1)
        patch.setattr(plan, "_sweep", plan._sweep.__wrapped__)  # or it would recall a schedule
        patch.setattr(plan, "_THREAD_PIXELS", 1)
        patch.setattr(plan, "_SEAMS_WIDE", 2)
        patch.setattr(plan, "_DEPTHS", (1 + block % 5,) * 2)
        patch.setattr(plan, "_BAND_ROWS", iterations)
        patch.setattr(plan, "_CACHE_BYTES", 1)
        patch.setattr(plan, "_BLOCK_PIXELS", block)
        calls = [spread(grid, arrays[k], arrays[k - 1], *reaches[k]) for k in range(3)]
        backend.run(calls, iterations)
    backend.close()
    np.testing.assert_array_equal(arrays, expected)


@Kernel
def slide(x, out, u, planes, rows):
    out[x] = 0.5 * out[x] + 0.25 * (u[x.moved(0, planes).moved(1, rows)] - u[x])


@given(
    shape=st.tuples(st.integers(1, 30), st.integers(1, 70), st.integers(1, 5)),
    steps=st.lists(st.sampled_from([(1, 0), (-1, 1), (2, -1), (0, 0)]), min_size=3, max_size=3),
    workers=st.integers(1, 3),
    iterations=st.integers(2, 9),
    slab=st.integers(1, 7),
)
def test_slabs_of_planes_give_what_the_plain_order_gives(shape, steps, workers, iterations, slab):
    grid, backend = Grid(shape, (1.0,) * 3), cpu_backend.CpuBackend(workers)
    arrays = list(np.random.default_rng(0).normal(size=(3, *shape)))
    expected = [array.copy() for array in arrays]
    for k in list(range(3)) * iterations:
        (z, y), padded = steps[k], np.pad(expected[k - 1], [(2, 2), (2, 2), (0, 0)])
        moved = padded[2 + z :, 2 + y :][: shape[0], : shape[1]]
        expected[k] = 0.5 * expected[k] + 0.25 * (moved - expected[k - 1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cpu_backend, "_NEW_THREAD_PIXELS", 1)
        patch.setattr(plan, "_sweep", plan._sweep.__wrapped__)  # or it would recall a schedule
        patch.setattr(plan, "_THREAD_PIXELS", 1)
        patch.setattr(plan, "_BLOCK_PIXELS", 50)
        patch.setattr(plan, "_fitting", lambda *_: (3, slab))
        calls = [slide(grid, arrays[k], arrays[k - 1], *steps[k]) for k in range(3)]
        backend.run(calls, iterations)
    backend.close()
    np.testing.assert_array_equal(arrays, expected)


@pytest.mark.parametrize("shape", [(40_000,), (301, 203), (7, 130, 45), (6, 13, 900)])
@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_the_result_does_not_depend_on_workers(shape, noise):
    f = noisy(shape, noise)
    one, *others = (tv.denoise(f, 0.5, noise=noise, backend="cpu", workers=n) for n in (1, 2, 7))
    for other in others:
        np.testing.assert_array_equal(other.image, one.image)
        assert (other.report.energy, other.report.gap) == (one.report.energy, one.report.gap)


def test_calls_from_several_threads_do_not_disturb_each_other():
    images = [noisy((200, 200), seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda f: tv.denoise(f, 1).image, images))
    np.testing.assert_array_equal(results, [tv.denoise(f, 1).image for f in images])


def helpers():
    return [thread for thread in threading.enumerate() if thread.name == "napari-tv"]


def test_helpers_leave_when_idle_or_dismissed_and_come_back(monkeypatch):
    grid, (u, out) = Grid((600, 600), (1.0, 1.0)), np.ones((2, 600, 600))
    for linger, end in ((1000, lambda backend: None), (10**15, cpu_backend.CpuBackend.close)):
        monkeypatch.setattr(thread_pool, "_LINGER", linger)
        backend = cpu_backend.CpuBackend(3)
        for _ in range(2):
            backend.run([spread(grid, out, u, 0, 1)], 4)
            assert linger == 1000 or len(helpers()) == 2
        end(backend)
        for thread in helpers():
            thread.join(60)
        assert not helpers()


def test_a_solve_does_without_threads_if_none_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    expected = tv.denoise(f := noisy((300, 300)), 1, workers=4).image
    monkeypatch.setattr(threading.Thread, "start", refuse)
    np.testing.assert_array_equal(tv.denoise(f, 1, workers=4).image, expected)


def test_choosing_gives_blas_its_threads_back():
    def threads():
        return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

    before, first, second = threads(), one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:  # the two overlap
        first.__exit__(None, None, None)
        assert 1 in threads()
    assert threads() == before


def test_blas_is_as_it_was_when_another_thread_is_the_last_to_finish():
    before, inside, done = threadpoolctl.threadpool_info(), threading.Event(), threading.Event()

    @one_blas_thread()
    def later():
        inside.set()
        done.wait(60)

    with one_blas_thread():
        (thread := threading.Thread(target=later)).start()
        assert inside.wait(60)
    done.set()
    thread.join()
    assert threadpoolctl.threadpool_info() == before


def test_a_processor_without_wide_vectors_finds_the_same(tmp_path):
    np.save(path := tmp_path / "f.npy", f := noisy((3, 21, 45)).astype(np.float32))
    solve = f"tv.denoise(np.load({str(path)!r}), 1, tol=0, max_iter=20).image"
    code = f"import numpy as np, napari_tv as tv; np.save({str(path)!r}, {solve})"
    solve_in_new_process(code, NUMBA_CPU_NAME="generic")
    np.testing.assert_allclose(np.load(path), tv.denoise(f, 1, tol=0, max_iter=20).image, atol=1e-4)


def solve_in_new_process(preamble="", **environment):
    code = (
        f"{preamble}\nimport napari_tv as tv\nprint(tv.denoise([0, 9], 1, tol=1e-5).image.round(1))"
    )
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"} | environment
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.endswith("[1. 8.]\n")
    return output


def test_compiled_code_is_reused_and_a_damaged_cache_is_survived(tmp_path):
    assert "data saved" in solve_in_new_process(NUMBA_CACHE_DIR=str(tmp_path))
    second = solve_in_new_process(NUMBA_CACHE_DIR=str(tmp_path))
    assert "data loaded" in second
    assert "data saved" not in second
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(b"damaged")
    assert "data loaded" not in solve_in_new_process(NUMBA_CACHE_DIR=str(tmp_path))


def test_it_runs_where_nothing_can_be_written():
    read_only = (  # permission bits would not stop root
        "import tempfile\n"
        "def refuse(*args, **kwargs): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse"
    )
    assert "[cache]" not in solve_in_new_process(read_only)
