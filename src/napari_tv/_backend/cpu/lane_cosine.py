"""Filtering in the basis of the DCT-II, one axis after the other.

A line's cosine transform is a Fourier transform of the same length, of its even entries followed by
its odd ones in reverse: `C_k = w_k V_k + w̄_k V_{n−k}`, with `w_k = exp(−iπk/2n)`. That is linear
over the complex numbers, so two real lines go through it as one complex line. The first axis is
transformed last, and is filtered and transformed back while its lines are still in the cache.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..fast_lengths import radices
from .compiler import compile_task
from .emitter import Complex, Emitter, Word, lanes_of
from .lane_fft import ChirpPlan, LinePlan, as_factors, chirp_transform, transform
from .memory_layout import aligned_zeros
from .simd import Register

_FORWARD, _FILTER, _BACK = range(3)


class _Array(NamedTuple):
    """An array seen as lines: its address, and the steps between their groups and along them.

    Lines of one group lie side by side in memory. For lines along X, it is their entries that do,
    and `stride` is the step from line to line.
    """

    address: Any
    group_stride: Any
    stride: Any


class _Job(NamedTuple):
    """The first words of a job. The `_Array`s of the image and the gains follow."""

    action: Any
    along_rows: Any
    pieces: Any
    groups: Any
    lines: Any
    """In each group."""
    chirped: Any
    """Whether the plan is a `ChirpPlan`. Either kind begins with the length of a line."""
    plan: Any
    shuffle: Any
    """For each entry, its place in the line that goes into the Fourier transform."""
    places: Any
    """For each frequency, its place in the line that comes out."""
    factors: Any
    """`w_k`, and then `w̄_k / 2n`."""
    scratch: Any
    scratch_stride: Any


class _Tables:
    def __init__(self, n: int, dtype: np.dtype) -> None:
        chirped, k = radices(n) is None, np.arange(n)
        self._plan = ChirpPlan(n, dtype) if chirped else LinePlan(n, dtype)
        self.room = self._plan.room
        turns = np.exp(-0.5j * np.pi * k / n)
        beyond = [self.room] * lanes_of(dtype)  # for the last square of a row, which is not full
        self._arrays = (
            np.append(np.where(k % 2, n - 1 - k // 2, k // 2), beyond).astype(np.int64),
            np.append(self._plan.places, beyond).astype(np.int64),
            as_factors(np.append(turns, turns.conj() / (2 * n)), dtype),
        )
        self.words = chirped, self._plan.address, *(each.ctypes.data for each in self._arrays)


_tables = functools.lru_cache(32)(_Tables)


def cosine_filter(
    array: np.ndarray,
    gains: np.ndarray,
    threads: int,
    run: Callable[[int, np.ndarray, list[int]], None],
) -> None:
    """In place, for one image of the shape of `gains`. `run` has so many `threads`."""
    dtype, lanes, ndim = array.dtype, lanes_of(array.dtype), gains.ndim
    task = compile_task(_write_task, dtype).address
    room = max(_tables(n, dtype).room for n in gains.shape)
    scratch = aligned_zeros((threads, room + 2, 2, lanes), dtype)
    steps = [(axis, _FORWARD) for axis in range(ndim - 1, 0, -1)] + [(0, _FILTER)]
    for axis, action in steps + [(axis, _BACK) for axis in range(1, ndim)]:
        views = [each[(None,) * (3 - ndim)] for each in (array, gains)]
        views = [each.swapaxes(0, 1) for each in views] if (axis, ndim) == (0, 3) else views
        groups, rows, columns = views[0].shape
        along_rows, tables = axis == ndim - 1, _tables(gains.shape[axis], dtype)
        sizes = threads, groups, rows if along_rows else columns
        words = [
            action,
            along_rows,
            *sizes,
            *tables.words,
            scratch.ctypes.data,
            scratch.strides[0],
        ]
        words += [word for each in views for word in _Array(each.ctypes.data, *each.strides[:2])]
        run(task, np.array(words, np.int64), [threads])


def _write_task(code: Emitter, address: Word, piece: Word) -> None:
    job = code.record(_Job, address)
    arrays = [code.record(_Array, address + 8 * (len(job) + 3 * k)) for k in range(2)]
    blocks = (job.lines + (2 * code.lanes - 1)) // (2 * code.lanes)
    spare = job.scratch + piece * job.scratch_stride
    line, count = spare + code.complex_bytes, job.groups * blocks
    with code.count(count * piece // job.pieces, count * (piece + 1) // job.pieces) as each:
        group = each // blocks
        first = (each - group * blocks) * (2 * code.lanes)
        image, gains = (
            _Block(
                code, job, array.address + group * array.group_stride, array.stride, first, spare
            )
            for array in arrays
        )
        image.copy(line, job.shuffle.unless(job.action.equals(_BACK), job.places), loading=True)
        with code.when(job.action.within(_BACK)):
            _forward(code, job, line)
        with code.when(job.action.equals(_FILTER)):
            for k, parts in gains.columns():
                place = code.word(job.places + k * 8)
                a, b = code.get(line, place), [code.load(*part) for part in parts]
                code.put(line, place, Complex(a.real * b[0], a.imag * b[1]))
        with code.when((job.action - _FILTER).within(2)):
            _back(code, job, line)
        image.copy(line, job.shuffle.unless(job.action.equals(_FORWARD), job.places), loading=False)


def _fourier(code: Emitter, job: _Job, line: Word, sign: int) -> None:
    for chirped, method in enumerate((transform, chirp_transform)):
        with code.when(job.chirped.equals(chirped)):
            method(code, job.plan, line, sign)


def _forward(code: Emitter, job: _Job, line: Word) -> None:
    _fourier(code, job, line, -1)
    code.put(line, 0, code.get(line) * 2.0)
    _mix_opposites(
        code, job, line, job.factors, lambda own, other, w: own * w + other * w.conjugate()
    )


def _back(code: Emitter, job: _Job, line: Word) -> None:
    """`V_k = w̄_k (C_k − i C_{n−k}) / 2`, where `C_n = 0`."""
    factors = job.factors + code.word(job.plan) * (2 * code.item)
    code.put(line, 0, code.get(line) * code.factor(factors))
    _mix_opposites(code, job, line, factors, lambda own, other, w: (own + other.turned(-1)) * w)
    _fourier(code, job, line, +1)


def _mix_opposites(
    code: Emitter,
    job: _Job,
    line: Word,
    factors: Word,
    mix: Callable[[Complex, Complex, Complex], Complex],
) -> None:
    """Replace each frequency but the first by a `mix` of itself, its opposite and its factor."""
    n = code.word(job.plan)
    with code.count(1, n // 2 + 1) as k:
        places = [code.word(job.places + j * 8) for j in (k, n - k)]
        a, b = (code.get(line, place) for place in places)
        for j, place, pair in zip((k, n - k), places, [(a, b), (b, a)], strict=True):
            code.put(line, place, mix(*pair, code.factor(factors + j * (2 * code.item))))


class _Block(NamedTuple):
    """Two vectors' width of an array's lines, from the line `first` on."""

    code: Emitter
    job: _Job
    group: Word
    stride: Word
    first: Word
    spare: Word

    def copy(self, line: Word, order: Word, loading: bool) -> None:
        """Into the complex `line`, or back from it. `order` lists the place of each entry there."""
        code = self.code
        with code.when(self.job.along_rows.equals(0)):
            for j, parts in self.columns():
                place = code.word(order + j * 8)
                if loading:
                    code.put(line, place, Complex(*(code.load(*part) for part in parts)))
                    continue
                value = code.get(line, place)
                for (at, mask), vector in zip(parts, (value.real, value.imag), strict=True):
                    code.store(at, vector, mask)
        with code.when(self.job.along_rows.equals(1)):
            self._copy_rows(line, order, loading)

    def columns(self) -> Iterator[tuple[Word, list[tuple[Word, Register | None]]]]:
        """Write a loop along the lines. It gets its index, and each vector's address and mask."""
        code, width = self.code, self.job.lines - self.first
        for second in code.masks(width - code.lanes):
            first = None if second is None else code.mask(width)
            with code.count(0, code.word(self.job.plan)) as j:
                at = self.group + self.first * code.item + j * self.stride
                code.prefetch(at + code.complex_bytes)
                yield j, [(at, first), (at + code.vector_bytes, second)]

    def _copy_rows(self, line: Word, order: Word, loading: bool) -> None:
        """Square by square, each transposed. A row beyond the last is the `spare` vector."""
        code, n = self.code, self.code.word(self.job.plan)
        code.put(self.spare, 0, code.zero)
        with code.count(0, 2) as part, code.count(0, n, code.lanes) as x:
            rows = [self.first + part * code.lanes + k for k in range(code.lanes)]
            start, half = self.group + x * code.item, line + part * code.vector_bytes
            outer = [
                self.spare.unless(y.within(self.job.lines), start + y * self.stride) for y in rows
            ]
            places = [code.word(order + (x + k) * 8) for k in range(code.lanes)]
            inner = [half + place * code.complex_bytes for place in places]
            for mask in code.masks(n - x):
                square = (
                    [code.load(at, mask) for at in outer] if loading else [*map(code.load, inner)]
                )
                for at, vector in zip(
                    inner if loading else outer, code.transposed(square), strict=True
                ):
                    code.store(at, vector, None if loading else mask)
