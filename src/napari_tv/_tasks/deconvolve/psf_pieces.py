"""Picking the pieces of a stack that tell most of its PSF, without reading all of it."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..._stacks.arrays import to_numpy

_ALONE, _PLANES = 32, 24  # planes of a single piece, and of each of two
_APART = 16  # planes between the details of two pieces
_DEEP = 40  # planes. From here on there may be a piece for each half
_WINDOWS = 7  # along Y and along X, at most
_LIT = 0.1  # of the other half's detail: a half with less says nothing of the optics


class Cut(NamedTuple):
    values: np.ndarray
    plane: float
    """The stack's plane in which its detail lies, on average."""
    detail: float


def informative_pieces(stack: Any, side: int) -> list[Cut]:
    """Take from a ZYX array the window that has most fine detail for its noise, at each depth."""
    depth, *plane = stack.shape
    starts = (
        np.unique(np.linspace(0, max(n - side, 0), min(3 * n // side + 1, _WINDOWS)).astype(int))
        for n in plane
    )
    halves = [range(depth // 2), range(depth // 2, depth)] * (depth >= _DEEP)
    spans = [(range(depth), _ALONE), *((half, _PLANES) for half in halves)]
    best: list[Cut | None] = [None] * len(spans)
    for y, x in itertools.product(*starts):
        column = np.ma.filled(to_numpy(stack[:, y : y + side, x : x + side]).astype("f4"), np.nan)
        if not np.isfinite(column).any():
            continue
        details = _details(column)
        details -= 0.99 * details.min()  # the noise's share
        for k, (span, most) in enumerate(spans):
            count = min(len(span), most)
            sums = np.convolve(details[span.start : span.stop], np.ones(count), "valid")
            own = slice(first := span.start + int(sums.argmax()), first + count)
            if sums.max() > getattr(best[k], "detail", 0):
                middle = float(np.average(np.arange(depth)[own], weights=details[own]))
                best[k] = Cut(column[own].copy(), middle, float(sums.max()))
    found = [each for each in best if each is not None]
    return found[1:] if len(found) == 3 and _are_two_depths(*found[1:]) else found[:1]


def _are_two_depths(upper: Cut, lower: Cut) -> bool:
    """Tell them from the halves of one thin object, each of which is lit by the other's haze."""
    dimmer, brighter = sorted([upper.detail, lower.detail])
    return dimmer >= _LIT * brighter and lower.plane - upper.plane >= _APART


def _details(column: np.ndarray) -> np.ndarray:
    """Rate each plane by its power in a band that optics pass. Clipping counts against it."""
    known = np.where(np.isfinite(column), column, np.nanmedian(column))
    beside = np.pad(known, [(0, 0), (0, 0), (1, 1)], "edge")
    left, right = beside[..., :-2], beside[..., 2:]
    calm = known.clip(np.minimum(left, right), np.maximum(left, right))  # the median of three
    band = ndimage.gaussian_filter(calm, (0, 1, 1)) - ndimage.gaussian_filter(calm, (0, 3, 3))
    clipped = np.mean(known == known.max()) + np.mean(known == known.min())
    return np.asarray(np.square(band, dtype=float).mean(axis=(1, 2)) / (1 + 1e4 * clipped))
