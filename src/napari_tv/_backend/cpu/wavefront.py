"""Many kernel launches in one pass over memory.

A *stage* is one kernel in one iteration. Run one after the other, each stage would pull the
whole image through the cache. But a stage needs only a few rows of the one before, so it can
follow a few rows behind it, while those are still in the cache:

    stage 0  ########::::
    stage 1  #######::::          # done    : the current block of rows
    stage 2  ######::::

Threads take bands of rows. Near a border between bands a stage would need the other thread's
results, so the bands narrow from stage to stage, and after a batch of stages the seams are filled:

    stage 0  aaaaaaaaaabbbbbbbbbb
    stage 1  aaaaaaaaa..bbbbbbbbb
    stage 2  aaaaaaaa....bbbbbbbb

Every pixel sees the same inputs as in the plain order, so the result is the same to the bit.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numba
from numba.extending import register_jitable

from .compiler import cached
from .machine import FLUSH, call, swap_flushing


class Sweep(NamedTuple):
    """The first words of a job. A `Step` for each kernel follows."""

    rows: int
    kernels: int
    stages: int
    bands: int
    batches: int
    block: int
    """The rows by which the front advances."""
    depth: int
    """The stages that follow one front."""
    sums: int


class Step(NamedTuple):
    function: int
    layout: int
    scalars: int
    scalar_stride: int
    lag: int
    """How many rows it runs behind the last kernel of the iteration before."""
    trail: int
    """The same against the sweep's direction."""


_HEAD, _STEP = len(Sweep._fields), len(Step._fields)


def phases(sweep: Sweep) -> list[int]:
    """How many tasks may run at a time: each batch's bands, and then its seams."""
    return [sweep.bands, sweep.bands - 1] * sweep.batches if sweep.bands > 1 else [1]


@register_jitable  # type: ignore[untyped-decorator]
def _stage(job: Any, kernels: int, number: int) -> Step:
    """Its kernel's step, with this iteration's scalars, and its distances from the start."""
    iteration, kernel = divmod(number, kernels)
    at, last = _HEAD + _STEP * kernel, _HEAD + _STEP * (kernels - 1)
    scalars = job[at + 2] + iteration * job[at + 3]
    lag, trail = job[at + 4] + iteration * job[last + 4], job[at + 5] + iteration * job[last + 5]
    return Step(job[at], job[at + 1], scalars, job[at + 3], lag, trail)


@register_jitable  # type: ignore[untyped-decorator]
def _rows(it: Sweep, piece: int, first: Step, stage: Step) -> tuple[int, int]:
    """Those of a band or, after the bands, of a seam, in a batch that begins with `first`."""
    before, after = stage.lag - first.lag, stage.trail - first.trail
    if piece >= it.bands:
        border = it.rows * (piece - it.bands + 1) // it.bands
        return border - before, border + after
    start = it.rows * piece // it.bands + after if piece else 0
    return start, it.rows * (piece + 1) // it.bands - before if piece + 1 < it.bands else it.rows


def _task(job: Any, number: int) -> None:
    it = Sweep(job[0], job[1], job[2], job[3], job[4], job[5], job[6], job[7])
    batch, piece = divmod(number, 2 * it.bands - 1)
    begin, end = it.stages * batch // it.batches, it.stages * (batch + 1) // it.batches
    first, flushing = _stage(job, it.kernels, begin), swap_flushing(FLUSH)
    for leader in range(begin, end, it.depth):
        group = range(leader, min(leader + it.depth, end))
        head, tail = _stage(job, it.kernels, leader), _stage(job, it.kernels, group.stop - 1)
        top = _rows(it, piece, first, head)[0] + head.lag
        for front in range(top, _rows(it, piece, first, tail)[1] + tail.lag, it.block):
            for each in group:
                stage = _stage(job, it.kernels, each)
                start, stop = _rows(it, piece, first, stage)
                start, stop = max(start, front - stage.lag), min(stop, front - stage.lag + it.block)
                if start < stop:
                    call(stage.function, (stage.layout, stage.scalars, it.sums, start, stop))
    swap_flushing(flushing)


@functools.cache
def compiled_task() -> Any:
    """One band or seam of one batch, as a C function."""
    signature = numba.void(numba.types.CPointer(numba.int64), numba.int64)
    return cached(functools.partial(numba.cfunc, signature, error_model="numpy"), _task)
