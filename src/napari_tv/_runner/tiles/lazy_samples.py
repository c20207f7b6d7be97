"""The pieces of a lazy call's arrays on which its choices are made."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._solvers.report import doubt
from ..._stacks.axes import SPACE
from ..._stacks.survey import Survey
from ..._stacks.windows import corners_on, corners_on_padding, crop_shape, spread_corners
from .inputs import Input
from .lazy_survey import lazy_surveys

_SAMPLED_PIXELS = 2**21
_SAMPLES = 8
_ATTEMPTS = 64


def sampled(
    inputs: dict[str, Input],
    axes: str,
    wanted: list[list[int]],
    most: float = math.inf,
    mask: str | None = None,
    frames: int = 1,
    go_on: Callable[[], bool] | None = lambda: True,
    size: tuple[int, int] = (_SAMPLED_PIXELS, _SAMPLES),
) -> tuple[dict[str, np.ndarray], str]:
    """Pieces of all inputs along a new first axis, and their axes; or all of small inputs.

    They lie round each `wanted` place, then on a sparse specimen, and then evenly wherever the
    first input is not flat, but for the pixels that the input `mask` marks. Each spans that many
    `frames` along T. The specimen is found by a survey, which asks now and then whether to `go_on`;
    with None there is no survey. `size` is the number of pixels in all, and of pieces.
    """
    pixels, count = max(int(min(most, size[0] / math.sqrt(frames))), 512), size[1]
    image = next(iter(inputs.values()))
    shape = np.array(image.array.shape)
    whole, space = (np.array([a in letters for a in axes]) for letters in ("CS", SPACE))
    if math.prod(shape[~whole].tolist()) <= pixels:
        window = tuple(slice(0, n) for n in image.array.shape)
        return {name: each.read(window) for name, each in inputs.items()}, axes

    side = np.where(whole, shape, np.minimum(shape, [frames if a == "T" else 1 for a in axes]))
    side[space] = crop_shape(tuple(shape[space].tolist()), pixels // count)
    corners = [np.clip(place - side // 2, 0, shape - side) for place in np.array(wanted, int)]
    if go_on is not None:
        surveys = lazy_surveys(image.array, axes, go_on)
        _doubt_if_unseen(surveys)
        corners += map(np.array, _surveyed_corners(surveys, side))
    corners += map(np.array, spread_corners(shape, side)[:_ATTEMPTS])
    pieces: list[dict[str, np.ndarray]] = []
    for number, corner in enumerate(corners):
        window = tuple(map(slice, corner.tolist(), (corner + side).tolist()))
        piece = {name: each.read(window) for name, each in inputs.items()}
        known: Any = np.ma.masked_invalid(next(iter(piece.values())))
        known = (known[piece[mask] == 0] if mask in piece else known).compressed()
        last = number == len(corners) - 1 and not pieces
        if number < len(wanted) or last or (known.size and known.min() < known.max()):
            pieces.append(piece)
        if len(pieces) == len(wanted) + count:
            break
    stack = np.ma.stack if any(np.ma.is_masked(a) for p in pieces for a in p.values()) else np.stack
    return {name: stack([piece[name] for piece in pieces]) for name in inputs}, "Q" + axes


def _surveyed_corners(surveys: Sequence[Survey], size: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Yield windows on each channel's sparse specimen in turn, and one on padding's outline."""
    on_specimens = [corners_on(own, own.specimen, size) for own in surveys if own.sparse]
    in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*on_specimens)))
    yield from itertools.islice(in_turn, _SAMPLES - 2)
    outlines = (corners_on_padding(own, size) for own in surveys)
    yield from itertools.islice(itertools.chain.from_iterable(outlines), 1)


def _doubt_if_unseen(surveys: Sequence[Survey]) -> None:
    if all(own.empty for own in surveys) and (seen := surveys[0].seen) < 1:
        doubt(
            f"Only background was found in the {seen:.1%} of the image that was searched, so the "
            "settings may not suit a specimen elsewhere. Crop it, save it with a pyramid, or pass "
            "the parameters of a call on a part that shows the specimen."
        )
