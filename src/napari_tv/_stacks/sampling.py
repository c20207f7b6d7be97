"""Small pieces that stand for a whole channel when settings are chosen."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from .arrays import to_numpy
from .raster import Raster
from .stack import Stack
from .survey import survey_of
from .wild_pixels import without_wild
from .windows import corners_on, corners_on_padding, crop_shape, snug_size, spread_corners

_PIXELS = 512 * 512
_CROPS, _MOST_CROPS = 8, 24
_LEAST_PIXELS = {1: 4096, 2: 64**2, 3: 24**3}  # in a crop that has shrunk to fit the specimen
_CLIP_PIXELS, _CLIPS = 128 * 128, 3

Corner = tuple[int, ...]


def sample(stack: Stack, channel: int, pixels: int = _PIXELS, *, snug: bool = True) -> list[Raster]:
    """Cut about that many pixels from a channel, in pieces of one shape, of which none is flat.

    They lie evenly, unless the specimen is sparse. Then most lie on it, and if they may be `snug`
    they shrink to fit it, so that an empty field around it has no say in any choice.
    """
    others, space, survey = stack.batch_shape[1:], stack.raster_shape[1:], survey_of(stack, channel)
    snug = snug and survey.sparse
    if math.prod(others) <= _CROPS and math.prod(others + space) <= pixels and not snug:
        return [raster for raster in stack.rasters(channel) if not raster.flat]
    size, count = _window(stack, pixels // _CROPS), _CROPS
    if snug:
        halvings = max(int(math.log2(math.prod(size) / _LEAST_PIXELS[len(space)])), 0)
        size = snug_size(
            survey, [_window(stack, math.prod(size) >> k) for k in range(halvings + 1)]
        )
        count = min(pixels // math.prod(size), _MOST_CROPS)

    def first(count: int, corners: Iterable[Corner]) -> list[Raster]:
        crops = (_crop(stack, channel, corner, size) for corner in corners)
        return list(itertools.islice((crop for crop in crops if not crop.flat), count))

    if survey.sparse:
        crops = first(count if snug else count // 2, corners_on(survey, survey.specimen, size))
        more = (
            len(crops) // (6 if survey.background_is_empty else 2) if snug else count - len(crops)
        )
        crops += first(more, corners_on(survey, survey.background, size))
    else:
        crops = first(count, spread_corners(survey.shape, size))
    crops = crops or first(count, corners_on(survey, survey.varying, size))
    if not any(crop.low == survey.padding and _has_flat_part(crop) for crop in crops):
        crops += first(1, corners_on_padding(survey, size))
    return crops


def _has_flat_part(crop: Raster) -> bool:
    return bool(np.mean(crop.values == crop.low) > 0.01)


def usual_sample(stack: Stack, channel: int, pixels: int = _PIXELS) -> list[Raster]:
    """Cut a `sample` in which debris and hot pixels are missing."""
    survey = survey_of(stack, channel)
    crops = sample(stack, channel, pixels)
    return [
        own for crop in crops if not (own := without_wild(crop, survey.usual_range)).flat
    ] or crops


def usual_span(stack: Stack, channel: int) -> float:
    """Measure from a channel's least value to its greatest, but for debris and hot pixels."""
    survey, span = survey_of(stack, channel), stack.span(channel)
    low, high = survey.usual_range
    if not span > (high - low) / 2:
        return span
    crops = usual_sample(stack, channel)
    return max(crop.high for crop in crops) - min(crop.low for crop in crops) if crops else span


def sample_clips(stack: Stack, channel: int, frames: int) -> list[list[Raster]]:
    """Cut a few small pieces, each through up to that many time points, but for blank ones."""
    survey, time = survey_of(stack, channel), (stack.time or 1) - 1
    one = _window(stack, _CLIP_PIXELS)
    size = [min(survey.shape[k], frames) if k == time else n for k, n in enumerate(one)]

    def clips() -> Iterator[list[Raster]]:
        on_specimen = corners_on(survey, survey.specimen, size) if survey.sparse else None
        for corner in on_specimen or spread_corners(survey.shape, size):
            times = (
                (*corner[:time], corner[time] + t, *corner[time + 1 :]) for t in range(size[time])
            )
            yield [crop for at in times if not (crop := _crop(stack, channel, at, one)).flat]

    return list(itertools.islice(filter(None, clips()), _CLIPS))


def _window(stack: Stack, pixels: int) -> list[int]:
    """Return the size of a piece of one raster, along all axes that a survey counts."""
    others = len(stack.batch_shape) - 1 + (len(stack.space) == 1)
    return [1] * others + crop_shape(stack.raster_shape[1:], pixels)


def _crop(stack: Stack, channel: int, corner: Corner, size: list[int]) -> Raster:
    index, ndim = (channel, *corner[: len(stack.batch_shape) - 1]), len(stack.space)
    window = [slice(at, at + n) for at, n in zip(corner[-ndim:], size[-ndim:], strict=True)]
    return Raster.of(to_numpy(stack.stored(index)[:, *window]), stack.spacing)
