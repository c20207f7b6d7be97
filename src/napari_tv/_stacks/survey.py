"""One coarse look at all of a channel, from which samples and choices start.

It finds the specimen and the background, padding, the rim of a round field, saturation, and what is
far brighter than the specimen: debris and hot pixels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._once import once
from .cells import Cells, bin_shape, cells_of
from .stack import Stack

_MOST_CELLS = 2**18
_EVERY_PLANE = 2**24  # pixels. Of more, only every second, third or fourth plane is read
_STANDS_OUT = 5  # standard deviations of the background's structure, in its logarithm
_SCATTER = 0.12, 0.22  # that standard deviation: for white noise, and at most for smooth noise
_SPARSE = 0.25  # of the field. A specimen on less is sought out, as blind samples would dilute it
_BY_CHANCE = 0.08  # the power of their number by which the greatest of many cells' structures grows
_STRAY = 0.003  # the share of the cells that chance lets stand out, at most
_EVEN = 1.6, 1.3  # the ratio of the quartiles of the background's structure; noise has 1.2
_DEBRIS = 0.05, 9  # debris covers at most that share of the specimen's cells, or so many a plane
_WHITE = 2.5  # a background with less structure is surely empty
_WILD = 9  # times the specimen's usual height above the background
_WELL_ABOVE = 3  # the same, for a level that is only unusual
_RIM_SIDE = 0.75  # of the field's shorter side: the least diameter of a field stop
_RIM_SHARE = 0.9  # of the cells must be dark outside a circle and lit inside it, for it to be one


@dataclass(frozen=True, eq=False)
class Survey:
    cells: Cells
    shape: tuple[int, ...]
    """Of the array in which the cells' centres lie."""
    seen: float = 1.0
    """The share of the array that the cells stand for."""

    @once
    def varying(self) -> np.ndarray:
        """Which cells are neither constant, as padding is, nor partly missing."""
        return np.asarray(self.cells.low < self.cells.high)

    @once
    def specimen(self) -> np.ndarray:
        """Which cells hold the specimen, or lie next to it.

        They are those that stand out, if the rest is as even as noise. If it is not, then the
        specimen fills the field.
        """
        found, rest = self._standing_out, self.cells.structure_around[~self._standing_out]
        if (rest := rest[rest > 0]).size:
            low, high = np.quantile(rest, [0.25, 0.75])
            if high > low * (_EVEN[0] if self.background_is_empty else _EVEN[1]):
                return self.varying
            if not self.background_is_empty and 0 < found.sum() <= _DEBRIS[1]:
                return self.varying  # a speck, on what may well be an even texture
        if (
            self.varying.sum() < _SPARSE * self.varying.size
            and found.sum() < _SPARSE * self.varying.sum()
        ):
            return self.varying  # an island in padding
        return inner if (inner := found & ~self.rim).any() else found

    @once
    def background(self) -> np.ndarray:
        """Which cells hold only noise."""
        return np.asarray(self.varying & ~self.specimen & ~self._standing_out)

    @property
    def sparse(self) -> bool:
        """Whether there is a specimen, and it fills only a small part of the field."""
        return bool(self.specimen.any() and self.specimen.mean() < _SPARSE)

    @property
    def background_is_empty(self) -> bool:
        """Whether the calmest cells are white noise, which no specimen can be."""
        return not self._calm >= _WHITE

    @property
    def empty(self) -> bool:
        """Whether nothing but white noise and constant areas was seen."""
        return not self.specimen.any() and self.background_is_empty

    @property
    def plain(self) -> bool:
        """Whether a specimen fills the field, with no padding, debris or hot pixel."""
        least, most = self.usual_range
        wild = (self.cells.low < least) | (self.cells.high > most)
        return not (self.sparse or self.padding_outline.any() or wild.any())

    @once
    def padding_outline(self) -> np.ndarray:
        """Which cells touch a constant area at the least value, or at zero."""
        return self._may_be_padding(self.cells.beside)

    @once
    def padded_corners(self) -> np.ndarray:
        """The places of the planes' corners that are constant at such a value."""
        return np.asarray(self.cells.flat_corners[self._may_be_padding(self.cells.corner_values)])

    @once
    def padding(self) -> float:
        """The least value that those cells touch or those corners have, or else infinity."""
        values = np.concatenate([self.cells.beside, self.cells.corner_values])
        return float(values.min(initial=np.inf, where=self._may_be_padding(values)))

    def _may_be_padding(self, values: np.ndarray) -> np.ndarray:
        least = np.fmin.reduce(self.cells.low, initial=np.inf)
        return np.asarray((values <= least) | (values == 0))

    @once
    def saturation(self) -> float | None:
        """The greatest value, if so many cells reach it that it must be the detector's limit."""
        high = self.cells.high[self.varying]
        top = float(np.fmax.reduce(self.cells.high, initial=-np.inf))
        return top if np.count_nonzero(high == top) > max(3, 0.002 * high.size) else None

    @once
    def usual_range(self) -> tuple[float, float]:
        """Where the specimen's values lie, with room to spare.

        Whatever lies beyond is debris, or a hot or dead pixel.
        """
        cells, varying = self.cells, self.varying
        shaped = varying & (
            cells.structure > (self._threshold if self.background.any() else _WHITE)
        )
        own = shaped if shaped.sum() >= 4 else varying
        if own.sum() < 4:
            return -math.inf, math.inf
        dark, bright = np.quantile(cells.mean[varying], [0.1, 0.75])
        frames = len(np.unique(cells.centres[own, :-2], axis=0)) if len(self.shape) > 2 else 1
        for share in (0.5, 0.95):  # if many are far brighter, then they are the specimen
            low = min(np.quantile(cells.low[own], 1 - share), dark)
            high = max(np.quantile(cells.high[own], share), bright)
            least, most = high - _WILD * (high - low), low + _WILD * (high - low)
            wild = np.count_nonzero(shaped & ((cells.low < least) | (cells.high > most)))
            if wild <= max(_DEBRIS[0] * own.sum(), _DEBRIS[1] * frames):
                break
        return float(least), float(most)

    @property
    def well_above(self) -> float:
        """A level that little of the specimen reaches, with less to spare than `usual_range`."""
        least, most = self.usual_range
        span = (most - least) / (2 * _WILD - 1)
        return most - (_WILD - _WELL_ABOVE) * span if math.isfinite(span) else math.inf

    @once
    def rim(self) -> np.ndarray:
        """Which cells lie on the outline of a round field of view, if there is one."""
        nowhere, known = np.zeros(len(self.varying), bool), ~np.isnan(self.cells.mean)
        places, means = self.cells.centres[known, -2:], self.cells.mean[known]
        if len(means) < 64 or self.seen < 1 or min(self.shape[-2:]) < 64:
            return nowhere
        offsets = places - np.divide(self.shape[-2:], 2)
        corners = np.hypot(*(offsets / self.shape[-2:]).T) > 0.6
        if not corners.any():
            return nowhere
        dark = np.median(means[corners])
        lit = means > (dark + np.quantile(means[~corners], 0.35)) / 2
        if not lit.any() or lit[corners].mean() > 1 - _RIM_SHARE:
            return nowhere
        distance = np.hypot(*(places - places[lit].mean(axis=0)).T)
        radius = np.quantile(distance, lit.mean())
        if (
            2 * radius < _RIM_SIDE * min(self.shape[-2:])
            or np.mean(lit == (distance < radius)) < _RIM_SHARE
        ):
            return nowhere
        nowhere[known] = np.abs(distance - radius) < 2.5 * places.min(axis=0).max() * 2
        return nowhere

    @once
    def _standing_out(self) -> np.ndarray:
        """Which cells have more structure around them than the calmest quarter explains.

        Of very many cells some do by chance, so the more there are, the more one patch must.
        """
        around = np.nan_to_num(self.cells.structure_around)
        surely = self._threshold * max(around.size / 1000, 1) ** _BY_CHANCE
        found = around > self._threshold
        return np.asarray(found & ((around > surely) | (np.sum(found) > _STRAY * around.size)))

    @once
    def _logarithms(self) -> np.ndarray:
        structure = self.cells.structure_around
        return np.asarray(np.log(structure[structure > 0]))

    @once
    def _calm(self) -> float:
        """The structure of the calmest quarter of the cells, or NaN if none varies."""
        return math.exp(np.quantile(self._logarithms, 0.25)) if self._logarithms.size else math.nan

    @once
    def _threshold(self) -> float:
        if math.isnan(self._calm):
            return math.inf
        scatter = math.log(self._calm) - np.quantile(self._logarithms, 0.05)
        return max(self._calm, 0.9) * math.exp(_STANDS_OUT * np.clip(scatter, *_SCATTER))


