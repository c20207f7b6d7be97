"""Choosing what a call of `destripe` leaves open."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._stacks.job import Job
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from .lines import CELL, Lines
from .plane import Plane
from .stripe_angle import likeliest_direction
from .stripe_fit import Band, Cells, dark_level, shape_and_size
from .stripes import Direction, Stripes

_SAMPLED = 2**21  # pixels, in pieces of 512², since long stripes show only in large ones
_LEAST_SIDE = 8  # pixels
_TURNS = 3  # at most so many directions are tried, each corrected by the one before
_LONG_RUN = 16  # cells. Faint stripes show only in such means
_THINNEST = 0.7  # pixels: the width of a single line
_CONVINCING = 22  # the evidence times the length over the width. A scene's streaks are stubbier


@dataclass(frozen=True)
class Asked:
    """As `Stripes`, with None for what is to be chosen."""

    weight: float | None
    angle: float | None
    length: float | None
    width: float | None
    multiplicative: bool | None
    offset: float | None

    @property
    def settled(self) -> bool:
        needed = self.weight, self.angle, self.length, self.width
        lacks_offset = self.multiplicative and self.offset is None
        return self.weight == 0 or (None not in needed and not lacks_offset)


class _Scale(NamedTuple):
    """Sampled intensities are `(intensity − origin) / unit`, from 0 to 1."""

    origin: float
    unit: float


def choose_stripes(asked: Asked, stack: Stack, channel: int, job: Job) -> Stripes:
    """The weight is zero if it was left open and the channel shows no stripes."""
    sides = stack.raster_shape[1:]
    chosen: dict[str, Any] = {"length": float(max(sides))}
    chosen |= {"offset": 0.0} if asked.multiplicative else {}
    if not asked.settled and len(sides) > 1 and min(sides) >= _LEAST_SIDE:
        crops = sample(stack, channel, _SAMPLED)
        rasters = (crop.holding(each[None]) for crop in crops for each in crop.values)
        planes = [Plane.of(raster, job.work_dtype) for raster in rasters if not raster.flat]
        if planes and job.monitor.keep_going():
            chosen |= _measured(asked, planes, job)
    given = {name: value for name, value in vars(asked).items() if value is not None}
    return Stripes(**chosen | given)


def _measured(asked: Asked, planes: list[Plane], job: Job) -> dict[str, Any]:
    """Fields of `Stripes`, or none if there are no stripes to be seen and none were asked for."""
    direction = likeliest_direction(planes) if asked.angle is None else Direction.at(asked.angle)
    origin = min(plane.origin for plane in planes)
    unit = max(plane.origin + plane.unit for plane in planes) - origin
    for turns_left in reversed(range(_TURNS if asked.angle is None and direction.slope else 1)):
        cells = _cells(planes, direction, _Scale(origin, unit), job)
        if not (bands := cells.bands()):
            return {}
        if not turns_left or not (slant := max(bands, key=Band.evidence).slant()):
            break
        direction = Direction.at(replace(direction, slope=direction.slope + slant).angle)

    offset, tried = None, list(bands)
    if asked.offset is not None:
        offset = (asked.offset - origin) / unit
    elif asked.multiplicative or (asked.multiplicative is None and asked.weight is None):
        offset = dark_level(cells.bands(wild=20))
        if offset is None and asked.multiplicative:
            offset = min(-origin / unit, 0.0)
    if offset is not None:
        tried += (bands := cells.over_light(offset).bands() or bands)

    stretch = direction.stretch
    length, width, size = shape_and_size(
        bands, asked.length and asked.length / stretch, asked.width and asked.width * stretch
    )
    evidence = max(band.evidence() for band in tried)
    if evidence < 1 and length > 3 * CELL * _LONG_RUN and width < 2:
        evidence = max(band.evidence(_LONG_RUN) for band in tried if band.frequency > 0.7)
    needed = max(1 + min(width, 3) / 10, _CONVINCING * max(width, _THINNEST) / length)
    if asked.weight is None and evidence < (needed if asked.angle is None else 1):
        return {}
    chosen = {"angle": direction.angle, "length": length * stretch, "width": width / stretch}
    chosen = {name: round(value, 3) for name, value in chosen.items()}
    if offset is None:
        return chosen | {"weight": size * unit}
    return chosen | {"weight": size, "multiplicative": True, "offset": origin + offset * unit}


def _cells(planes: list[Plane], direction: Direction, scale: _Scale, job: Job) -> Cells:
    found = []
    for plane in planes:
        lines = Lines(job.backend, plane.values, plane.known, direction, job.work_dtype)
        (level, _, known), (busy, _) = map(job.backend.download, (lines.cells, lines.busy))
        factor, shift = plane.unit / scale.unit, (plane.origin - scale.origin) / scale.unit
        found.append((level * factor + shift, known, busy * factor**2))
    level, known, busy = np.array(found, np.float32).swapaxes(0, 1)
    precision = known[:, 1:] * known[:, :-1] / (busy[:, :-1] + 1e-3 * busy.mean() + 1e-12)
    return Cells(np.diff(level, axis=1), 0.5 * (level[:, 1:] + level[:, :-1]), precision)
