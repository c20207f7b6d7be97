"""Moving a raster's values between grids. Pixels are blocks, so the grids' outer edges coincide."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .arrays import beside


def block_means(values: np.ndarray, factors: Sequence[int]) -> np.ndarray:
    """Over the last axes, leaving out NaN. A block at the far border may be incomplete."""
    known = ~np.isnan(values)
    sums, counts = np.where(known, values, 0), known.astype(values.dtype)
    for axis, factor in enumerate(factors, -len(factors)):
        sums, counts = (_block_sums(each, axis, factor) for each in (sums, counts))
    means: np.ndarray = sums / np.where(counts > 0, counts, np.nan)
    return means.astype(values.dtype, copy=False)


def _block_sums(values: np.ndarray, axis: int, factor: int) -> np.ndarray:
    """Not by `reduceat`, which CuPy takes from a running sum, and so with less precision."""
    lines = np.moveaxis(values, axis, 0)
    sums = lines[::factor].copy(order="K")
    for k in range(1, factor):
        part = lines[k::factor]
        sums[: len(part)] += part
    return np.moveaxis(sums, 0, axis)


def enlarged(values: np.ndarray, factors: Sequence[int], *, centred: bool = True) -> np.ndarray:
    """By linear interpolation. A value lies at its block's centre, or else at its first pixel."""
    for axis, factor in enumerate(factors, -len(factors)):
        n = values.shape[axis]
        at = ((np.arange(n * factor) - centred * (factor - 1) / 2) / factor).clip(0, n - 1)
        share = beside(values, (at % 1).astype(values.dtype).reshape(-1, *[1] * (-1 - axis)))
        before, after = (values.take(k.astype(int), axis) for k in (np.floor(at), np.ceil(at)))
        values = before + share * (after - before)
    return values
