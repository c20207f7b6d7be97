"""Replacing hot and dead pixels, so that the data term need only deal with the other noise."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..._backend.tracing import Field, Kernel, Pixel
from ..._backend.values import Value, maximum, minimum, sqrt, where
from ..._energies.energy import Energy
from ..._energies.filters import in_falling_order
from ..._measurements.impulses import SPILL
from ..._measurements.noise.noise_profile import tail_allowance
from ..._runner.job import Job
from ..._stacks.raster import Raster

SIGMAS = 5.0
"""The automatic limit, in standard deviations of the noise."""


@dataclass(frozen=True)
class Limit:
    """How far noise may take a pixel from its neighbours: `base + sqrt(slope · (level − zero))`."""

    base: float
    slope: float = 0.0
    zero: float = 0.0

    def at(self, level: Value) -> Value:
        return self.base + sqrt(self.slope * maximum(level - self.zero, 0))


@Kernel
def replace_outliers(x: Pixel, out: Field, f: Field, limit: Limit) -> None:
    """An outlier becomes the median of its neighbours in the plane.

    It lies beyond all of them but one, which may be struck too, by more than the `limit` and by
    more than they differ among themselves. A real spot does too, but it also lifts the pixels next
    to it above those that lie further out.
    """

    def ranked(offsets: list[tuple[int, ...]]) -> list[Value]:
        return in_falling_order([_neighbour(f, x, offset) for offset in offsets])

    def median(offsets: list[tuple[int, ...]]) -> Value:
        middle = ranked(offsets)[len(offsets) // 2 - 1 :]
        return 0.5 * (middle[0] + middle[1])

    ring = [k for k in itertools.product((-1, 0, 1), repeat=min(x.ndim, 2)) if any(k)]
    near = [k for k in ring if sum(map(abs, k)) == 1]
    far = [tuple(2 * step for step in k) for k in near]
    ring = ring + far if x.ndim == 1 else ring
    level, (_, high, *_, low, _) = median(ring), ranked(ring)
    height, reach = f[x] - level, limit.at(level)
    beyond = maximum(f[x] - high, low - f[x]) - maximum(reach, 1.5 * (high - low))
    further = ranked(far + [k for k in ring if k not in near + far])  # other spots lift some
    spill = where(height > 0, median(near) - further[-2], further[1] - median(near))
    alone = SPILL * abs(height) + 0.2 * reach - spill
    out[x] = where(beyond > 0, where(minimum(alone, beyond) > 0, level, f[x]), f[x])


def _neighbour(f: Field, x: Pixel, offset: tuple[int, ...]) -> Value:
    """Mirrored at the border. A missing one counts as equal to the pixel itself."""

    def read(at: Pixel, axis: int) -> Value:
        if axis == x.ndim:
            return f[at]
        if not (step := offset[axis - x.ndim]):
            return read(at, axis + 1)
        ahead, behind = (read(at.moved(axis, k), axis + 1) for k in (step, -step))
        return where(x.moved(axis, step).inside, ahead, behind)

    value = read(x, x.ndim - len(offset))
    return where(value == value, value, f[x])


def without_outliers(raster: Raster, energy: Energy, job: Job) -> Raster:
    """The raster itself, unless it has some. Under `"mixed"` their limit grows with the light."""
    size = energy.outliers
    if size is None or size == math.inf or raster.flat or min(raster.grid.shape[-2:]) < 5:
        return raster
    units, backend, dtype = raster.units, job.backend, job.result_dtype
    limit = Limit(size / units.unit)
    if energy.noise == "mixed":
        gain = (energy.gain or 1.0) / units.unit
        limit = Limit(tail_allowance(size, gain), size**2 * gain, units.level(energy.offset or 0))
    grid = raster.grid.plain
    f = backend.upload(units.to_work(raster.values, dtype), grid, dtype)
    out = backend.zeros(f.shape[:1], grid, dtype)
    backend.run([replace_outliers(grid, out, f, limit)])
    if not backend.total(_changes(grid, out, f))[0]:
        return raster
    before, after = raster.fetch(f), raster.fetch(out)
    return raster.holding(np.where(after == before, raster.values, units.from_work(after, dtype)))


@Kernel
def _changes(x: Pixel, out: Field, f: Field) -> tuple[Value]:
    return (where(abs(out[x] - f[x]) > 0, 1, 0).sum(),)
