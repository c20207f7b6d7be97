"""Cutting an array into tiles, each with a halo of its neighbours' pixels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._stacks.axes import SPACE

Window: TypeAlias = tuple[slice, ...]
Place: TypeAlias = tuple[int, ...]

FRAMES_IN_TILE = 4
"""A tile of a movie is so many halos long, of which two are its core."""

_LEAST_CORE = 16
_MOST_TILES = 2_000_000  # their graph alone takes gigabytes


@dataclass(frozen=True)
class Layout:
    """A tile is one raster of one channel, with all its colour samples; or a run of them along
    T, if that has a halo."""

    axes: str
    shape: tuple[int, ...]
    core: tuple[int, ...]
    halo: tuple[int, ...]

    @classmethod
    def within(
        cls, pixels: float, axes: str, shape: tuple[int, ...], halos: dict[str, int]
    ) -> Layout:
        """Tiles of at most that many `pixels` with their halos, unless the halos forbid it.

        A core's sides are powers of two, which fit most files' chunks, or else the whole axis.
        """
        halo = [halos.get(letter, 0) for letter in axes]
        core = [n if a in SPACE + "S" else 1 for a, n in zip(axes, shape, strict=True)]
        if "T" in axes:
            core[axes.index("T")] = max((FRAMES_IN_TILE - 2) * halos.get("T", 0), 1)
        space = [k for k, letter in enumerate(axes) if letter in SPACE]

        def halved(k: int) -> int:
            return int(2 ** math.ceil(math.log2(core[k]) - 1))

        while math.prod(min(core[k] + 2 * halo[k], shape[k]) for k in space) > pixels:
            wide = [k for k in space if halved(k) >= max(2 * halo[k], _LEAST_CORE)]
            if not wide:
                break
            cut = min(wide, key=lambda k: (halo[k] + 1) / halved(k))
            core[cut] = halved(cut)
        layout = cls(axes, shape, tuple(core), tuple(halo))
        if (count := math.prod(layout.counts)) > _MOST_TILES:
            raise ValueError(f"the shape {shape} makes {count:,} tiles, too many for one job")
        return layout

    @property
    def pixels(self) -> int:
        """Of one raster of the largest tile, with its halo."""
        sides = zip(self.axes, self.core, self.halo, self.shape, strict=True)
        return math.prod(min(core + 2 * halo, n) for a, core, halo, n in sides if a in SPACE)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-n // core) for n, core in zip(self.shape, self.core, strict=True))

    @property
    def chunks(self) -> list[tuple[int, ...]]:
        pairs = zip(self.shape, self.core, strict=True)
        return [tuple(min(core, n - at) for at in range(0, n, core)) for n, core in pairs]

    def places(self) -> Iterator[Place]:
        return np.ndindex(self.counts)

    def window(self, place: Place) -> Window:
        """A tile with its halo, in the array."""
        return tuple(
            slice(max(k * core - halo, 0), min((k + 1) * core + halo, n))
            for k, core, halo, n in zip(place, self.core, self.halo, self.shape, strict=True)
        )

    def reaching(self, window: Window) -> Iterator[Place]:
        """The tiles that, with their halos, have some of a window's pixels."""
        axes = zip(window, self.core, self.halo, self.counts, strict=True)
        return itertools.product(
            *(
                range(max((w.start - halo) // core, 0), min(-(-(w.stop + halo) // core), count))
                for w, core, halo, count in axes
            )
        )

    def kept(self, place: Place) -> Window:
        """A tile's core, in its window."""
        starts = (min(k * c, h) for k, c, h in zip(place, self.core, self.halo, strict=True))
        return tuple(slice(at, at + core) for at, core in zip(starts, self.core, strict=True))


def within(window: Window, frame: Window) -> Window:
    """The part of a window that lies in the frame, counted from the frame's corner."""
    return tuple(
        slice(max(own.start, f.start) - f.start, min(own.stop, f.stop) - f.start)
        for own, f in zip(window, frame, strict=True)
    )


def chunks_in(window: Window, sizes: tuple[int, ...]) -> Iterator[Place]:
    """The chunks of those sizes that have some of a window's pixels."""
    axes = zip(window, sizes, strict=True)
    return itertools.product(*(range(w.start // n, -(-w.stop // n)) for w, n in axes))


def chunk_extent(chunk: Place, sizes: tuple[int, ...], shape: tuple[int, ...]) -> Window:
    axes = zip(chunk, sizes, shape, strict=True)
    return tuple(slice(k * size, min((k + 1) * size, n)) for k, size, n in axes)
