"""Convolution by Fourier transforms, in three passes over memory.

1. Columns along Y are transformed, a vector's width of them at a time. They are stored transposed,
   so that the lanes then hold frequencies along Y.
2. Each *slab*, which is one vector of those frequencies for all Z and X, stays in the cache. It is
   transformed along X and Z, multiplied by the kernel's spectrum, and transformed back.
3. The columns are transformed back.

Lines that hold only padding, or that the result does not need, are never transformed.

Real data needs only half the work. A column of length `2h` is folded into the `h` complex numbers
`(u_j + i u_{j+h}) exp(iπj/2h)`. Their cyclic convolution is the column's *negacyclic* one, in which
what wraps round changes its sign. The padding keeps all that wraps out of the result anyway.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base import Convolution, convolution_size
from ..fast_lengths import fast_length
from .compiler import compile_task
from .emitter import Complex, Emitter, Word, lanes_of
from .lane_fft import LinePlan, as_factors, transform
from .memory_layout import aligned_zeros

_FORWARD, _ADJOINT, _STORE = range(3)
"""A slab's spectrum is multiplied by the kernel's or by its conjugate, or kept as the kernel's."""


class _Window(NamedTuple):
    """An array, and where its first voxel lies in the padded box."""

    address: Any
    plane_stride: Any
    row_stride: Any
    planes: Any
    rows: Any
    columns: Any
    z: Any
    y: Any
    x: Any

    @classmethod
    def of(cls, array: np.ndarray, offset: Sequence[int]) -> _Window:
        array = array[(None,) * (3 - array.ndim)]
        assert array.shape[2] == 1 or array.strides[2] == array.itemsize
        return cls(array.ctypes.data, *array.strides[:2], *array.shape, *(0, 0, *offset)[-3:])


class _Job(NamedTuple):
    """The first words of a job. The windows of its source and its target follow."""

    mode: Any
    pieces: Any
    """The tasks in each pass."""
    z_plan: Any
    y_plan: Any
    x_plan: Any
    twists: Any
    spectrum: Any
    """The kernel's, as `Complex` vectors in the order `(slab, x, z)`."""
    slabs: Any
    work: Any
    """The transformed columns, as `Complex` vectors in the order `(slab, z, x)`."""
    work_row_stride: Any
    work_slab_stride: Any
    scratch: Any
    """For each task: a spare vector, a line, and from `slab_start` on a slab."""
    scratch_stride: Any
    slab_start: Any
    slab_row_stride: Any


