"""Small pieces that stand for a whole channel when settings are chosen."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import to_numpy
from .raster import Raster
from .stack import Index, Stack

_PIXELS = 512 * 512
_CROPS = 8
_CLIP_PIXELS, _CLIPS = 128 * 128, 3
_ATTEMPTS = 256


def sample(stack: Stack, channel: int, pixels: int = _PIXELS) -> list[Raster]:
    """About that many pixels, spread over a channel's rasters. Flat pieces are left out."""
    others, space = stack.batch_shape[1:], stack.raster_shape[1:]
    if math.prod(others) <= _CROPS and math.prod(others + space) <= pixels:
        return [raster for raster in stack.rasters(channel) if not raster.flat]
    shape = crop_shape(space, pixels // _CROPS)
    crops: list[Raster] = []
    for corner in spread_corners(others + space, [1] * len(others) + shape):
        window = [slice(at, at + n) for at, n in zip(corner[len(others) :], shape, strict=True)]
        crop = _crop(stack, (channel, *corner[: len(others)]), window)
        if not crop.flat:
            crops.append(crop)
        if len(crops) == _CROPS:
            break
    return crops


def sample_clips(stack: Stack, channel: int, frames: int) -> list[list[Raster]]:
    """A few small pieces, each through that many time points, if the stack has so many."""
    others, space, time = stack.batch_shape[1:], stack.raster_shape[1:], (stack.time or 1) - 1
    size = [min(n, frames) if k == time else 1 for k, n in enumerate(others)]
    shape, clips = crop_shape(space, _CLIP_PIXELS), []
    for corner in spread_corners(others + space, size + shape):
        window = [slice(at, at + n) for at, n in zip(corner[len(others) :], shape, strict=True)]
        places = np.array(list(np.ndindex(*size))) + corner[: len(others)]
        clip = [_crop(stack, (channel, *map(int, at)), window) for at in places]
        if not clip[0].flat:
            clips.append(clip)
        if len(clips) == _CLIPS:
            break
    return clips


def _crop(stack: Stack, index: Index, window: list[slice]) -> Raster:
    return Raster.of(to_numpy(stack.stored(index)[:, *window]), stack.spacing)


def crop_shape(space: tuple[int, ...], pixels: int) -> list[int]:
    """As near to a cube of that many pixels as fits."""
    shape = list(space)
    for done, axis in enumerate(np.argsort(space, kind="stable")):
        shape[axis] = min(space[axis], round(pixels ** (1 / (len(space) - done))))
        pixels //= shape[axis]
    return shape


def spread_corners(shape: ArrayLike, piece: ArrayLike) -> list[tuple[int, ...]]:
    """Where to cut pieces from an array, so that any first few lie evenly: a Kronecker sequence."""
    room, ratio = np.subtract(shape, piece) + 1, 2.0
    for _ in range(30):  # the generalised golden ratio: r ** (ndim + 1) = r + 1
        ratio = (1 + ratio) ** (1 / (len(room) + 1))
    points = (0.5 + np.arange(_ATTEMPTS)[:, None] * ratio ** -np.arange(1.0, len(room) + 1)) % 1
    return list(dict.fromkeys(map(tuple, (points * room).astype(int).tolist())))
