"""What the kernel language computes, and what it refuses."""

import math

import numpy as np
import pytest

from napari_tv._backend.gpu.gpu_backend import GpuBackend
from napari_tv._backend.tracing import Grid, Kernel, Schedule, Table
from napari_tv._backend.values import KernelError, floor, inverse_sqrt, log, sqrt, where

GRID = Grid((3, 21), (1.0, 1.0))


@pytest.fixture(params=["cpu", "gpu"])
def backend(request, cpu, cupy):
    return cpu if request.param == "cpu" else GpuBackend(cupy)


@Kernel
def logarithm(x, u):
    u[x] = log(u[x])


@Kernel
def inverse_root(x, u):
    u[x] = inverse_sqrt(u[x])


@Kernel
def mixture(x, out, u):
    far = u[x.moved(0, -2).moved(1, 11)]
    out[x] = where(u[x] > 0.5, -sqrt(u[x]) / 3, abs(1 - u[x] ** 3)) + far


@Kernel
def accumulate(x, u, step):
    u[x] = 2 * u[x]
    u[x] = u[x] + step


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_logarithm_is_right_to_rounding(backend, dtype):
    values = np.r_[
        np.geomspace(1e-37, 1e37, 999), 1 + np.linspace(-1e-3, 1e-3, 99), 0, np.inf, -1, np.nan
    ]
    values, grid = values.astype(dtype), Grid(values.shape, (1.0,))
    u = backend.upload(values, grid, dtype)
    backend.run([logarithm(grid, u)])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            backend.download(u), np.log(values), rtol=4 * np.finfo(dtype).eps
        )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_inverse_root_is_right_to_rounding(backend, dtype):
    values = np.r_[np.geomspace(1e-37, 1e37, 99_999), 0, np.inf, -1, np.nan].astype(dtype)
    grid = Grid(values.shape, (1.0,))
    u = backend.upload(values, grid, dtype)
    backend.run([inverse_root(grid, u)])
    with np.errstate(all="ignore"):
        expected = 1 / np.sqrt(values, dtype=float)
    np.testing.assert_allclose(backend.download(u), expected, rtol=np.finfo(dtype).eps)


def test_arithmetic_and_reads_beyond_the_grid(backend):
    values = np.random.default_rng(0).random(GRID.shape)
    out = backend.zeros((), GRID, float)
    backend.run([mixture(GRID, out, backend.upload(values, GRID, float))])
    expected = np.where(values > 0.5, -np.sqrt(values) / 3, abs(1 - values**3))
    expected[2:, :-11] += values[:-2, 11:]
    np.testing.assert_allclose(backend.download(out), expected, atol=1e-15)


@Kernel
def turn(x, out, u):
    out[x] = u.around(x, 2) + 10 * u.around(x.moved(2, 1), 5)


def test_reading_round_a_ring(backend):
    grid, values = Grid((5, 3, 21), (1.0,) * 3), np.random.default_rng(0).random((5, 3, 21))
    out = backend.zeros((), grid, float)
    backend.run([turn(grid, out, backend.upload(values, grid, float))])
    expected = np.roll(values, -2, axis=0)
    expected[..., :-1] += 10 * values[..., 1:]
    np.testing.assert_allclose(backend.download(out), expected)


@Kernel
def pick(x, out, rows, table):
    out[x] = table[floor(rows[x]), x.size(1) - 1 - x.index(1)]


def test_a_table_of_another_shape_is_read_anywhere_and_clamped(backend):
    rng, other = np.random.default_rng(0), Grid((7, 15), (1.0, 1.0))
    rows, table = rng.uniform(-3, 10, GRID.shape), rng.random(other.shape)
    out, given = backend.zeros((), GRID, float), Table(backend.upload(table, other, float))
    backend.run([pick(GRID, out, backend.upload(rows, GRID, float), given)])
    expected = table[np.floor(rows).astype(int).clip(0, 6), np.arange(21)[::-1].clip(0, 14)]
    np.testing.assert_array_equal(backend.download(out), expected)


@Kernel
def look_up(x, out, places, table):
    out[x] = table[list(floor(places[x]))]


@pytest.mark.parametrize("width", [3, 8, 16, 17, 70])
@pytest.mark.parametrize("stretch", [-1, 0, 0.5, 1, 1.05, 2])
def test_places_that_lie_close_together_read_the_same_as_any(cpu, width, stretch):
    """Most vectors then take one load. Those in which the row changes do not."""
    grid, table = Grid((9, 67), (1.0, 1.0)), np.random.default_rng(0).random((7, width), np.float32)
    y, x = np.indices(grid.shape)
    places = np.float32([y - 1 + 0.02 * x, stretch * x + 9 * (y - 2)])
    out, given = cpu.zeros((), grid, np.float32), cpu.upload(table, Grid(table.shape, ()), "f4")
    cpu.run([look_up(grid, out, cpu.upload(places, grid, np.float32), Table(given))])
    rows, columns = np.floor(places).astype(int)
    np.testing.assert_array_equal(out, table[rows.clip(0, 6), columns.clip(0, width - 1)])


def test_a_schedule_and_reading_back_what_was_written(backend):
    u = backend.zeros((), GRID, float)
    backend.run([accumulate(GRID, u, Schedule(np.array([1.0, 0.0, 1.0, 1.0])))], 4)
    assert (backend.download(u) == 0b1011).all()


def write(x, u, value):
    u[x] = value


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda x, u, v: write(x, u, 1 if u[x] > 0 else 0), "cannot branch"),
        (lambda x, u, v: write(x, u, max(u[x], v[x])), "cannot branch"),
        (lambda x, u, v: write(x, u, math.sqrt(u[x])), "no numbers to give to math"),
        (lambda x, u, v: write(x, u, u[x] ** 0.5), "whole powers"),
        (lambda x, u, v: write(x, u, u[x] * math.inf), "finite"),
        (lambda x, u, v: write(x, u, u[x] * (u[x] > 0)), "condition"),
        (lambda x, u, v: write(x, u, where(u[x], 1, 0)), "condition"),
        (lambda x, u, v: write(x.moved(0, 1), u, 0), "only to its own pixel"),
        (lambda x, u, v: write(x, u, u[x.moved(0, 1)]), "race"),
        (lambda x, u, v: (u[x],), "only scalars"),
    ],
)
def test_what_cannot_be_compiled_is_refused_in_words(body, message):
    with pytest.raises(KernelError, match=message):
        Kernel(body)(GRID, *np.zeros((2, 1, *GRID.shape)))


def test_a_race_through_an_alias_is_refused():
    u = np.zeros(GRID.shape)
    with pytest.raises(KernelError, match="race"):
        mixture(GRID, u, u)


@pytest.mark.parametrize("other", [np.zeros((3, 20)), np.zeros(GRID.shape, np.float32), [1.0]])
def test_arguments_that_do_not_fit_are_refused(other):
    with pytest.raises(KernelError, match=r"does not lie on|cannot take"):
        mixture(GRID, np.zeros(GRID.shape), other)
