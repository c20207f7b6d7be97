"""What solvers may ask of a backend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .tracing import Array, Call, Grid


class Backend(ABC):
    """Holds arrays and runs kernels on them. The arrays have NumPy's slicing and operators."""

    name: str

    @abstractmethod
    def upload(self, array: np.ndarray, grid: Grid, dtype: DTypeLike) -> Array:
        """A copy of `array`, which has shape `(*entries, *grid.shape)`, for kernels to use."""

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
    def cosine_filter(self, array: Array, gains: Array) -> Array:
        """A new array, with each DCT-II coefficient on the grid multiplied by its gain."""

    @abstractmethod
    def fourier(self, array: Array, size: tuple[int, ...]) -> Array:
        """The real Fourier transform over the last axes, after zeros have filled them to `size`."""

    @abstractmethod
    def inverse_fourier(self, spectrum: Array, size: tuple[int, ...], grid: Grid) -> Array:
        """The inverse, cut off at the grid's shape. It may overwrite `spectrum`."""

    def close(self) -> None:  # noqa: B027
        """Give back threads or other resources."""
