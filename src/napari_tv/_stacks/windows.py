"""Where to cut the pieces that stand for a whole array: evenly, or where a survey saw something."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .survey import Survey

_ATTEMPTS = 256
_WEIGHED = 4096  # cells: so many show well enough which window holds the most
_FILLED = 0.6  # of a window's cells. With less of the specimen, the windows are made smaller


def crop_shape(space: tuple[int, ...], pixels: int) -> list[int]:
    """Return the shape that is as near to a cube of that many pixels as fits."""
    shape = list(space)
    for done, axis in enumerate(np.argsort(space, kind="stable")):
        shape[axis] = min(space[axis], round(pixels ** (1 / (len(space) - done))))
        pixels //= shape[axis]
    return shape


def spread_corners(shape: ArrayLike, piece: ArrayLike) -> list[tuple[int, ...]]:
    """Where to cut pieces from an array, so that any first few lie evenly: a Kronecker sequence."""
    room = np.subtract(shape, piece) + 1
    return list(
        dict.fromkeys(map(tuple, (spread_points(_ATTEMPTS, len(room)) * room).astype(int).tolist()))
    )


def spread_points(count: int, ndim: int) -> np.ndarray:
    """Return points in the unit cube, of which any first few lie evenly."""
    ratio = 2.0
    for _ in range(30):  # the generalised golden ratio: r ** (ndim + 1) = r + 1
        ratio = (1 + ratio) ** (1 / (ndim + 1))
    return np.asarray((0.5 + np.arange(count)[:, None] * ratio ** -np.arange(1.0, ndim + 1)) % 1)


def corners_on(survey: Survey, wanted: np.ndarray, size: ArrayLike) -> Iterator[tuple[int, ...]]:
    """Yield the corners of windows on the `wanted` cells, until most of those are covered.

    The windows begin on cells that are drawn evenly, and then move to hold as many as they can.
    """
    size, centres = np.asarray(size), _some(survey.cells.centres[wanted])
    waiting, last = np.ones(len(centres), bool), np.subtract(survey.shape, size)
    for seed in (
        (spread_points(_ATTEMPTS, 1)[:, 0] * len(centres)).astype(int) if waiting.any() else ()
    ):
        if not waiting[seed]:
            continue
        middle = centres[seed]
        for _ in range(4):
            corner = np.clip(middle - size // 2, 0, last)
            middle = np.round(
                centres[waiting & _within(centres, corner, size)].mean(axis=0)
            ).astype(int)
        waiting &= ~_within(centres, corner, size)
        yield tuple(corner.tolist())
        if waiting.mean() < 0.15:
            return


def corners_on_padding(survey: Survey, size: ArrayLike) -> Iterator[tuple[int, ...]]:
    """Yield the corners of windows across the outline of padding, be that wide or narrow."""
    yield from corners_on(survey, survey.padding_outline, size)
    corners = _some(survey.padded_corners) - np.floor_divide(size, 2)
    yield from map(tuple, corners.clip(0, np.subtract(survey.shape, size)).tolist())


def snug_size(survey: Survey, sizes: list[list[int]]) -> list[int]:
    """Return the first of some ever smaller sizes at which a window is mostly on the specimen."""
    centres = survey.cells.centres
    for size in sizes:
        inside = _within(centres, next(corners_on(survey, survey.specimen, size)), size)
        if survey.specimen[inside].mean() >= _FILLED:
            break
    return size


def _some(centres: np.ndarray) -> np.ndarray:
    if len(centres) <= _WEIGHED:
        return centres
    return np.asarray(
        centres[(np.sort(spread_points(_WEIGHED, 1)[:, 0]) * len(centres)).astype(int)]
    )


def _within(centres: np.ndarray, corner: ArrayLike, size: ArrayLike) -> np.ndarray:
    return np.asarray(((centres >= corner) & (centres < np.add(corner, size))).all(axis=1))
