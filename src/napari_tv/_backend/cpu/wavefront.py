"""Many kernel launches in one pass over memory.

A *stage* is one kernel in one iteration. Run one after the other, each stage would pull the
whole image through the cache. But a stage needs only a few rows of the one before, so it can
follow a few rows behind it, while those are still in the cache:

    stage 0  ########::::
    stage 1  #######::::          # done    : the current block of rows
    stage 2  ######::::

In a deep volume even those few rows overflow the cache. It is then swept in slabs of planes, one
after the other, and from stage to stage a slab moves up by as many planes as the stage lags.

Threads take bands of rows. Near a border between bands a stage would need the other thread's
results, so the bands narrow from stage to stage, and after a batch of stages the seams are filled:

    stage 0  aaaaaabbbbbbbbbbbbaaaaaa
    stage 1  aaaaa..bbbbbbbbbb..aaaaa
    stage 2  aaaa....bbbbbbbb....aaaa

The outer bands are half as wide, so that there is a seam for each thread.
Every pixel sees the same inputs as in the plain order, so the result is the same to the bit.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .compiler import compile_task
from .emitter import Emitter, Word


class Sweep(NamedTuple):
    """The first words of a job. A `Step` for each kernel follows."""

    rows: Any
    kernels: Any
    stages: Any
    seams: Any
    batches: Any
    block: Any
    """The rows by which the front advances."""
    depth: Any
    """The stages that follow one front."""
    planes: Any
    slab: Any
    """The planes in one slab."""
    sums: Any


class Step(NamedTuple):
    function: Any
    layout: Any
    scalars: Any
    scalar_stride: Any
    lag: Any
    """How many rows it runs behind the last kernel of the iteration before."""
    trail: Any
    """How many rows it would run behind if the sweep went the other way."""
    rise: Any
    """How many planes it runs behind the last kernel of the iteration before."""


def phases(sweep: Sweep) -> list[int]:
    """How many tasks may run at a time: each batch's bands, and then its seams."""
    return [sweep.seams + 1, sweep.seams] * sweep.batches if sweep.seams else [1]


def task_address() -> int:
    """Return the C function that runs one band or seam of one batch."""
    return int(compile_task(_write_task).address)


def _write_task(code: Emitter, address: Word, number: Word) -> None:
    sweep = code.record(Sweep, address)
    batch = number // (sweep.seams * 2 + 1)
    begin, end = (sweep.stages * k // sweep.batches for k in (batch, batch + 1))
    steps = address + 8 * len(sweep)
    piece = _Piece(code, sweep, steps, number - batch * (sweep.seams * 2 + 1), begin)
    fronts = (end - begin + sweep.depth - 1) // sweep.depth  # of even depth
    with code.count(0, fronts) as k:
        piece.write_wavefront(*(begin + (end - begin) * j // fronts for j in (k, k + 1)))


class _Piece(NamedTuple):
    """A band or, after the bands, a seam, in a batch that begins with the stage `first`."""

    code: Emitter
    sweep: Sweep
    steps: Word
    number: Word
    first: Word

    def write_wavefront(self, leader: Word, end: Word) -> None:
        """Run the stages from `leader` to `end`."""
        code, sweep, first = self.code, self.sweep, self._stage(self.first)
        head, tail = self._stage(leader), self._stage(end - 1)
        begins, ends = self._rows(first, head)[0] + head.lag, self._rows(first, tail)[1] + tail.lag
        with (
            code.count(head.rise, sweep.planes + tail.rise, sweep.slab) as slab,
            code.count(begins, ends, sweep.block) as front,
            code.count(leader, end) as each,
        ):
            stage = self._stage(each)
            start, stop = self._rows(first, stage)
            start = start.at_least(front - stage.lag)
            stop = stop.at_most(front - stage.lag + sweep.block)
            top, bottom = (slab - stage.rise).at_least(0), slab - stage.rise + sweep.slab
            with code.when(stop.exceeds(start)):
                where = start, stop, top, bottom
                code.call_at(stage.function, stage.layout, stage.scalars, sweep.sums, *where)

    def _stage(self, number: Word) -> Step:
        """Its kernel's step, with this iteration's scalars, and its distances from the start."""
        iteration, kernels = number // self.sweep.kernels, self.sweep.kernels
        own, last = (
            self.code.record(Step, self.steps + kernel * (8 * len(Step._fields)))
            for kernel in (number - iteration * kernels, kernels - 1)
        )
        return own._replace(
            scalars=own.scalars + iteration * own.scalar_stride,
            lag=own.lag + iteration * last.lag,
            trail=own.trail + iteration * last.trail,
            rise=own.rise + iteration * last.rise,
        )

    def _rows(self, first: Step, stage: Step) -> tuple[Word, Word]:
        sweep, number = self.sweep, self.number
        before, after = stage.lag - first.lag, stage.trail - first.trail
        start = (self._border(number - 1) + after).unless(number.equals(0), 0)
        stop = (self._border(number) - before).unless(number.equals(sweep.seams), sweep.rows)
        is_seam, middle = number.exceeds(sweep.seams), self._border(number - sweep.seams - 1)
        return start.unless(is_seam, middle - before), stop.unless(is_seam, middle + after)

    def _border(self, seam: Word) -> Word:
        border: Word = self.sweep.rows * (seam * 2 + 1) // (self.sweep.seams * 2).at_least(1)
        return border
