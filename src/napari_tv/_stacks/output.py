"""An array that is filled frame by frame, and ends up in the image's own arrangement."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .stack import Index, Stack


class Output:
    """Of shape `(*entries, *image.shape)`, without the S axis unless `colour`.

    A frame's values have the shape `(*entries, samples, *space)`, again without `samples` unless
    `colour`. The image's alpha passes through to an output of its own shape.
    """

    def __init__(
        self,
        stack: Stack,
        dtype: DTypeLike | None = None,
        entries: tuple[int, ...] = (),
        *,
        colour: bool = True,
    ) -> None:
        self._stack, self._entries, self._colour = stack, entries, colour
        self._dtype = stack.dtype if dtype is None else dtype
        self._alpha = colour and stack.has_alpha and not entries
        self._samples = stack.frame_shape[0] if colour else 1

    def __setitem__(self, index: Index, values: np.ndarray) -> None:
        samples = slice(self._samples) if self._colour else 0
        self._arranged[*[slice(None)] * len(self._entries), *index, samples] = values

    def result(self) -> Any:
        stack, array = self._stack, self._array
        if self._alpha:
            alpha: tuple[Any, ...] = (..., 3, *[slice(None)] * len(stack.spacing))
            self._arranged[alpha] = stack.arranged[alpha]
        if "S" in stack.axes and not self._colour:
            array = array.squeeze(len(self._entries) + stack.axes.index("S"))
        return stack.like_source(array)

    @functools.cached_property
    def _array(self) -> np.ndarray:
        """Made on first use, when a lone frame's solver has already given its memory back."""
        sizes = zip(self._stack.axes, self._stack.shape, strict=True)
        shape = [self._samples + self._alpha if letter == "S" else n for letter, n in sizes]
        return np.empty((*self._entries, *shape), self._dtype)

    @property
    def _arranged(self) -> np.ndarray:
        return self._stack.arrange(self._array)
