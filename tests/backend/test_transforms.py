"""The CPU's own transforms, and the GPU's host code round cuFFT, against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, signal

from napari_tv._backend.cpu import cpu_backend
from napari_tv._backend.gpu.gpu_backend import GpuBackend
from napari_tv._backend.tracing import Grid

DTYPES = [np.float32, np.float64]
FAST_LENGTHS = [n for n in range(1, 101) if fft.next_fast_len(n, real=True) == n]


@st.composite
def geometries(draw):
    """The shapes of a kernel, a source and a target, and the target's offset."""
    longest = draw(st.sampled_from([(300,), (70, 50), (9, 40, 36)]))
    kernel, source = (tuple(draw(st.integers(1, n)) for n in longest) for _ in range(2))
    offset = tuple(draw(st.integers(0, m + n - 2)) for m, n in zip(kernel, source, strict=True))
    room = np.add(kernel, source) - 1 - offset
    return kernel, source, tuple(draw(st.integers(1, n)) for n in room.tolist()), offset


def check_convolution(backend, shapes, dtype):
    rng, (kernel, source, target, offset) = np.random.default_rng(0), shapes
    kernel, u, q = (rng.normal(size=shape) for shape in (kernel, (2, *source), (2, *target)))
    convolution = backend.convolution(kernel.astype(dtype), source, target, offset)
    blurred, pulled = (backend.zeros((2,), Grid(shape, ()), dtype) for shape in (target, source))
    convolution.forward(backend.upload(u, Grid(source, ()), dtype), blurred)
    convolution.adjoint(backend.upload(q, Grid(target, ()), dtype), pulled)
    window = (slice(None), *map(slice, offset, np.add(offset, target)))
    whole = signal.fftconvolve(u, kernel[None])
    close = 50 * np.finfo(dtype).eps * np.sqrt(kernel.size)
    np.testing.assert_allclose(backend.download(blurred), whole[window], atol=close)
    whole[...] = 0
    whole[window] = q
    expected = signal.fftconvolve(whole, np.flip(kernel)[None], "valid")
    np.testing.assert_allclose(backend.download(pulled), expected, atol=close)


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=150)
@given(geometries())
def test_convolution_and_its_adjoint_on_the_cpu(cpu, dtype, shapes):
    check_convolution(cpu, shapes, dtype)


@pytest.mark.parametrize(
    "shapes", [((9, 4, 5), (3, 8, 9), (2, 5, 9), (4, 3, 1)), ((4,), (11,), (8,), (3,))]
)
def test_convolution_and_its_adjoint_on_the_gpu(cupy, shapes):
    check_convolution(GpuBackend(cupy), shapes, np.float32)


@pytest.mark.parametrize("dtype", DTYPES)
@settings(max_examples=100)
@given(st.lists(st.sampled_from([*FAST_LENGTHS, 7, 13, 22, 37]), min_size=1, max_size=3))
def test_the_cosine_filter(cpu, dtype, shape):
    rng, grid = np.random.default_rng(0), Grid(tuple(shape), ())
    u, gains, axes = rng.normal(size=(2, *shape)), rng.random(shape), range(1, len(shape) + 1)
    array = cpu.upload(u, grid, dtype)
    cpu.cosine_filter(array, cpu.upload(gains, grid, dtype))
    expected = fft.idctn(fft.dctn(u, axes=axes) * gains, axes=axes)
    np.testing.assert_allclose(array, expected, atol=50 * np.finfo(dtype).eps)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(cpu_backend, "_TRANSFORM_PIXELS", 1)
    rng, found = np.random.default_rng(0), []
    u, kernel = rng.random((1, 6, 90, 50), np.float32), rng.random((3, 5, 7), np.float32)
    for workers in (1, 2, 5):
        backend, out = cpu_backend.CpuBackend(workers), np.empty_like(u)
        backend.convolution(kernel, u.shape[1:], u.shape[1:], (1, 2, 3)).forward(u, out)
        backend.cosine_filter(out, u[0])
        backend.close()
        found.append(out)
    np.testing.assert_array_equal(found[1:], found[:-1])
