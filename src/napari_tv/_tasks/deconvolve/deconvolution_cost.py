"""What a deconvolution will take, from the sizes alone."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._backend.cores import usable_cores
from ..._energies.regulariser import Regulariser, Scheme
from ..._stacks.job import Footprint, bytes_needed
from ..._stacks.stack import Stack
from .blur import margins
from .root_lbfgs import remembered_steps

_TYPICAL_MARGINS = 6, 24, 24

# Microseconds of one core for each unknown, in a plane or a confocal stack and in a hazy stack.
_BY_ROOT, _CONVEX = (0.7, 1.4), (5.0, 9.0)
_THREAD_GAIN = 0.7  # so many threads are this power of their number as fast: memory sets the pace


def widening(stack: Stack, psf_shape: Sequence[int], most: Sequence[int] | None) -> float:
    """How many times as large as the view the solve is, with its margins."""
    ends = np.sum(margins(tuple(psf_shape), most), axis=1)
    return float(math.prod(1 + ends / stack.raster_shape[1:]))


def footprint_of(stack: Stack, model: type[Regulariser], times_as_large: float) -> Footprint:
    if Scheme.QUASI_NEWTON in model.schemes:
        memory = remembered_steps(times_as_large * math.prod(stack.raster_shape))
        return Footprint(times_as_large * (2 * memory + 4) + 8)
    return Footprint(times_as_large * (2 * model.work_arrays(len(stack.space)) + 14))


def estimate(
    stack: Stack, model: type[Regulariser], psf_shape: Sequence[int], hazy: bool, weighted: bool
) -> tuple[float, int]:
    """Seconds on this many cores of a typical CPU, to within a factor of about three, and bytes."""
    by_root = Scheme.QUASI_NEWTON in model.schemes
    limited = by_root or (hazy and not weighted)
    factor = widening(stack, psf_shape, _TYPICAL_MARGINS[-len(psf_shape) :] if limited else None)
    seconds = 1e-6 * (_BY_ROOT if by_root else _CONVEX)[hazy] * factor * math.prod(stack.shape)
    needed = bytes_needed(stack, footprint_of(stack, model, factor))
    return seconds / usable_cores() ** _THREAD_GAIN, needed
