"""An uncompressed array inside a file, which many processes can read and write in pieces."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from .picture import FileError


@dataclass(frozen=True)
class RawArray:
    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    uncompressed: ClassVar[bool] = True
    """A window costs no more than its own pixels, whatever chunks it touches."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return (*[1] * (self.ndim - 2), *(min(n, 2048) for n in self.shape[-2:]))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, window: Any) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[window])

    def __setitem__(self, window: tuple[slice, ...], block: np.ndarray) -> None:
        """By plain writes: through a memory map, a full disk would kill the process."""
        block = np.ascontiguousarray(block, self.dtype)
        cut = max((k for k, n in enumerate(self.shape) if block.shape[k] < n), default=0)
        strides = [self.dtype.itemsize * math.prod(self.shape[k + 1 :]) for k in range(self.ndim)]
        first = self.offset + sum((w.start or 0) * s for w, s in zip(window, strides, strict=True))
        places = sum(np.ix_(*(np.arange(block.shape[k]) * strides[k] for k in range(cut))), first)
        with self.path.open("r+b") as file:
            for place, run in zip(
                np.ravel(places), block.reshape(np.size(places), -1), strict=True
            ):
                file.seek(place)
                file.write(run.data)


def stored_array(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> RawArray:
    """One that a header declares, if the file is long enough for it."""
    shape, size = tuple(map(int, shape)), path.stat().st_size
    if min(shape, default=0) < 1 or not 0 <= offset <= size - math.prod(shape) * dtype.itemsize:
        raise FileError(
            f"it is truncated or damaged: it claims the shape {shape}, in {size:,} bytes"
        )
    return RawArray(path, offset, shape, dtype)