def survey_of(stack: Stack, channel: int) -> Survey:
    """Survey a channel that lies in memory, or return the survey that was made of it before.

    Its cells' centres have an entry for each of the stack's other axes, and then for each spatial
    one. A line counts as a plane of one row. Of colour samples, the one in the middle is read.
    """
    if channel not in stack.surveys:
        planes = np.moveaxis(stack.in_place[channel], len(stack.batch_shape) - 1, 0)
        planes = planes[stack.raster_shape[0] // 2]
        planes = planes[..., None, :] if len(stack.space) == 1 else planes
        stack.surveys[channel] = Survey(_cells_in_memory(planes), planes.shape)
    survey: Survey = stack.surveys[channel]
    return survey


def _cells_in_memory(planes: np.ndarray) -> Cells:
    steps = np.ones(planes.ndim, int)
    if planes.ndim > 2:
        longest = int(np.argmax(planes.shape[:-2]))
        steps[longest] = np.clip(
            planes.size // _EVERY_PLANE + 1, 1, 4 if planes.shape[longest] > 16 else 1
        )
    planes = planes[*(slice(None, None, step) for step in steps)]
    return cells_of(planes, bins_for(planes.shape[-2:], planes.size)).moved(steps, 0)


def bins_for(plane: tuple[int, ...], pixels: float) -> tuple[int, int]:
    """Return the size of bins at which so many pixels, in such planes, give few enough cells."""
    coarseness = math.ceil(math.sqrt(pixels / (256 * _MOST_CELLS)))
    return bin_shape(plane, int(np.clip(coarseness, 1, max(min(plane) // 128, 1))))
