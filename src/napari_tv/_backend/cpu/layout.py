"""Where the CPU backend's arrays lie in memory.

Arrays are indexed `(*entries, Z, Y, X)` but stored `(Y, *entries, Z, X)`, so that all that a
wavefront needs at one `y` is one piece of memory. This nearly doubles the speed in 3-D.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .simd import sweep_axis

_LINE_BYTES = 64
_PAGE_BYTES = 4096


def allocate(
    entries: tuple[int, ...],
    shape: tuple[int, ...],
    dtype: np.dtype,
    make: Callable[[int, np.dtype], np.ndarray],
) -> np.ndarray:
    """An array of shape `(*entries, *shape)` on memory from `make`: `np.empty` or `np.zeros`."""
    line = _LINE_BYTES // dtype.itemsize
    *outer, width = (*entries, *shape)
    if width >= 16 * line:  # start rows on cache lines, where that wastes little
        width += -width % line
    if width * dtype.itemsize % _PAGE_BYTES == 0:  # or all rows compete for the same cache sets
        width += line
    axis = len(entries) + sweep_axis(len(shape)) if len(shape) > 1 else 0
    stored = [outer.pop(axis), *outer, width] if outer else [width]
    memory = make(math.prod(stored) + line, dtype)
    skip = -memory.ctypes.data % _LINE_BYTES // dtype.itemsize
    array = memory[skip : skip + math.prod(stored)].reshape(stored)
    return np.moveaxis(array, 0, axis)[..., : shape[-1]]
