"""Splitting clumps into objects of about a known diameter.

The mask is cut into too many pieces, and neighbours are joined again, the likeliest first, for as
long as they look like one object.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._backend.base import Backend
from ..._backend.tracing import Array, Grid
from ..._energies.filters import blurred_by
from .basins import basins_of, depth_in, raise_relief

# The evidence that two pieces are one object is a sum of these, each times a measure of the pair.
_PRIOR = 1.25
_NECK = 5.0  # the logarithm of the depth of their neck over that of the shallower piece
_VALLEY = 7.5  # that of the light on their border over the dimmer piece's
_CONTACT = 1.0  # that of their border's width over the smaller piece's
_SMALLER = 1.0  # that of the smaller piece's cross-section over a typical object's
_UNION = -2.5  # likewise for their union
_UNLIKE = -3.0  # the size of the logarithm of the ratio of their light
_DENT = -10.0  # how much less their union fills its ellipse than they fill theirs

_SMOOTHING = 0.02, 0.04, 0.06  # diameters: for the depth, for the light on borders, and for peaks
_SEAMLESS_DENT = 0.1  # where three objects meet there is no neck, but there are dents
_DEEPEST = 1.5  # diameters
_OVAL = 1.5  # where objects are longer than this for their width, a long clump is likelier one


def ball(diameter: float, spacing: tuple[float, ...]) -> float:
    """The number of pixels in a round object."""
    ndim = len(spacing)
    return float((1, math.pi / 4, math.pi / 6)[ndim - 1] * diameter**ndim / math.prod(spacing))


def split_clumps(
    mask: np.ndarray,
    heights: np.ndarray,
    spacing: tuple[float, ...],
    diameter: float,
    stained: bool,
    backend: Backend,
) -> np.ndarray:
    """Labels, not in an unbroken sequence. `heights` is 0 on the ground and about 1 on objects."""
    labels, places = np.zeros(mask.shape, np.int32), np.flatnonzero(mask)
    if not places.size:
        return labels
    grid, plain = Grid(mask.shape, spacing), Grid(mask.shape, (1.0,) * mask.ndim)

    def blurred(array: Array, variance: float) -> Array:
        return blurred_by(backend, grid, array, [variance / h**2 for h in spacing])

    fine, middle, broad = (
        np.maximum(np.multiply(_SMOOTHING, min(diameter, 200)), (0.5, 0.6, 0.8)) ** 2
    )
    depth = blurred(depth_in(mask, spacing, _DEEPEST * diameter, backend), fine)
    light = blurred(backend.upload(heights[None], grid, np.float32), middle)
    inside, relief = (
        backend.upload(mask[None], grid, np.float32),
        backend.zeros((1,), grid, np.float32),
    )
    backend.run(
        [
            raise_relief(
                plain, relief, inside, depth, blurred(light, broad - middle), 0.05 * diameter
            )
        ]
    )
    pieces = basins_of(places, relief, grid, backend)
    labels.ravel()[places] = pieces + 1

    depths, lights = backend.download(depth).ravel(), backend.download(light).ravel()
    found = _Pieces.of(pieces, places, depths[places], lights[places].clip(0.1), grid)
    borders = _borders(labels, places, depths, lights, spacing)
    typical = ball(diameter, spacing) * max(_elongation(found, borders, spacing) / _OVAL, 1) ** 3
    labels.ravel()[places] = (
        _joined(found, borders, _Expected(typical, spacing, stained))[pieces] + 1
    )
    return labels


class _Expected(NamedTuple):
    typical: float
    """The number of pixels in an object."""
    spacing: tuple[float, ...]
    stained: bool


@dataclass(frozen=True)
class _Pieces:
    sums: np.ndarray
    """For each piece: of 1, of the light, of each coordinate, and of their products."""
    depth: np.ndarray

    @classmethod
    def of(
        cls,
        pieces: np.ndarray,
        places: np.ndarray,
        depth: np.ndarray,
        light: np.ndarray,
        grid: Grid,
    ) -> _Pieces:
        at = [each.astype(float) for each in np.unravel_index(places, grid.shape)]
        products = (a * b for a, b in itertools.combinations_with_replacement(at, 2))
        sums = np.array([np.bincount(pieces, each) for each in (None, light, *at, *products)])
        deepest = np.zeros(sums.shape[1], depth.dtype)
        np.maximum.at(deepest, pieces, depth)
        return cls(sums, deepest)


def _borders(
    labels: np.ndarray,
    places: np.ndarray,
    depth: np.ndarray,
    light: np.ndarray,
    spacing: tuple[float, ...],
) -> np.ndarray:
    """A column for each pair of touching pieces: both numbers, the greatest depth on their border,
    its size, and the sum of its light."""
    flat, columns = labels.ravel(), []
    own = flat[places]
    for axis, h in enumerate(spacing):
        stride = math.prod(labels.shape[axis + 1 :])
        other = flat.take(places + stride, mode="clip")
        a = places[(other != own) & (other > 0)]
        a = a[a // stride % labels.shape[axis] < labels.shape[axis] - 1]
        b, size = a + stride, np.full(len(a), 1 / h)
        dimmer = np.minimum(light[a], light[b]).clip(0.1)
        columns.append(
            [flat[a] - 1, flat[b] - 1, np.maximum(depth[a], depth[b]), size, size * dimmer]
        )
    return _gathered(np.concatenate(columns, axis=1))


def _gathered(borders: np.ndarray) -> np.ndarray:
    """With one column for each pair, and none for a piece and itself."""
    borders = borders[:, borders[0] != borders[1]]
    a, b = np.sort(borders[:2].astype(np.int64), axis=0)
    pairs, pair = np.unique(a << 32 | b, return_inverse=True)
    depth = np.zeros(len(pairs))
    np.maximum.at(depth, pair, borders[2])
    sums = (np.bincount(pair, each, len(pairs)) for each in borders[3:])
    return np.array([pairs >> 32, pairs & 0xFFFFFFFF, depth, *sums])


def _elongation(pieces: _Pieces, borders: np.ndarray, spacing: tuple[float, ...]) -> float:
    """The longest axis over the next, for the typical shape that is an ellipse with no neck."""
    if (ndim := len(spacing)) < 2:
        return 1.0
    shallower = np.minimum(*pieces.depth[borders[:2].astype(int)])
    group = _connected(borders[:, borders[2] > 0.75 * shallower], len(pieces.depth))
    sums = np.array([np.bincount(group, each) for each in pieces.sums])
    sums = sums[:, (_slack(sums, ndim) < 0.15) & (sums[0] > 0.3 * np.median(sums[0]))]
    if sums.shape[1] < 3:
        return 1.0
    *_, second, first = np.linalg.eigvalsh(_spread(sums, ndim) * np.outer(spacing, spacing)).T
    return min(math.sqrt(np.median(first / second)), 5)


def _connected(borders: np.ndarray, count: int) -> np.ndarray:
    """For each piece, the number of the group that the borders link it to."""
    from scipy import sparse

    graph = sparse.coo_array((borders[3], borders[:2].astype(int)), (count, count))
    return np.asarray(sparse.csgraph.connected_components(graph, directed=False)[1])


def _joined(pieces: _Pieces, borders: np.ndarray, expected: _Expected) -> np.ndarray:
    """Each piece's object. In a round, all pairs are joined that are each other's best match."""
    count = len(pieces.depth)
    owner, clump = np.arange(count), _connected(borders, count)
    while borders.size:
        a, b = borders[:2].astype(int)
        evidence = _evidence(pieces, borders, expected)
        rank = np.where(evidence > 0, 1 + np.argsort(np.argsort(evidence, kind="stable")), 0)
        best = np.zeros(count, int)
        np.maximum.at(best, np.r_[a, b], np.r_[rank, rank])
        borders = borders[:, np.isin(clump[a], clump[a[rank > 0]], kind="table")]  # others are done
        a, b = (each[(rank > 0) & (best[a] == rank) & (best[b] == rank)] for each in (a, b))
        pieces.sums[:, a] += pieces.sums[:, b]
        pieces.depth[a] = np.maximum(pieces.depth[a], pieces.depth[b])
        renamed = np.arange(count)
        renamed[b] = a
        owner, borders[:2] = renamed[owner], renamed[borders[:2].astype(int)]
        borders = _gathered(borders)
    return owner


def _evidence(pieces: _Pieces, borders: np.ndarray, expected: _Expected) -> np.ndarray:
    typical, spacing, stained = expected
    (a, b), (depth, size, light), ndim = borders[:2].astype(int), borders[2:], len(spacing)
    first, second = pieces.sums[:, a], pieces.sums[:, b]
    union, smaller = first + second, np.minimum(first[0], second[0])
    lights = first[1] / first[0], second[1] / second[0]
    neck = np.log((depth / np.minimum(pieces.depth[a], pieces.depth[b])).clip(0.3, 1.05))
    valley = np.log(light / size / np.minimum(*lights)).clip(-1, 0.3)
    unlike = np.abs(np.log(lights[0] / lights[1]))
    voxel = math.prod(spacing)
    contact = np.log(size * voxel / (smaller * voxel) ** (1 - 1 / ndim)) / max(ndim - 1, 1)
    parts = (first[0] * _slack(first, ndim) + second[0] * _slack(second, ndim)) / union[0]
    dent = np.sqrt(_slack(union, ndim).clip(0)) - np.sqrt(parts.clip(0))
    evidence = _PRIOR + _NECK * neck + _VALLEY * valley + _CONTACT * contact + _UNLIKE * unlike
    evidence += _DENT * dent + _UNION * np.log(union[0] / typical) * (2 / ndim)
    if not stained:  # a stain is grainy, so a small piece of it is no sign of a small object
        evidence += _SMALLER * np.log(smaller / typical).clip(-4) * (2 / ndim)
    seamless = (neck > -0.04) & (valley > -0.03) & (unlike < 0.15)  # so a long rod stays whole
    seamless &= dent < _SEAMLESS_DENT
    return np.asarray(evidence + 20 * seamless)


def _slack(sums: np.ndarray, ndim: int) -> np.ndarray:
    """The logarithm of the size of the ellipse with a region's moments, over the region's size."""
    unit = ball(2 * math.sqrt(ndim + 2), (1.0,) * ndim)  # the ball whose variances are 1
    return np.asarray(
        np.log(unit * np.sqrt(np.linalg.det(_spread(sums, ndim)).clip(1e-9)) / sums[0])
    )


def _spread(sums: np.ndarray, ndim: int) -> np.ndarray:
    """The covariance of each region's coordinates, in pixels."""
    centre, spread = sums[2 : 2 + ndim] / sums[0], np.empty((sums.shape[1], ndim, ndim))
    pairs = itertools.combinations_with_replacement(range(ndim), 2)
    for (i, j), product in zip(pairs, sums[2 + ndim :], strict=True):
        spread[:, i, j] = spread[:, j, i] = (
            product / sums[0] - centre[i] * centre[j] + (i == j) / 12
        )
    return spread