class LaneConvolution(Convolution):
    def __init__(
        self,
        kernel: np.ndarray,
        source: tuple[int, ...],
        target: tuple[int, ...],
        offset: tuple[int, ...],
        threads: int,
        run: Callable[[int, np.ndarray, list[int]], None],
    ) -> None:
        """`run` is that of a pool with so many `threads`."""
        dtype = self._dtype = kernel.dtype
        depth, height, width = (1, 1, *convolution_size(kernel.shape, source, target, offset))[-3:]
        self._lengths = fast_length(depth), fast_length(-(-height // 2)), fast_length(width)
        self._plans = [LinePlan(n, dtype) for n in self._lengths]
        depth, half, width = self._lengths
        self._twists = as_factors(np.exp(0.5j * np.pi * np.arange(half) / half), dtype)
        self._slabs, self._threads, self._run = -(-half // lanes_of(dtype)), threads, run
        self._spectrum = aligned_zeros((self._slabs, width, depth, 2, lanes_of(dtype)), dtype)
        self._origin, self._offset = (0,) * len(offset), offset
        self._task = compile_task(_write_task, dtype).address
        scaled = _Window.of(held := np.ascontiguousarray(kernel), self._origin)
        self._make_room(held.shape)
        self._apply(_STORE, scaled, scaled)
        self._spectrum *= 1 / math.prod(self._lengths)
        self._make_room(tuple(map(max, source, target)))

    def forward(self, source: np.ndarray, out: np.ndarray) -> None:
        for one, result in zip(source, out, strict=True):
            self._apply(_FORWARD, _Window.of(one, self._origin), _Window.of(result, self._offset))

    def adjoint(self, target: np.ndarray, out: np.ndarray) -> None:
        for one, result in zip(target, out, strict=True):
            self._apply(_ADJOINT, _Window.of(one, self._offset), _Window.of(result, self._origin))

    def _make_room(self, shape: tuple[int, ...]) -> None:
        """Rows have an odd number of vectors, so that they do not compete for a cache's sets."""
        planes, _, columns = (1, 1, *shape)[-3:]
        lanes, (depth, _, width) = lanes_of(self._dtype), self._lengths
        self._work = self._scratch = np.empty(0)  # the old ones go first
        row = -(-columns // lanes) * lanes + 1
        self._work = aligned_zeros((self._slabs, planes, row, 2, lanes), self._dtype)
        start, slab_row = 1 + max(depth, self._slabs * lanes), width | 1
        shape = self._threads, start + planes * slab_row, 2, lanes
        self._scratch = aligned_zeros(shape, self._dtype)
        task, vector = self._scratch.strides[:2]
        z_plan, y_plan, x_plan = self._plans
        self._job = _Job(
            _FORWARD,
            self._threads,
            *(z_plan.address, y_plan.address, x_plan.address),
            *(self._twists.ctypes.data, self._spectrum.ctypes.data, self._slabs),
            *(self._work.ctypes.data, self._work.strides[1], self._work.strides[0]),
            *(self._scratch.ctypes.data, task, start * vector, slab_row * vector),
        )

    def _apply(self, mode: int, source: _Window, target: _Window) -> None:
        job = np.array([*self._job._replace(mode=mode), *source, *target], np.int64)
        self._run(self._task, job, [self._threads] * (2 if mode == _STORE else 3))


def _write_task(code: Emitter, address: Word, number: Word) -> None:
    job = code.record(_Job, address)
    source = code.record(_Window, address + 8 * len(job))
    target = code.record(_Window, address + 8 * (len(job) + len(source)))
    phase = number // job.pieces
    piece = number - phase * job.pieces
    scratch = job.scratch + piece * job.scratch_stride

    def share(count: Word) -> Any:
        return code.count(count * piece // job.pieces, count * (piece + 1) // job.pieces)

    for k, window, write in ((0, source, _columns_in), (2, target, _columns_out)):
        blocks = (window.columns + (code.lanes - 1)) // code.lanes
        with code.when(phase.equals(k)), share(window.planes * blocks) as each:
            plane = each // blocks
            write(code, job, window, plane, (each - plane * blocks) * code.lanes, scratch)
    with code.when(phase.equals(1)), share(job.slabs) as slab:
        _filter_slab(code, job, source, target, slab, scratch)


def _rows(
    code: Emitter, job: _Job, window: _Window, first: Word, j: Word, spare: Word
) -> list[Word]:
    """Where the two rows that are folded into entry `j` lie. Padding is a `spare` vector."""
    rows = j - window.y, j + code.word(job.y_plan) - window.y
    found = [spare.unless(y.within(window.rows), first + y * window.row_stride) for y in rows]
    for address in found:  # rows lie too far apart for the processor to foresee them
        code.prefetch(address + 2 * code.vector_bytes)
    return found


def _columns_in(code: Emitter, job: _Job, source: _Window, z: Word, x: Word, scratch: Word) -> None:
    first, line = (
        source.address + z * source.plane_stride + x * code.item,
        scratch + code.complex_bytes,
    )
    code.put(scratch, 0, code.zero)
    for mask in code.masks(source.columns - x):
        with code.count(0, code.word(job.y_plan)) as j:
            folded = Complex(
                *(code.load(at, mask) for at in _rows(code, job, source, first, j, scratch))
            )
            code.put(line, j, folded * code.factor(job.twists + j * (2 * code.item)))
    with code.count(code.word(job.y_plan), job.slabs * code.lanes) as j:
        code.put(line, j, code.zero)
    transform(code, job.y_plan, line, -1)
    with code.count(0, job.slabs) as slab:
        code.call(_transpose, *_square(code, job, line, slab, z, x))


def _columns_out(
    code: Emitter, job: _Job, target: _Window, z: Word, x: Word, scratch: Word
) -> None:
    first, line = (
        target.address + z * target.plane_stride + x * code.item,
        scratch + code.complex_bytes,
    )
    with code.count(0, job.slabs) as slab:
        code.call(_transpose, *reversed(_square(code, job, line, slab, z, x)))
    transform(code, job.y_plan, line, +1)
    for mask in code.masks(target.columns - x):
        with code.count(0, code.word(job.y_plan)) as j:
            folded = code.get(line, j) * code.factor(job.twists + j * (2 * code.item)).conjugate()
            upper, lower = _rows(code, job, target, first, j, scratch)
            code.store(upper, folded.real, mask)
            code.store(lower, folded.imag, mask)


def _square(
    code: Emitter, job: _Job, line: Word, slab: Word, z: Word, x: Word
) -> tuple[Word, Word]:
    """Where a slab's frequencies lie in the line, and these columns' in the work array."""
    row = job.work + slab * job.work_slab_stride + z * job.work_row_stride
    return line + slab * (code.lanes * code.complex_bytes), row + x * code.complex_bytes


def _transpose(code: Emitter, source: Word, target: Word) -> None:
    for part in (0, code.vector_bytes):
        places = [k * code.complex_bytes + part for k in range(code.lanes)]
        square = code.transposed([code.load(source + place) for place in places])
        for place, vector in zip(places, square, strict=True):
            code.store(target + place, vector)


def _filter_slab(
    code: Emitter, job: _Job, source: _Window, target: _Window, slab: Word, scratch: Word
) -> None:
    stored, rows = job.work + slab * job.work_slab_stride, scratch + job.slab_start
    depth, width, line = code.word(job.z_plan), code.word(job.x_plan), scratch + code.complex_bytes

    def padded(
        into: Word, length: Word, at: Word, count: Word, get: Callable[..., Complex]
    ) -> None:
        for ends in ((0, at), (at + count, length)):
            with code.count(*ends) as j:
                code.put(into, j, code.zero)
        with code.count(0, count) as j:
            code.put(into, at + j, get(j))

    with code.count(0, source.planes) as z:
        row, given = rows + z * job.slab_row_stride, stored + z * job.work_row_stride
        padded(row, width, source.x, source.columns, lambda j: code.get(given, j))
        transform(code, job.x_plan, row, -1)
    with code.count(0, width) as x:

        def across(z: Word) -> Complex:
            place = rows + z * job.slab_row_stride + x * code.complex_bytes
            for part in (0, code.vector_bytes):
                code.prefetch(place + 2 * code.complex_bytes + part)
            return code.get(place)

        padded(line, depth, source.z, source.planes, across)
        transform(code, job.z_plan, line, -1)
        _multiply(code, job, line, job.spectrum + (slab * width + x) * depth * code.complex_bytes)
        transform(code, job.z_plan, line, +1)
        with code.count(0, target.planes) as z:
            code.put(rows + z * job.slab_row_stride, x, code.get(line, target.z + z))
    with code.count(0, target.planes.unless(job.mode.equals(_STORE), 0)) as z:
        row = rows + z * job.slab_row_stride
        transform(code, job.x_plan, row, +1)
        with code.count(0, target.columns) as x:
            code.put(stored + z * job.work_row_stride, x, code.get(row, target.x + x))


def _multiply(code: Emitter, job: _Job, line: Word, spectrum: Word) -> None:
    depth = code.word(job.z_plan)
    for mode in (_FORWARD, _ADJOINT):
        with code.when(job.mode.equals(mode)), code.count(0, depth) as k:
            gain = code.get(spectrum, k)
            code.put(line, k, code.get(line, k) * (gain.conjugate() if mode == _ADJOINT else gain))
    with code.when(job.mode.equals(_STORE)), code.count(0, depth) as k:
        code.put(spectrum, k, code.get(line, k))
