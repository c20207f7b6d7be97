"""What must be known of a function to run it tile by tile."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._stacks.stack import Stack

Arguments: TypeAlias = dict[str, Any]
Function: TypeAlias = Callable[..., Any]


@dataclass(frozen=True)
class Recipe:
    """Its methods see a call's arguments, with `parameters` filled in once they are chosen."""

    images: tuple[str, ...] = ("image",)
    """The arguments that have the image's shape."""
    companions: tuple[str, ...] = ()
    """Those that mark its pixels, and may lack some of its axes."""
    hiding: str | None = None
    """The companion that marks pixels as missing."""
    results: tuple[str, ...] = ("image",)
    """The result's arrays. All but `image` lack the colour axis, and may have one more in front."""

    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        """How far along each spatial axis a cut shows, for one channel, with its `sample`."""
        raise NotImplementedError

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        """About how many arrays of a frame's size a solve holds."""
        raise NotImplementedError

    def obstacle(self, arguments: Arguments) -> str:
        """What keeps this call from being tiled, if anything."""
        return ""

    def factors(self, arguments: Arguments, stack: Stack) -> dict[str, int]:
        """By how much the result is larger along each axis."""
        return {}

    def landmarks(self, arguments: Arguments) -> dict[str, range]:
        """Values of companions, each of which the samples should show."""
        return {}

    def for_channel(self, arguments: Arguments, stack: Stack, channel: int) -> Arguments:
        """Those for one channel's tiles, where `parameters` has not already told them apart."""
        return arguments

    def without_data(self, result: np.ndarray) -> None:
        """Fill in a result where a whole tile is missing."""
        result[...] = np.nan if result.dtype.kind == "f" else 0
