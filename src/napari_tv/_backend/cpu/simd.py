"""A `Program` as a vectorised loop, in the LLVM instructions that Numba compiles.

The loop is written on whole vectors of pixels rather than left to LLVM's vectoriser, which
gives up when a kernel has many arrays. Its body is written three times, once for each `Zone`,
so that most pixels pay nothing for the border.

The compiled function is `(layout, scalars, sums, start, stop, top, bottom)`. It covers
`start <= y < stop` along `sweep_axis`, in a volume the planes `top <= z < bottom` as far as they
exist, and all of each row. It adds each row's totals to `sums[y]`.
`layout` holds the grid's shape, then each array's address and strides in bytes.
"""

from __future__ import annotations

import contextlib
import enum
import functools
import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core.registry import cpu_target

from ..program import Instruction, Place, Program
from .gathers import Gather, TableReader, in_groups
from .logarithm import logarithm

Register: TypeAlias = Any

_INT, _INT32, _BIT = ir.IntType(64), ir.IntType(32), ir.IntType(1)
_REALS = {"float32": ir.FloatType(), "float64": ir.DoubleType()}
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_FUNCTIONS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt", "floor": "llvm.floor"}
_COMPARISONS = {"less": "<", "equal": "=="}
_FLAGS = ("contract", "nsz")  # fused multiply-adds, but NaN keeps its meaning


class Zone(enum.Enum):
    INTERIOR = "every neighbour exists"
    BORDER_ROW = "a neighbouring row may be missing"
    ROW_END = "single lanes may be missing too"


@functools.cache
def _has(feature: str) -> bool:
    """Ask of the processor that Numba compiles for, and keys its cache by."""
    return f"+{feature}" in cpu_target.target_context.codegen().magic_tuple()[2]


def vector_bits() -> int:
    return 512 if _has("avx512vl") else 256


def sweep_axis(ndim: int) -> int:
    """The axis along which work is divided: Y, as stacks are often only a few slices deep."""
    return max(ndim - 2, 0)


