"""Handing the large arrays of one raster or tile on to the next.

Memory that comes fresh from the system costs a third as much as a whole solve in it.
"""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

_LEAST_BYTES = 4_000_000  # the C library recycles smaller ones itself
_LARGEST_KEPT = 16_000_000
_FREE: ContextVar[list[np.ndarray] | None] = ContextVar("free memory", default=None)


@functools.cache
def recycle_small_arrays() -> None:
    """Have the C library keep what NumPy frees, for the next array.

    That of GNU hands back to the system whatever is larger than the largest block that it has seen
    freed, up to 32 MB. So it is shown one, which is never touched. That saves a sixth of a call on
    a small image.
    """
    np.empty(_LARGEST_KEPT, np.uint8)


def recycle_on_this_thread() -> None:
    """Recycle arrays on this thread for as long as it lives."""
    _FREE.set([])


@contextlib.contextmanager
def recycling() -> Iterator[None]:
    free: list[np.ndarray] = []
    token = _FREE.set(free)
    try:
        yield
    finally:
        _FREE.reset(token)
        free.clear()


def take_bytes(size: int, *, zeroed: bool = False) -> np.ndarray:
    free = _FREE.get()
    if free is None or size < _LEAST_BYTES:
        return (np.zeros if zeroed else np.empty)(size, np.uint8)
    fitting = [(len(each), k) for k, each in enumerate(free) if size <= len(each) < 2 * size]
    if fitting:
        memory = free.pop(min(fitting)[1])
        memory[: size * zeroed] = 0
    else:
        free.clear()  # so that recycling never adds to what is held at once
        memory = (np.zeros if zeroed else np.empty)(size, np.uint8)
    lease = _Lease(memory[:size])
    weakref.finalize(lease, free.append, memory).atexit = False
    return np.asarray(lease)


class _Lease:
    """All views of the memory hold on to this, and so it lives as long as the last of them."""

    def __init__(self, memory: np.ndarray) -> None:
        self._memory, self.__array_interface__ = memory, memory.__array_interface__
