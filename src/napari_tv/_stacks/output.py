"""An array that is filled raster by raster, and ends up in the image's own arrangement."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend.recycling import take_bytes
from .._once import once
from .arrays import beside, to_numpy
from .stack import Index, Stack


class Output:
    """Of shape `(*entries, *image.shape)`, without the S axis unless `colour`.

    A raster's values have the shape `(*entries, samples, *space)`, again without `samples` unless
    `colour`. The image's alpha passes through, unless `alpha` is false.
    """

    def __init__(
        self,
        stack: Stack,
        dtype: DTypeLike | None = None,
        entries: tuple[int, ...] = (),
        *,
        colour: bool = True,
        alpha: bool = True,
    ) -> None:
        self._stack, self._entries, self._colour = stack, entries, colour
        self._dtype = stack.dtype if dtype is None else dtype
        self._alpha = self._passing = colour and alpha and stack.has_alpha
        self._samples = stack.raster_shape[0] if colour else 1

    def __setitem__(self, index: Index, values: np.ndarray) -> None:
        self.put(index, values)

    def put(self, index: Index, values: np.ndarray, *entry: int) -> None:
        """Into all entries, or only into `entry`. The values may bring an alpha of their own."""
        count = values.shape[-len(self._stack.raster_shape)] if self._colour else 1
        self._passing &= count == self._samples
        lead: tuple[Any, ...] = (*entry, *[slice(None)] * (len(self._entries) - len(entry)))
        self._arranged[*lead, *index, slice(count) if self._colour else 0] = beside(
            self._array, values
        )

    def array(self) -> np.ndarray:
        """The result in main memory."""
        return to_numpy(self._finished())

    def result(self) -> Any:
        return self._stack.like_source(self._finished())

    def _finished(self) -> Any:
        stack, array = self._stack, self._array
        if self._passing:
            alpha: tuple[Any, ...] = (..., 3, *[slice(None)] * len(stack.spacing))
            self._arranged[alpha] = beside(array, stack.in_place[alpha])
        if "S" in stack.axes and not self._colour:
            array = array.squeeze(len(self._entries) + stack.axes.index("S"))
        return array

    @once
    def _array(self) -> np.ndarray:
        """Made on first use, when a lone raster's solver has already given its memory back."""
        sizes = zip(self._stack.axes, self._stack.shape, strict=True)
        shape = [self._samples + self._alpha if letter == "S" else n for letter, n in sizes]
        whole, dtype = (*self._entries, *shape), np.dtype(self._dtype)
        if self._stack.on_gpu:
            return sys.modules["cupy"].empty(whole, dtype)  # type: ignore[no-any-return]
        if math.prod(self._stack.batch_shape) > 1 or self._entries:
            return np.empty(whole, dtype)
        return take_bytes(math.prod(whole) * dtype.itemsize).view(dtype).reshape(whole)

    @property
    def _arranged(self) -> np.ndarray:
        return self._stack.arrange(self._array)