class Loop:
    """Writes the loop of one program at the position of an `IRBuilder`."""

    def __init__(self, program: Program, builder: ir.IRBuilder, arguments: list[Register]) -> None:
        self.program, self.b = program, builder
        layout, scalars, self.sums, self.start, self.stop, self.top, self.bottom = arguments
        self.lanes = vector_bits() // int(program.precision.removeprefix("float"))
        self.stored = ir.VectorType(_REALS[program.dtype], self.lanes)
        self.real = ir.VectorType(_REALS[program.precision], self.lanes)
        words = (builder.load(builder.gep(layout, [_INT(k)])) for k in itertools.count())
        self.shape = list(itertools.islice(words, program.ndim))
        self.arrays = [
            list(itertools.islice(words, 1 + len(entries) + program.ndim))
            for entries in program.arrays
        ]
        numbers = (builder.load(builder.gep(scalars, [_INT(k)])) for k in range(program.scalars))
        self.scalars = [self.splat(builder.fptrunc(n, self.real.element)) for n in numbers]
        with builder.goto_entry_block():
            self.totals = [builder.alloca(self.real) for _ in program.sums]
        self.row: list[Register] = []  # the current position along all axes but the last

    def write(self) -> None:
        bounds = [(_INT(0), size) for size in self.shape]
        bounds[sweep_axis(self.program.ndim)] = (self.start, self.stop)
        if self.program.ndim == 3:
            within = self.b.icmp_signed("<", self.bottom, self.shape[0])
            bounds[0] = (self.top, self.b.select(within, self.bottom, self.shape[0]))
        with contextlib.ExitStack() as loops:
            self.row = [
                loops.enter_context(counting(self.b, *each, _INT(1))) for each in bounds[:-1]
            ]
            self.write_row(*bounds[-1])

    def write_row(self, first: Register, last: Register) -> None:
        b, (back, forward) = self.b, self.program.reach[-1]
        for total in self.totals:
            b.store(self.real(None), total)
        # Vectors from `head` to `tail` are whole, and so are those of their neighbours.
        head = b.add(first, _INT(-(-back // self.lanes) * self.lanes))
        room = b.sub(b.sub(last, _INT(forward)), head)
        room = b.select(b.icmp_signed(">", room, _INT(0)), room, _INT(0))
        tail = b.add(head, b.and_(room, _INT(-self.lanes)))
        corners = zip(*((-back, forward) for back, forward in self.program.reach), strict=True)
        interior = functools.reduce(b.and_, map(self.row_inside, corners))
        middle = b.select(interior, tail, head)
        has_border_rows = any(map(any, self.program.reach[:-1]))
        stretches = [  # those that this kernel never has would only take time to compile
            (Zone.ROW_END, first, head) if back else None,
            (Zone.INTERIOR, head, middle),
            (Zone.BORDER_ROW, middle, tail) if has_border_rows else None,
            (Zone.ROW_END, tail, last),
        ]
        for zone, start, stop in filter(None, stretches):
            with counting(b, start, stop, _INT(self.lanes)) as x:
                self.write_vector(x, zone, last)
        row = b.mul(self.row[-1] if self.row else _INT(0), _INT(len(self.totals)))
        for k, total in enumerate(self.totals):
            slot = b.gep(self.sums, [b.add(row, _INT(k))])
            b.store(self.call("llvm.vector.reduce.fadd", b.load(slot), b.load(total)), slot)

    def write_vector(self, x: Register, zone: Zone, last: Register) -> None:
        """The kernel on one vector of pixels from `x` on, but none from `last` on."""
        b, masked = self.b, zone is Zone.ROW_END
        results: dict[int, Register] = {}
        for group in in_groups(self.program):
            instructions = [self.program.instructions[k] for k in group]
            inputs = [[results[k] for k in each.inputs] for each in instructions]
            if instructions[0].op == "gather":
                places = [each.detail for each in instructions]
                results.update(zip(group, self.gather(places, inputs, zone), strict=True))
            else:
                results[group[0]] = self.compute(instructions[0], inputs[0], x, zone)
        live = self.lanes_below(x, last) if masked else None
        for total, k in zip(self.totals, self.program.sums, strict=True):
            term = b.select(live, results[k], self.real(None)) if masked else results[k]
            b.store(b.fadd(b.load(total), term), total)
        stores = [
            (b.fptrunc(results[k], self.stored), self.address(place, x))
            for place, k in self.program.stores
        ]
        whole = b.icmp_signed("<=", b.add(x, _INT(self.lanes)), last) if masked else _BIT(1)
        with b.if_then(whole):  # masked stores are slow, so they are kept for a ragged end
            for value, address in stores:
                b.store(value, address, align=1)
        if masked:
            with b.if_then(b.not_(whole)):
                for value, address in stores:
                    self.call("llvm.masked.store", value, address, _INT32(1), live)

    def compute(
        self, instruction: Instruction, inputs: list[Register], x: Register, zone: Zone
    ) -> Register:
        b, (op, _, detail) = self.b, instruction
        match op:
            case "constant":
                return self.real([detail] * self.lanes)
            case "scalar":
                return self.scalars[detail]
            case "inside":
                return self.inside(detail, x, zone)
            case "load":
                address, inside = self.address(detail, x), self.inside(detail.offset, x, zone)
                zero = self.stored(None)
                if zone is Zone.ROW_END:
                    value = self.call("llvm.masked.load", address, _INT32(1), inside, zero)
                else:
                    value = b.select(inside, b.load(address, align=1), zero)
                return b.fpext(value, self.real)
            case "size":
                return self.splat(b.sitofp(self.shape[detail], self.real.element))
            case "index":
                index = self.splat(b.sitofp([*self.row, x][detail], self.real.element))
                steps = range(self.lanes) if detail == len(self.row) else [0] * self.lanes
                return b.fadd(index, self.real(list(map(float, steps))))
            case "where":
                return b.select(*inputs)
            case "negate":
                return b.fneg(*inputs)
            case "log":
                return logarithm(b, *inputs)
            case "inverse_sqrt":
                return self.inverse_sqrt(*inputs)
            case _ if op in _COMPARISONS:
                return b.fcmp_ordered(_COMPARISONS[op], *inputs)
            case _ if op in _FUNCTIONS:
                return self.call(_FUNCTIONS[op], *inputs)
        return getattr(b, _ARITHMETIC[op])(*inputs, flags=_FLAGS)

    def inverse_sqrt(self, a: Register) -> Register:
        """Roots and divisions queue for one slow unit, which would bound every projection.

        AVX-512 estimates 14 bits without it, and one step of Newton's method makes them the 24 of
        float32. That step has no value at zero and at infinity, where the estimate is exact.
        """
        b, (one, half) = self.b, (self.real([each] * self.lanes) for each in (1.0, 0.5))
        if (vector_bits(), self.program.precision) != (512, "float32"):
            return b.fdiv(one, self.call("llvm.sqrt", a))
        all_lanes = ir.IntType(self.lanes)(-1)
        kind = ir.FunctionType(self.real, [self.real, self.real, all_lanes.type])
        estimate = b.module.declare_intrinsic("llvm.x86.avx512.rsqrt14.ps.512", fnty=kind)
        y = b.call(estimate, [a, a, all_lanes])
        error = b.fsub(one, b.fmul(b.fmul(a, y), y, flags=_FLAGS), flags=_FLAGS)
        refined = b.fadd(y, b.fmul(b.fmul(half, y), error, flags=_FLAGS), flags=_FLAGS)
        return b.select(b.fcmp_ordered("<", self.call("llvm.fabs", error), one), refined, y)

    def row_inside(self, offset: tuple[int, ...]) -> Register:
        """Whether the row at `offset` exists. Compared unsigned, a negative index is too large."""
        inside = _BIT(1)
        for at, step, size in zip(self.row, offset, self.shape, strict=False):
            if step:
                exists = self.b.icmp_unsigned("<", self.b.add(at, _INT(step)), size)
                inside = self.b.and_(inside, exists)
        return inside

    def inside(self, offset: tuple[int, ...], x: Register, zone: Zone) -> Register:
        inside = self.splat(_BIT(1) if zone is Zone.INTERIOR else self.row_inside(offset))
        if zone is not Zone.ROW_END:
            return inside
        return self.b.and_(
            inside, self.lanes_below(self.b.add(x, _INT(offset[-1])), self.shape[-1])
        )

    def lanes_below(self, x: Register, size: Register) -> Register:
        """For each lane, whether `0 <= x + lane < size`."""
        lanes = ir.VectorType(_INT32, self.lanes)(list(range(self.lanes)))
        columns = self.b.add(self.splat(self.b.trunc(x, _INT32)), lanes)
        return self.b.icmp_unsigned("<", columns, self.splat(self.b.trunc(size, _INT32)))

    def address(self, place: Place, x: Register) -> Register:
        """Where `place` is. The current row stands in for one that does not exist."""
        b, inside = self.b, self.row_inside(place.offset)
        address, *strides = self.arrays[place.array]
        index = [_INT(k) for k in place.entry] + [
            b.add(at, b.select(inside, _INT(step), _INT(0)))
            for at, step in zip(self.row, place.offset, strict=False)
        ]
        if place.turn:
            at = b.add(self.row[0], _INT(place.turn))
            beyond = b.icmp_signed(">=", at, self.shape[0])
            index[len(place.entry)] = b.select(beyond, b.sub(at, self.shape[0]), at)
        for at, stride in zip(index, strides, strict=False):
            address = b.add(address, b.mul(at, stride))
        row = b.inttoptr(address, self.stored.element.as_pointer())
        return b.bitcast(b.gep(row, [b.add(x, _INT(place.offset[-1]))]), self.stored.as_pointer())

    def gather(
        self, places: list[Place], inputs: list[list[Register]], zone: Zone
    ) -> list[Register]:
        """Several gathers from one table."""
        reader = TableReader(self.b, self.stored, self.arrays[places[0].array])
        gathers = [
            Gather(place.entry, own[: self.program.ndim], own[-1])
            for place, own in zip(places, inputs, strict=True)
        ]
        quick = zone is Zone.INTERIOR and self.program.precision == "float32" and _has("avx2")
        read = reader.by_windows_if_possible if quick else reader.lane_by_lane
        return [self.b.fpext(value, self.real) for value in read(gathers)]

    def splat(self, scalar: Register) -> Register:
        vector = ir.VectorType(scalar.type, self.lanes)
        first = self.b.insert_element(vector(ir.Undefined), scalar, _INT32(0))
        return self.b.shuffle_vector(first, first, ir.VectorType(_INT32, self.lanes)(None))

    def call(self, name: str, *arguments: Register) -> Register:
        """Call an LLVM intrinsic, whose full name spells out its types."""
        in_memory = name.startswith("llvm.masked")
        vector = self.stored if in_memory else self.real
        returns = {"llvm.masked.store": ir.VoidType(), "llvm.vector.reduce.fadd": vector.element}
        kind = ir.FunctionType(returns.get(name, vector), [each.type for each in arguments])
        full_name = f"{name}.v{self.lanes}{vector.element.intrinsic_name}{'.p0' * in_memory}"
        module = self.b.module
        function = module.globals.get(full_name) or ir.Function(module, kind, full_name)
        return self.b.call(function, arguments)


@contextlib.contextmanager
def counting(
    b: ir.IRBuilder, start: Register, stop: Register, step: Register
) -> Iterator[Register]:
    """`for index in range(start, stop, step)`."""
    before = b.block
    test, body, after = (b.append_basic_block() for _ in range(3))
    b.branch(test)
    b.position_at_end(test)
    index = b.phi(_INT)
    index.add_incoming(start, before)
    b.cbranch(b.icmp_signed("<", index, stop), body, after)
    b.position_at_end(body)
    yield index
    index.add_incoming(b.add(index, step), b.block)
    b.branch(test).set_metadata("llvm.loop", _as_written(b.module))
    b.position_at_end(after)


def _as_written(module: ir.Module) -> Any:
    """Make a loop's note that it is not to be unrolled, which would only take time to compile."""
    keep = module.add_metadata(["llvm.loop.unroll.disable"])
    note = module.add_metadata([f"loop {len(module.metadata)}", keep])
    note.operands = (note, keep)  # LLVM asks that it begin with itself
    return note
