"""Writing LLVM's instructions with Python's operators, for the threads and the transforms.

As in a kernel, the Python here runs once and leaves machine code: a Python loop is unrolled, and
`Emitter.count` makes a loop that runs later. Addresses are whole numbers of bytes.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from llvmlite import ir

from .simd import Register, counting, vector_bits

_INT, _INT32 = ir.IntType(64), ir.IntType(32)
_FLAGS = ("contract", "nsz")
_ORDER = "seq_cst"  # all threads see all atomic steps in one order

Record = TypeVar("Record", bound=NamedTuple)


def lanes_of(dtype: np.dtype) -> int:
    """How many numbers of this type one of the processor's vectors holds."""
    return vector_bits() // (8 * dtype.itemsize)


@dataclass(frozen=True)
class Word:
    """A whole number or an address that is known only at run time."""

    builder: ir.IRBuilder
    register: Register

    def __add__(self, other: Word | int) -> Word:
        return Word(self.builder, self.builder.add(self.register, _register(other)))

    def __sub__(self, other: Word | int) -> Word:
        return Word(self.builder, self.builder.sub(self.register, _register(other)))

    def __mul__(self, other: Word | int) -> Word:
        return Word(self.builder, self.builder.mul(self.register, _register(other)))

    def __floordiv__(self, other: Word | int) -> Word:
        return Word(self.builder, self.builder.sdiv(self.register, _register(other)))

    def at_most(self, other: Word | int) -> Word:
        return self.unless(self.exceeds(other), other)

    def at_least(self, other: Word | int) -> Word:
        return self.unless(self.builder.not_(self.exceeds(other)), other)

    def exceeds(self, other: Word | int) -> Register:
        return self.builder.icmp_signed(">", self.register, _register(other))

    def equals(self, other: Word | int) -> Register:
        return self.builder.icmp_signed("==", self.register, _register(other))

    def within(self, size: Word | int) -> Register:
        """Whether `0 <= self < size`."""
        return self.builder.icmp_unsigned("<", self.register, _register(size))

    def unless(self, condition: Register, other: Word | int) -> Word:
        """`other` where the condition holds, and otherwise this number."""
        return Word(self.builder, self.builder.select(condition, _register(other), self.register))


def _register(number: Word | int) -> Register:
    return number.register if isinstance(number, Word) else _INT(number)


@dataclass(frozen=True)
class Vector:
    """One real number in each lane."""

    builder: ir.IRBuilder
    register: Register

    def _with(self, operation: Callable[..., Register], other: Vector | float) -> Vector:
        kind = self.register.type
        second = other.register if isinstance(other, Vector) else kind([other] * kind.count)
        return Vector(self.builder, operation(self.register, second, flags=_FLAGS))

    def __add__(self, other: Vector) -> Vector:
        return self._with(self.builder.fadd, other)

    def __sub__(self, other: Vector) -> Vector:
        return self._with(self.builder.fsub, other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self._with(self.builder.fmul, other)

    def __neg__(self) -> Vector:
        return Vector(self.builder, self.builder.fneg(self.register))


@dataclass(frozen=True)
class Complex:
    """One complex number in each lane. In memory, the imaginary parts follow the real ones."""

    real: Vector
    imag: Vector

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Complex | complex) -> Complex:
        if isinstance(other, float):
            return Complex(self.real * other, self.imag * other)
        c, s = other.real, other.imag
        return Complex(self.real * c - self.imag * s, self.real * s + self.imag * c)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def turned(self, sign: int) -> Complex:
        """Times `i` or `−i`."""
        return Complex(-self.imag, self.real) if sign > 0 else Complex(self.imag, -self.real)


