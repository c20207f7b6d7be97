"""An image with named axes, as the separate frames that are solved."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from .. import _checks
from .arrays import inspect_array, like, result_dtype, to_numpy
from .axes import SPACE, parse_axes, parse_spacing
from .frame import Frame

PerChannel: TypeAlias = float | Iterable[float]
"""One number, or one for each entry of the C axis."""

Index: TypeAlias = tuple[int, ...]
"""The position of a frame: its channel, then its place along each other axis that is not solved."""


class Stack:
    """Checks an image and its axes, and arranges it as `(C, *others, S, Z, Y, X)`.

    A missing C or S axis counts as one of size 1. Spatial axes of size 1 are dropped. No data
    is read until a frame is asked for.
    """

    def __init__(
        self, image: Any, axes: str | None, spacing: Iterable[float] | None, name: str = "image"
    ) -> None:
        self.name, self._source = name, inspect_array(name, image)
        self.shape: tuple[int, ...] = tuple(self._source.shape)
        self.dtype = result_dtype(self._source.dtype)
        self.axes = parse_axes(axes, self.shape)
        steps, sizes = (
            parse_spacing(spacing, self.axes),
            dict(zip(self.axes, self.shape, strict=True)),
        )
        present = [letter for letter in SPACE if letter in sizes]
        space = [letter for letter in present if sizes[letter] > 1] or present[-1:]
        self.spacing = tuple(steps[letter] for letter in space)
        self.channels = sizes.get("C", 1)
        self._has_alpha = sizes.get("S") == 4
        self.frame_shape = (sizes.get("S", 1) - self._has_alpha, *(sizes[a] for a in space))

        padded = self.axes + "".join(letter for letter in "CS" if letter not in sizes)
        others = [k for k, letter in enumerate(self.axes) if letter not in ("C", "S", *space)]
        self._order = [padded.index("C"), *others, *map(padded.index, ("S", *space))]
        self.frames_shape = (self.channels, *(self.shape[k] for k in others))

    @property
    def whole_bytes(self) -> int:
        """The size of the result, and of the data if it has yet to be read."""
        unread = 0 if isinstance(self._source, np.ndarray) else self._source.dtype.itemsize
        return math.prod(self.shape) * (self.dtype.itemsize + unread)

    def indices(self) -> Iterable[Index]:
        return np.ndindex(self.frames_shape)

    def values(self, index: Index) -> np.ndarray:
        """A frame's data as it is stored, without alpha."""
        return self._arranged[index][: self.frame_shape[0]]  # type: ignore[no-any-return]

    def frame(self, index: Index) -> Frame:
        return Frame.of(self.values(index), self.spacing)

    def require_data(self) -> None:
        for values in map(self.values, self.indices()):
            for some in (values[..., :1], values):  # a glance usually settles it
                if np.ma.filled(np.isfinite(some), False).any():
                    return
        raise ValueError(f"{self.name} has no data: all its values are NaN, infinite or masked")

    def per_channel(
        self, name: str, value: PerChannel | None, sign: _checks.Sign
    ) -> list[float | None]:
        """An argument as one number for each channel, or as None for each."""
        if value is None:
            return [None] * self.channels
        if isinstance(value, str) or not np.iterable(value):
            return [_checks.number(name, value, sign)] * self.channels
        numbers: list[float | None] = [_checks.number(name, each, sign) for each in value]
        if len(numbers) != self.channels:
            found = f"has {self.channels} channels" if "C" in self.axes else "has no C axis"
            raise ValueError(
                f"{name} has {len(numbers)} values, but {self.name} with axes {self.axes!r} "
                f"{found}: give one number, or one for each channel"
            )
        return numbers

    def output(self, index: Index) -> np.ndarray:
        """Where a frame's result goes."""
        return self._arrange(self._result)[index][: self.frame_shape[0]]  # type: ignore[no-any-return]

    def result(self) -> Any:
        """All outputs in the image's own arrangement, with its alpha."""
        if self._has_alpha:
            alpha: tuple[Any, ...] = (..., 3, *[slice(None)] * len(self.spacing))
            self._arrange(self._result)[alpha] = self._arranged[alpha]
        return like(self._source, self._result)

    @functools.cached_property
    def _arranged(self) -> np.ndarray:
        return self._arrange(to_numpy(self._source))

    @functools.cached_property
    def _result(self) -> np.ndarray:
        """Made on first use, when a lone frame's solver has already given its memory back."""
        return np.empty(self.shape, self.dtype)

    def _arrange(self, array: np.ndarray) -> np.ndarray:
        return array[(..., *[None] * (len(self._order) - array.ndim))].transpose(self._order)


def collapse(values: Iterable[float]) -> float | tuple[float, ...]:
    """The inverse of `Stack.per_channel`: one number if all channels agree."""
    each = tuple(values)
    return each[0] if len(set(each)) == 1 else each
