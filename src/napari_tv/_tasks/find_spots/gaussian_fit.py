"""Fitting Gaussians on a sloping background to many small patches at once.

The counts have Poisson's variance, so Gauss–Newton steps weighted by the model lead to the greatest
likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

_REACH = 3.2, 2.4  # widths to each side of a patch's centre: in the plane, and along Z
_LEAST_VARIANCE = 1.0  # photons. Below that the likelihood is far from normal
_DAMPING = 1e-3
_REAL = np.float32  # of all that has a value at each pixel, which halves the time
_ROUNDING = 3e-6  # of sums in that type: so much on a normal matrix's diagonal keeps it positive
_FAR = 50  # squared widths. Further out a Gaussian's square would be subnormal, which is slow
_LONGEST = 0.7  # widths, of one step; and in the logarithm of a width, half of that


@dataclass(frozen=True)
class Patches:
    """Each array has a row for each patch, and a column for each of its pixels."""

    corners: np.ndarray
    """The pixel on which each patch is centred."""
    offsets: np.ndarray
    """From there to each pixel, of shape `(axes, pixels)`."""
    places: np.ndarray
    """Flat indices into the image."""
    counts: np.ndarray
    known: np.ndarray
    others: np.ndarray | float = 0.0
    """The light that neighbouring spots have in it."""

    @classmethod
    def cut(cls, image: np.ndarray, pixels: np.ndarray, widths: np.ndarray) -> Patches:
        reaches = np.ceil(widths * np.array([_REACH[1], _REACH[0], _REACH[0]])[-len(widths) :]) + 1
        offsets = (
            np.indices((2 * reaches + 1).astype(int)).reshape(len(widths), -1) - reaches[:, None]
        )
        offsets = offsets.compress(np.square(offsets / (reaches[:, None] + 0.5)).sum(0) < 1.2, 1)
        at = pixels.T[:, :, None] + offsets.astype(int)[:, None]
        places = np.ravel_multi_index(tuple(at), image.shape, mode="clip")
        counts = image.ravel()[places]
        known = ((at >= 0) & (at < np.reshape(image.shape, (-1, 1, 1)))).all(axis=0) & ~np.isnan(
            counts
        )
        return cls(pixels, offsets, places, np.where(known, counts, 0), known)

    def only(self, rows: np.ndarray) -> Patches:
        others = self.others[rows] if isinstance(self.others, np.ndarray) else self.others
        own = {name: getattr(self, name)[rows] for name in ("corners", "places", "counts", "known")}
        return replace(self, others=others, **own)


class Fit(NamedTuple):
    """For each patch, and then for each of its one or two spots."""

    centres: np.ndarray
    """From the patch's own, along each axis."""
    heights: np.ndarray
    significance: np.ndarray
    widths: np.ndarray
    """For each patch, along each axis."""
    background: np.ndarray
    misfit: np.ndarray
    """The sum of squared residuals, each over its variance."""
    deviance: np.ndarray
    """Twice the logarithm of the likelihood that is lost, by which two fits are compared."""
    light: np.ndarray
    """Of all its spots, at each pixel."""