class Emitter:
    """Writes loops, loads and stores on vectors of one type, at the position of an `IRBuilder`."""

    def __init__(self, builder: ir.IRBuilder, dtype: np.dtype) -> None:
        self.builder, self.dtype, self.lanes = builder, dtype, lanes_of(dtype)
        self.item, self.vector_bytes = dtype.itemsize, vector_bits() // 8
        self.complex_bytes = 2 * self.vector_bytes
        self._type = ir.VectorType(
            ir.FloatType() if self.item == 4 else ir.DoubleType(), self.lanes
        )

    @property
    def zero(self) -> Complex:
        return Complex(*[Vector(self.builder, self._type(None))] * 2)

    @contextlib.contextmanager
    def count(self, start: Word | int, stop: Word | int, step: Word | int = 1) -> Iterator[Word]:
        """`for index in range(start, stop, step)`."""
        with counting(self.builder, *map(_register, (start, stop, step))) as index:
            yield Word(self.builder, index)

    @contextlib.contextmanager
    def as_long_as(self, condition: Callable[[], Register]) -> Iterator[None]:
        """`while condition()`."""
        b = self.builder
        test, body, after = (b.append_basic_block() for _ in range(3))
        b.branch(test)
        b.position_at_end(test)
        b.cbranch(condition(), body, after)
        b.position_at_end(body)
        yield
        b.branch(test)
        b.position_at_end(after)

    def when(self, condition: Register) -> Any:
        """`if condition`."""
        return self.builder.if_then(condition)

    def mask(self, count: Word) -> Register:
        """The first `count` lanes."""
        numbers = ir.VectorType(_INT32, self.lanes)(list(range(self.lanes)))
        limit = self._spread(self.builder.trunc(count.register, _INT32))
        return self.builder.icmp_signed("<", numbers, limit)

    def masks(self, count: Word) -> Iterator[Register | None]:
        """Write a `for` loop's body twice, for the first `count` lanes.

        It gets None where those are all of them, and otherwise their mask, which is slower.
        """
        b = self.builder
        ragged = b.icmp_signed("<", count.register, _INT(self.lanes))
        with b.if_else(ragged, likely=False) as (then, otherwise):
            with then:
                yield self.mask(count)
            with otherwise:
                yield None

    def call(self, body: Callable[..., None], *words: Word, **constants: int) -> None:
        """Run `body(emitter, *words, **constants)` as a function that is written only once."""
        module = self.builder.module
        name = f"{body.__name__}_{self.dtype}_{'_'.join(map(str, constants.values()))}"
        if (function := module.globals.get(name)) is None:
            function = ir.Function(
                module, ir.FunctionType(ir.VoidType(), [_INT] * len(words)), name
            )
            function.linkage = "internal"
            function.attributes.add("noinline")
            inner = ir.IRBuilder(function.append_basic_block())
            body(Emitter(inner, self.dtype), *(Word(inner, a) for a in function.args), **constants)
            inner.ret_void()
        self.builder.call(function, [word.register for word in words])

    def call_at(self, address: Word, *words: Word) -> None:
        """Call the C function at that address."""
        function = self._pointer(address, ir.FunctionType(ir.VoidType(), [_INT] * len(words)))
        self.builder.call(function, [word.register for word in words])

    def word(self, address: Word) -> Word:
        return Word(self.builder, self.builder.load(self._pointer(address, _INT)))

    def store_word(self, address: Word, value: Word | int) -> None:
        self.builder.store(_register(value), self._pointer(address, _INT))

    def variable(self, value: int) -> Word:
        """The address of a word of this call's own, which now holds `value`."""
        with self.builder.goto_entry_block():
            address = Word(self.builder, self.builder.ptrtoint(self.builder.alloca(_INT), _INT))
        self.store_word(address, value)
        return address

    def atomic_word(self, address: Word) -> Word:
        """The word, and with it all that was written before another thread changed it."""
        pointer = self._pointer(address, _INT)
        return Word(self.builder, self.builder.load_atomic(pointer, _ORDER, 8))

    def atomic_add(self, address: Word, amount: Word | int) -> Word:
        """Add to a word in one step, and return it as it was."""
        pointer = self._pointer(address, _INT)
        return Word(
            self.builder, self.builder.atomic_rmw("add", pointer, _register(amount), _ORDER)
        )

    def claim(self, address: Word, expected: Word) -> Register:
        """Add 1 to a word if it still holds `expected`, and tell whether it did."""
        pointer, new = self._pointer(address, _INT), expected + 1
        outcome = self.builder.cmpxchg(pointer, expected.register, new.register, _ORDER)
        return self.builder.extract_value(outcome, 1)

    def record(self, kind: type[Record], address: Word) -> Record:
        """A named tuple of the words that lie at an address."""
        return kind._make(self.word(address + 8 * k) for k in range(len(kind._fields)))

    def factor(self, address: Word) -> Complex:
        """One complex number from memory, in every lane."""
        parts = (self._pointer(address + k * self.item, self._type.element) for k in (0, 1))
        return Complex(*(Vector(self.builder, self._spread(self.builder.load(p))) for p in parts))

    def load(self, address: Word, mask: Register | None = None) -> Vector:
        """Lanes outside the mask are not read, and hold zero."""
        pointer = self._pointer(address, self._type)
        if mask is None:
            return Vector(self.builder, self.builder.load(pointer, align=1))
        arguments = pointer, _INT32(1), mask, self._type(None)
        return Vector(self.builder, self._masked("load", self._type, arguments))

    def store(self, address: Word, value: Vector, mask: Register | None = None) -> None:
        pointer = self._pointer(address, self._type)
        if mask is None:
            self.builder.store(value.register, pointer, align=1)
        else:
            self._masked("store", ir.VoidType(), (value.register, pointer, _INT32(1), mask))

    def get(self, line: Word, index: Word | int = 0) -> Complex:
        """One of the `Complex` vectors that lie in a row."""
        address = line + index * self.complex_bytes
        return Complex(self.load(address), self.load(address + self.vector_bytes))

    def put(self, line: Word, index: Word | int, value: Complex) -> None:
        address = line + index * self.complex_bytes
        self.store(address, value.real)
        self.store(address + self.vector_bytes, value.imag)

    def prefetch(self, address: Word) -> None:
        """Have a cache line fetched into the second-level cache. The address need not be valid."""
        pointer = self._pointer(address, ir.IntType(8))
        arguments = pointer, _INT32(0), _INT32(2), _INT32(1)
        self._intrinsic("llvm.prefetch.p0", ir.VoidType(), arguments)

    def transposed(self, rows: Sequence[Vector]) -> list[Vector]:
        """Turn a square of vectors: first its blocks of 16 bytes, each in itself, then as wholes.

        Lanes move quickest within such a block.
        """
        side = 16 // self.item
        lanes = np.arange(2 * self.lanes).reshape(2, -1, side)
        square = [row.register for row in rows]
        for k in range(0, self.lanes, side):
            halves = lanes.reshape(2, -1, 2, side // 2).transpose(2, 1, 3, 0)
            square[k : k + side] = self._interleaved(square[k : k + side], halves)
        for k in range(side):
            halves = lanes.reshape(2, 2, -1, side).transpose(1, 2, 0, 3)
            square[k::side] = self._interleaved(square[k::side], halves)
        return [Vector(self.builder, each) for each in square]

    def _interleaved(self, rows: list[Register], halves: np.ndarray) -> list[Register]:
        """Interleave the first half of the rows with the second, `log₂(rows)` times over.

        `halves` are the lanes of a pair of rows that make up each of the two new ones.
        """
        half, indices = len(rows) // 2, ir.VectorType(_INT32, self.lanes)
        picks = [indices(each.ravel().tolist()) for each in halves]
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [self.builder.shuffle_vector(a, b, pick) for a, b in pairs for pick in picks]
        return rows

    def _pointer(self, address: Word, kind: Any) -> Register:
        return self.builder.inttoptr(address.register, kind.as_pointer())

    def _spread(self, scalar: Register) -> Register:
        vector = ir.VectorType(scalar.type, self.lanes)
        first = self.builder.insert_element(vector(ir.Undefined), scalar, _INT32(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(_INT32, self.lanes)(None))

    def _masked(self, action: str, returns: Any, arguments: Sequence[Register]) -> Register:
        name = f"llvm.masked.{action}.v{self.lanes}{self._type.element.intrinsic_name}.p0"
        return self._intrinsic(name, returns, arguments)

    def _intrinsic(self, name: str, returns: Any, arguments: Sequence[Register]) -> Register:
        module, kind = self.builder.module, ir.FunctionType(returns, [a.type for a in arguments])
        return self.builder.call(
            module.globals.get(name) or ir.Function(module, kind, name), arguments
        )
