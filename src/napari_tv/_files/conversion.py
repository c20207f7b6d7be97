"""A result in another data type."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._stacks.arrays import is_dask
from .picture import FileError


def converted(data: Any, dtype: np.dtype, exact: bool = False) -> Any:
    """Rounded and clipped. One bit becomes a byte of 0 or 1, and a missing value 0."""
    if is_dask(data):
        stored = converted(np.zeros(1), dtype).dtype
        return data.map_blocks(converted, dtype, exact, meta=np.empty([0] * data.ndim, stored))
    if dtype.kind == "f":
        return data.astype(dtype.newbyteorder("="))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if exact and data.max() > high:
        raise FileError(f"{dtype} cannot hold the label {data.max()}")
    top = high if high < 2**53 else np.nextafter(high, 0)
    out = np.empty(data.shape, np.uint8 if dtype.kind == "b" else dtype.newbyteorder("="))
    for plane in np.ndindex(data.shape[:-2]):  # each stays in the cache
        rounded = np.rint(data[plane], dtype=np.float32 if dtype.itemsize < 4 else np.float64)
        if np.isnan(rounded.min(initial=0)):
            rounded[np.isnan(rounded)] = 0
        out[plane] = rounded.clip(low, top, out=rounded)
    return out
