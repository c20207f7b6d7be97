"""What solvers may ask of a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .tracing import Array, Call, Grid


class Convolution(ABC):
    """`target[i] = Σ_k kernel[k] source[i + offset − k]`, where the source is zero beyond its grid.

    Arrays have one axis of samples in front. Both directions write into an array that exists.
    """

    @abstractmethod
    def forward(self, source: Array, out: Array) -> None: ...

    @abstractmethod
    def adjoint(self, target: Array, out: Array) -> None: ...


def convolution_size(
    kernel: Sequence[int], source: Sequence[int], target: Sequence[int], offset: Sequence[int]
) -> tuple[int, ...]:
    """The least sizes of a periodic transform in which nothing wraps round into the target."""
    axes = zip(kernel, source, target, offset, strict=True)
    return tuple(max(m, n, at + kept, n + m - 1 - at) for m, n, kept, at in axes)


class Backend(ABC):
    """Holds arrays and runs kernels on them. The arrays have NumPy's slicing and operators."""

    name: str

    @abstractmethod
    def hold(self, array: Array) -> Array:
        """The array where the backend works: in main memory or on the GPU. It is copied only if it
        lies elsewhere, and it is not fit for kernels."""

    @abstractmethod
    def upload(self, array: Array, grid: Grid, dtype: DTypeLike) -> Array:
        """A copy of `array`, which has shape `(*entries, *grid.shape)`, for kernels to use.

        It may lie in main memory, or where the backend works.
        """

    @abstractmethod
    def download(self, array: Array) -> np.ndarray:
        """The array in main memory. It may share memory with `array`."""

    @abstractmethod
    def copy(self, array: Array, grid: Grid) -> Array:
        """A copy of one of the backend's own arrays."""

    @abstractmethod
    def zeros(self, entries: tuple[int, ...], grid: Grid, dtype: DTypeLike) -> Array:
        """A new array of shape `(*entries, *grid.shape)`."""

    @abstractmethod
    def run(self, calls: Sequence[Call], iterations: int = 1) -> None:
        """Run the calls in order, `iterations` times over. Their grids have the same Y axis."""

    @abstractmethod
    def total(self, call: Call) -> list[float]:
        """The sums over the grid of what a kernel returns."""

    @abstractmethod
    def cosine_filter(self, array: Array, gains: Array) -> None:
        """Multiply each of the array's DCT-II coefficients on the grid by its gain, in place."""

    @abstractmethod
    def convolution(
        self,
        kernel: np.ndarray,
        source: tuple[int, ...],
        target: tuple[int, ...],
        offset: tuple[int, ...],
    ) -> Convolution:
        """Between grids of those two shapes, for arrays of the kernel's type."""

    @abstractmethod
    def fourier(self, array: Array, size: tuple[int, ...]) -> Array:
        """The real Fourier transform over the last axes, after zeros have filled them to `size`."""

    @abstractmethod
    def inverse_fourier(self, spectrum: Array, size: tuple[int, ...], grid: Grid) -> Array:
        """The inverse, cut off at the grid's shape. It may overwrite `spectrum`."""

    def close(self) -> None:  # noqa: B027
        """Give back threads or other resources."""
