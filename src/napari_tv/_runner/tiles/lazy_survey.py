"""Surveying an array that is not in memory: from its pyramid, or from chunks all over it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..._backend.cores import usable_cores
from ..._stacks.arrays import to_numpy, unwrapped
from ..._stacks.axes import SPACE
from ..._stacks.cells import Cells, cells_of
from ..._stacks.survey import Survey, bins_for
from ..._stacks.windows import spread_points

_COARSER: ContextVar[Sequence[Any]] = ContextVar("the coarser levels of the image", default=())
_LEVEL_PIXELS = 2**24  # the finest level of a pyramid with no more is read
_BLOCK_PIXELS = 2**18, 2**24  # the least and the most that are read at once
_ROUND = 8  # blocks, between two looks at what has been found
_ENOUGH_CELLS = 2048  # of the specimen: twice what the samples hold
_MOST_PIXELS = 2**28  # the search then ends, but for the limits below
_BLOCKS = 64, 256  # the latter find a specimen that fills a hundredth of the field


@contextlib.contextmanager
def with_pyramid(coarser: Sequence[Any]) -> Iterator[None]:
    """Let the calls inside survey these coarser levels of their image, or else an outer call's."""
    token = _COARSER.set(coarser or _COARSER.get())
    try:
        yield
    finally:
        _COARSER.reset(token)


def lazy_surveys(array: Any, axes: str, go_on: Callable[[], bool]) -> list[Survey]:
    """Survey each channel, in blocks that lie evenly, until enough of the specimen has been seen.

    The cells' centres have an entry for each of the array's axes. `go_on` may end it early.
    """
    level = _level_to_read(array)
    block = _block_shape(level, axes)
    counts = -(-np.array(level.shape) // block)
    pixels = math.prod(n for a, n in zip(axes, block, strict=True) if a not in "CS")
    places = _evenly(counts, int(np.clip(_MOST_PIXELS // pixels, *_BLOCKS)))
    factors = np.divide(array.shape, level.shape)

    def read(place: np.ndarray) -> list[Cells]:
        corner = place * block
        values = to_numpy(level[*map(slice, corner.tolist(), (corner + block).tolist())])
        found = _cells_by_channel(values, axes, pixels * len(places), level is not array)
        return [own.moved(factors, corner * factors) for own in found]

    parts: list[list[Cells]] = []
    with ThreadPoolExecutor(min(usable_cores(), 4)) as pool:
        while True:
            parts += pool.map(read, places[len(parts) :][: max(_ROUND, len(parts) // 2)])
            seen = len(parts) / math.prod(counts.tolist())
            surveys = [
                Survey(Cells.joined(own), array.shape, seen) for own in zip(*parts, strict=True)
            ]
            if len(parts) == len(places) or all(map(_shows_enough, surveys)) or not go_on():
                return surveys


def _shows_enough(survey: Survey) -> bool:
    """Tell whether the samples can be filled, from the specimen or from a field of texture."""
    textured = not survey.background_is_empty and survey.varying.mean() > 0.5
    return bool(textured or survey.specimen.sum() >= _ENOUGH_CELLS)


def _level_to_read(array: Any) -> Any:
    levels = [array, *(unwrapped(each) for each in _COARSER.get() if each.ndim == array.ndim)]
    return next((each for each in levels if math.prod(each.shape) <= _LEVEL_PIXELS), levels[-1])


def _block_shape(array: Any, axes: str) -> np.ndarray:
    """Return a shape of whole chunks that is worth reading, with all channels and samples."""
    shape = np.array(array.shape)
    chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    block = np.minimum(chunks if chunks and np.ndim(chunks) == 1 else 1, shape)
    whole = np.array([letter in "CS" for letter in axes])
    plane = [axes.index(letter) for letter in SPACE if letter in axes][-2:]
    while block[~whole].prod() < _BLOCK_PIXELS[0] and (
        short := [k for k in plane if block[k] < shape[k]]
    ):
        k = min(short, key=block.__getitem__)
        block[k] = min(2 * block[k], shape[k])
    while block[~whole].prod() > _BLOCK_PIXELS[1]:
        k = int(np.argmax(np.where(whole, 0, block)))
        block[k] = -(-block[k] // 2)
    return np.asarray(np.where(whole, shape, block))


def _evenly(counts: np.ndarray, most: int) -> np.ndarray:
    """List up to `most` places on a grid, of which any first few lie evenly."""
    long, total = counts > 1, math.prod(counts.tolist())
    places = np.zeros((4 * min(most, total), len(counts)), int)
    places[:, long] = spread_points(len(places), int(long.sum())) * counts[long]
    rest = np.ndindex(*counts) if total <= most else ()
    return np.array(list(dict.fromkeys([*map(tuple, places.tolist()), *rest]))[:most])


def _cells_by_channel(values: np.ndarray, axes: str, pixels: int, averaged: bool) -> list[Cells]:
    """Measure a block, of a survey that may come to read so many `pixels`."""
    plane = [axes.index(letter) for letter in SPACE if letter in axes][-2:]
    order = [k for k in range(len(axes)) if k not in plane] + plane
    found = []
    for c in range(values.shape[axes.index("C")] if "C" in axes else 1):
        picked = {
            "C": slice(c, c + 1),
            "S": slice(1, 2) if "S" in axes and values.shape[axes.index("S")] > 1 else slice(1),
        }
        planes = values[*(picked.get(letter, slice(None)) for letter in axes)].transpose(order)
        planes = planes[..., None, :] if len(plane) == 1 else planes
        cells = cells_of(planes, bins_for(planes.shape[-2:], pixels), averaged)
        if len(plane) == 1:
            cells = cells.placed(lambda places: np.delete(places, -2, axis=1))
        found.append(cells.placed(lambda places: places[:, np.argsort(order)]))
    return found
