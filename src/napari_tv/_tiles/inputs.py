"""Reading windows from a call's arrays: now, for samples, or in a task, for tiles."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._stacks.arrays import as_dask, is_dask, to_numpy
from .._stacks.axes import SPACE
from .._stacks.sampling import crop_shape, spread_corners
from .layout import Layout, Place, Window
from .running import notes_of_run
from .shared_chunks import SharedChunks, worth_sharing

_SAMPLED_PIXELS = 2**21
_SAMPLES = 8
_ATTEMPTS = 64


@dataclass(frozen=True)
class Input:
    """An array that has the image's axes, but for those that are `absent`."""

    array: Any
    absent: tuple[int, ...] = ()

    def read(self, window: Window) -> np.ndarray:
        return _spread(to_numpy(self.array[self._own(window)]), self.absent, window)

    def _read_tile(self, layout: Layout, place: Place) -> np.ndarray:
        if (notes := notes_of_run()) is None or not worth_sharing(self.array, layout):
            return self.read(layout.window(place))
        key = id(self), layout
        shared: SharedChunks = notes.get(key) or notes.setdefault(
            key, SharedChunks(self.array, layout)
        )
        return shared.read(place)

    def task(self, layout: Layout, place: Place) -> tuple[Any, ...]:
        """A file is read by each tile for itself, as dask would hold chunks without a limit."""
        if not is_dask(self.array):
            return (functools.partial(self._read_tile, layout, place),)
        window = layout.window(place)
        cuts = list(map(_cuts, self.array.chunks, self._own(window)))
        keys = [(self.array.name, *place) for place in itertools.product(*cuts)]
        pieces = [list(along.values()) for along in cuts]
        return functools.partial(_assembled, pieces, self.absent, window), keys

    def first(self, value: int) -> list[int] | None:
        """Where a value first occurs. It reads the whole array."""
        found = as_dask(self.array) == value
        if not found.any():
            return None
        place = list(map(int, np.unravel_index(int(found.argmax()), self.array.shape)))
        for axis in self.absent:
            place.insert(axis, 0)
        return place

    def _own(self, window: Window) -> Window:
        return tuple(each for axis, each in enumerate(window) if axis not in self.absent)


def _spread(block: np.ndarray, absent: tuple[int, ...], window: Window) -> np.ndarray:
    shape = [each.stop - each.start for each in window]
    return np.broadcast_to(np.expand_dims(block, absent), shape) if absent else block


def _cuts(chunks: tuple[int, ...], wanted: slice) -> dict[int, slice]:
    """The part of each chunk that lies in a slice, by the chunk's number."""
    edges = np.cumsum([0, *chunks])
    first, end = np.searchsorted(edges, [wanted.start + 1, wanted.stop])
    return {
        k: slice(max(wanted.start - int(edges[k]), 0), wanted.stop - int(edges[k]))
        for k in range(first - 1, end)
    }


def _assembled(
    pieces: list[list[slice]], absent: tuple[int, ...], window: Window, chunks: list[Any]
) -> np.ndarray:
    nested = np.empty([len(along) for along in pieces], object)
    for k, (chunk, piece) in enumerate(zip(chunks, itertools.product(*pieces), strict=True)):
        part = to_numpy(chunk[piece])
        nested.flat[k] = (
            np.ma.filled(part * np.float32(1), np.nan) if np.ma.is_masked(part) else part
        )
    return _spread(np.block(nested.tolist()), absent, window)


def sampled(
    inputs: dict[str, Input],
    axes: str,
    wanted: list[list[int]],
    most: float = math.inf,
    mask: str | None = None,
    frames: int = 1,
) -> tuple[dict[str, np.ndarray], str]:
    """Pieces of all inputs along a new first axis, and their axes; or all of small inputs.

    They lie round each `wanted` place, and then evenly wherever the first input is not flat,
    but for the pixels that the input `mask` marks. Each spans that many `frames` along T.
    """
    pixels = max(int(min(most, _SAMPLED_PIXELS / math.sqrt(frames))), 512)
    image = next(iter(inputs.values()))
    shape = np.array(image.array.shape)
    whole, space = (np.array([a in letters for a in axes]) for letters in ("CS", SPACE))
    if math.prod(shape[~whole].tolist()) <= pixels:
        window = tuple(slice(0, n) for n in image.array.shape)
        return {name: each.read(window) for name, each in inputs.items()}, axes

    size = np.where(whole, shape, np.minimum(shape, [frames if a == "T" else 1 for a in axes]))
    size[space] = crop_shape(tuple(shape[space].tolist()), pixels // _SAMPLES)
    corners = [np.clip(place - size // 2, 0, shape - size) for place in np.array(wanted, int)]
    corners += map(np.array, spread_corners(shape, size)[:_ATTEMPTS])
    pieces: list[dict[str, np.ndarray]] = []
    for number, corner in enumerate(corners):
        window = tuple(map(slice, corner.tolist(), (corner + size).tolist()))
        piece = {name: each.read(window) for name, each in inputs.items()}
        known: Any = np.ma.masked_invalid(next(iter(piece.values())))
        known = (known[piece[mask] == 0] if mask in piece else known).compressed()
        last = number == len(corners) - 1 and not pieces
        if number < len(wanted) or last or (known.size and known.min() < known.max()):
            pieces.append(piece)
        if len(pieces) == len(wanted) + _SAMPLES:
            break
    stack = np.ma.stack if any(np.ma.is_masked(a) for p in pieces for a in p.values()) else np.stack
    return {name: stack([piece[name] for piece in pieces]) for name in inputs}, "Q" + axes
