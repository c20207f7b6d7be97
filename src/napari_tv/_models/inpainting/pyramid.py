"""A first guess for holes of any size.

An iteration carries information one pixel into a hole. So each hole is cut out with its
surroundings, and filled on ever finer grids, starting from one on which it is a few pixels wide.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from ..._stacks.frame import Frame
from ..._stacks.resampling import block_means, enlarged

Window: TypeAlias = tuple[slice, ...]

_BLOCK = {1: 32, 2: 16, 3: 8}  # pixels: a window reaches at least this far beyond its holes
_MOST_WINDOWS = 50


class Guess(NamedTuple):
    """An image and, if a solver left one, its dual field for a weight of 1."""

    u: np.ndarray
    p: np.ndarray | None = None


Improve: TypeAlias = Callable[[Frame, Guess], Guess]


def first_guess(frame: Frame, improve: Improve) -> Guess:
    """`frame` is of a floating-point type. Its known pixels are kept."""
    found = windows(frame)
    area = sum(frame.values[0][window].size for window in found)
    if len(found) > _MOST_WINDOWS or area > frame.values[0].size / 2:
        return _from_coarser(frame, improve)
    u, p = frame.values.copy(), None
    for window in found:
        part = frame.holding(frame.values[:, *window])
        guess = _solved(part, improve, frame.low)
        np.copyto(u[:, *window], guess.u, where=np.isnan(u[:, *window]))
        if guess.p is not None:
            p = np.zeros((len(guess.p), *u.shape), u.dtype) if p is None else p
            p[:, :, *window] = guess.p
    return Guess(u, p)


def windows(frame: Frame) -> list[Window]:
    """Boxes round the groups of holes."""
    missing, block = np.isnan(frame.values).any(axis=0), _BLOCK[len(frame.grid.shape)]
    for axis, n in enumerate(missing.shape):
        missing = np.logical_or.reduceat(missing, np.arange(0, n, block), axis)
    groups, _ = ndimage.label(ndimage.maximum_filter(missing, 3))
    return [
        tuple(slice(block * along.start, block * along.stop) for along in box)
        for box in ndimage.find_objects(groups)
    ]


def _solved(frame: Frame, improve: Improve, fallback: float) -> Guess:
    if frame.complete:
        return Guess(frame.values)
    if frame.flat:
        return Guess(constant_fill(frame, fallback))
    return improve(frame, _from_coarser(frame, improve))


def constant_fill(frame: Frame, fallback: float) -> np.ndarray:
    """Each sample's holes get its least value, or `fallback` if it has none."""
    least = np.fmin.reduce(frame.values, tuple(range(1, frame.values.ndim)), keepdims=True)
    return np.where(np.isnan(frame.values), np.nan_to_num(least, nan=fallback), frame.values)


def _from_coarser(frame: Frame, improve: Improve) -> Guess:
    """Coarse axes are halved only once the fine ones have caught up with them."""
    axes = list(zip(frame.grid.shape, frame.grid.spacing, strict=True))
    finest = min(h for n, h in axes if n > 1)
    factors = [2 if n > 1 and h < math.sqrt(2) * finest else 1 for n, h in axes]
    spacing = np.multiply(frame.grid.spacing, factors)
    coarse = Frame.of(block_means(frame.values, factors), tuple((spacing / spacing.min()).tolist()))
    guess, whole = _solved(coarse, improve, frame.low), tuple(map(slice, frame.grid.shape))
    u = np.where(np.isnan(frame.values), enlarged(guess.u, factors)[:, *whole], frame.values)
    return Guess(u, None if guess.p is None else enlarged(guess.p, factors)[:, :, *whole])