def fitted(
    patches: Patches,
    centres: np.ndarray,
    widths: np.ndarray,
    steps: int,
    settled: float,
    free_widths: bool = False,
) -> Fit:
    """Fit spots from first `centres`, of shape `(patches, spots, axes)`.

    Each patch takes steps until its spots move by less than `settled`. With `free_widths`, one
    width for the plane and one along Z are fitted too.
    """
    count, spots, ndim = centres.shape
    groups = np.array([[1, 0, 0], [0, 1, 1]] if ndim > 2 else [[1] * ndim], _REAL)[
        : 2 * free_widths
    ]
    level = (
        np.sum(patches.counts, axis=1, keepdims=True) / np.maximum(patches.known.sum(1), 1)[:, None]
    )
    others = np.broadcast_to(patches.others + level, patches.counts.shape)
    data = _Data(
        *(np.asarray(a, _REAL) for a in (patches.counts - others, others, level, patches.known))
    )
    offsets, centres = patches.offsets.astype(_REAL), centres.astype(float)
    plane = np.vstack([np.ones(offsets.shape[1]), offsets / widths[:, None]], dtype=_REAL)
    own_widths, rows = np.tile(widths, (count, 1)), np.arange(count)
    variance = _Model(data, offsets, plane, centres, own_widths, data.level).variance
    for _ in range(steps):
        some = data if len(rows) == count else _Data(*(each[rows] for each in data))
        model = _Model(some, offsets, plane, centres[rows], own_widths[rows], variance[rows])
        change, variance[rows] = model.step(groups), model.variance
        shifts = change[:, : spots * ndim].clip(-_LONGEST, _LONGEST).reshape(-1, spots, ndim)
        centres[rows] += shifts * own_widths[rows, None]
        swell = change[:, spots * ndim :][:, : len(groups)].clip(-_LONGEST / 2, _LONGEST / 2)
        own_widths[rows] = np.clip(own_widths[rows] * np.exp(swell @ groups), 0.3, 3 * widths)
        moves = np.maximum(np.abs(shifts * widths).max(axis=(1, 2)), np.abs(swell).sum(axis=1))
        if not (rows := rows[moves >= settled]).size:
            break
    model = _Model(data, offsets, plane, centres, own_widths, variance)
    # A third of the spot's own variance makes this the root of the likelihood ratio, very nearly.
    null = data.known / np.maximum(model.variance - 2 / 3 * model.light.clip(0), _LEAST_VARIANCE)
    errors = np.sqrt(
        np.diagonal(np.linalg.inv(_normal(model.columns, null, 0.0)), 0, 1, 2)[:, :spots]
    )
    variance = np.maximum(model.variance, _LEAST_VARIANCE, dtype=float)
    misfit = np.sum(np.square(model.residual) * data.known / variance, axis=1)
    deviance = 2 * np.sum(
        data.known * kl_div((variance + model.residual).clip(0), variance), axis=1
    )
    heights, background = model.linear[:, :spots], level[:, 0] + model.linear[:, spots]
    return Fit(
        centres, heights, heights / errors, own_widths, background, misfit, deviance, model.light
    )


class _Data(NamedTuple):
    """Some patches, in the type of the fit."""

    excess: np.ndarray
    """The counts beyond the `rest`."""
    rest: np.ndarray
    """The patch's `level`, and the light of its neighbours."""
    level: np.ndarray
    known: np.ndarray


class _Model:
    """The heights and the sloping background that best fit spots of given places and widths."""

    def __init__(
        self,
        data: _Data,
        offsets: np.ndarray,
        plane: np.ndarray,
        centres: np.ndarray,
        widths: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        count, spots, _ = centres.shape
        self._away = offsets - centres[..., None].astype(_REAL)
        self._away *= (1 / widths).astype(_REAL)[:, None, :, None]
        exponents = np.einsum("nkap,nkap->nkp", self._away, self._away)
        self._shapes = np.exp(-0.5 * np.minimum(exponents, _FAR))
        self.columns = np.concatenate(
            [self._shapes, np.broadcast_to(plane, (count, *plane.shape))], axis=1
        )
        self._weights = data.known / np.maximum(variance, _LEAST_VARIANCE)
        self.linear = _solved(self.columns, self._weights, data.excess, 0.0)
        linear = self.linear.astype(_REAL)
        self.light = np.einsum("nk,nkp->np", linear[:, :spots], self._shapes)
        model = self.light + linear[:, spots:] @ plane
        self.residual, self.variance = (
            data.excess - model,
            np.maximum(model + data.rest, 0.3 * data.level),
        )

    def step(self, groups: np.ndarray) -> np.ndarray:
        """Return the changes of the centres, in widths, and of the logarithms of grouped widths."""
        count, spots, ndim, _ = self._away.shape
        pulls = self._away * (self.linear[:, :spots, None].astype(_REAL) * self._shapes)[:, :, None]
        slopes = [pulls.reshape(count, spots * ndim, -1), self.columns]
        if len(groups):
            slopes.insert(1, groups @ np.einsum("nkap,nkap->nap", pulls, self._away))
        return _solved(np.concatenate(slopes, axis=1), self._weights, self.residual, _DAMPING)


def _normal(columns: np.ndarray, weights: np.ndarray, damping: float) -> np.ndarray:
    matrix = ((columns * weights[:, None]) @ columns.transpose(0, 2, 1)).astype(float)
    diagonal = np.einsum("nii->ni", matrix)
    diagonal += (
        (damping + _ROUNDING) * diagonal + 1e-12 * diagonal.max(axis=1, keepdims=True) + 1e-300
    )
    return np.asarray(matrix)


def _solved(
    columns: np.ndarray, weights: np.ndarray, target: np.ndarray, damping: float
) -> np.ndarray:
    right = columns @ (weights * target)[..., None]
    return np.asarray(np.linalg.solve(_normal(columns, weights, damping), right)[..., 0])
