"""From a kernel written in Python to its `Program`.

A kernel is a function of a `Pixel` and further arguments. What it is handed for each depends
on what the caller passed:

| the caller passes        | the kernel gets             | a change recompiles  |
| ------------------------ | --------------------------- | -------------------- |
| an array                 | a `Field`                   | if entries differ    |
| a `Table`                | a `Lookup`                  | if entries differ    |
| a float or a `Schedule`  | a `Value`                   | no                   |
| a dataclass              | one with its fields treated by this table          |
| a bool, int, str or None | the same                    | yes                  |
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .program import Instruction, Place, Program
from .values import KernelError, Node, Real, Value, as_value, clip

Array: TypeAlias = Any
"""A NumPy or CuPy array of shape `(*entries, *grid.shape)`."""


@dataclass(frozen=True)
class Grid:
    """The pixels that kernels run over, and the distance between them along each axis."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @property
    def plain(self) -> Grid:
        """The same pixels, for kernels that take no spacing and so are compiled only once."""
        return Grid(self.shape, (1.0,) * len(self.shape))

    @property
    def general(self) -> Grid:
        """The same grid, for kernels that are to be compiled only once for all spacings.

        A spacing of exactly 1 would be compiled in, so it is moved by a step that rounding hides.
        """
        return Grid(self.shape, tuple(math.nextafter(h, 2) if h == 1 else h for h in self.spacing))


class Schedule(NamedTuple):
    """A number that takes a new value in each iteration."""

    values: np.ndarray


class Table(NamedTuple):
    """An array on any grid, to be read anywhere. Nothing in the same run may write it."""

    array: Array


_SERIALS = itertools.count()
_SCALARS, _OPTIONS = (float, Schedule), (int, str, type(None))


@dataclass(frozen=True, eq=False)
class Pixel:
    """The pixel that a kernel is working on, or one of its neighbours."""

    offset: tuple[int, ...]
    inverse_spacing: tuple[Real, ...]

    @property
    def ndim(self) -> int:
        return len(self.offset)

    @property
    def axes(self) -> range:
        return range(self.ndim)

    @property
    def inside(self) -> Value:
        """Whether this pixel is on the grid."""
        return Value(Node("inside", detail=self.offset))

    def index(self, axis: int) -> Value:
        return Value(Node("index", detail=axis)) + self.offset[axis]

    def size(self, axis: int) -> Value:
        """The number of the grid's pixels along an axis."""
        return Value(Node("size", detail=axis))

    def moved(self, axis: int, steps: int) -> Pixel:
        offset = tuple(k + steps * (a == axis) for a, k in enumerate(self.offset))
        return Pixel(offset, self.inverse_spacing)


class Field:
    """An array as a kernel sees it: `u[x]` is its value at pixel `x`, and zero beyond the grid."""

    def __init__(self, number: int, entries: tuple[int, ...]) -> None:
        self._number = number
        self.entries = entries
        self.written: Value | None = None

    def places(self, x: Pixel, turn: int = 0) -> list[Place]:
        return [Place(self._number, entry, x.offset, turn) for entry in np.ndindex(self.entries)]

    def __getitem__(self, x: Pixel) -> Value:
        if self.written is not None and not any(x.offset):
            return self.written
        return self._load(self.places(x))

    def around(self, x: Pixel, turn: int) -> Value:
        """The value `turn` planes on, round a ring. `turn` is from 1 to the number of planes."""
        if x.ndim != 3 or x.offset[0] or turn < 1:
            raise KernelError("only the planes of a volume form a ring, and it is read forwards")
        return self._load(self.places(x, turn))

    def _load(self, places: list[Place]) -> Value:
        loads = [Node("load", detail=place) for place in places]
        return Value(np.array(loads).reshape(self.entries))

    def __setitem__(self, x: Pixel, value: Real) -> None:
        if any(x.offset):
            raise KernelError("a kernel may write only to its own pixel")
        self.written = Value(np.broadcast_to(as_value(value).nodes, self.entries))


@dataclass(frozen=True)
class Lookup:
    """A `Table` as a kernel sees it: `u[place]`, for whole indices, is its nearest entry."""

    number: int
    entries: tuple[int, ...]
    sizes: tuple[Value, ...]

    def __getitem__(self, place: Sequence[Value]) -> Value:
        within = (clip(k, 0, n - 1) for k, n in zip(place, self.sizes, strict=True))
        inputs = tuple(each.nodes.item() for each in (*within, *self.sizes))
        loads = [
            Node("gather", inputs, Place(self.number, e, ())) for e in np.ndindex(self.entries)
        ]
        return Value(np.array(loads).reshape(self.entries))


class Call(NamedTuple):
    """A kernel with its arguments, ready for a backend."""

    program: Program
    arrays: list[Array]
    scalars: list[float | Schedule]
    serial: int
    """It tells this call from every other, without holding on to its arrays."""
    prepared: dict[Any, Any]
    """What a backend has worked out for runs that begin with this call."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.arrays[0].shape[-self.program.ndim :])

    @property
    def scheduled(self) -> bool:
        return Schedule in map(type, self.scalars)

    def scalar_table(self, iterations: int) -> np.ndarray:
        """The run-time numbers, one row for each iteration."""
        if iterations == 1 and not self.scheduled:
            return np.array([self.scalars], float)
        table = np.empty((iterations, len(self.scalars)))
        for column, scalar in enumerate(self.scalars):
            table[:, column] = scalar.values if isinstance(scalar, Schedule) else scalar
        return table


class Kernel:
    """Decorator for a function of one pixel. Calling the result with a `Grid` gives a `Call`.

    The function writes to fields, or returns a tuple of scalars to be summed over the grid.
    """

    def __init__(self, function: Callable[..., tuple[Real, ...] | None]) -> None:
        self.function = function
        self.__doc__ = function.__doc__

    def __call__(self, grid: Grid, *arguments: object) -> Call:
        arrays: list[Array] = []
        scalars: list[float | Schedule] = []
        inverse_spacing = [1 if h == 1 else 1 / h for h in grid.spacing]  # an int is compiled in
        ndim, shape = len(grid.shape), grid.shape
        signature = [_describe(a, arrays, scalars, ndim) for a in (*inverse_spacing, *arguments)]
        dtype, entries = arrays[0].dtype, []
        for array in arrays:
            entries.append(array.shape[:-ndim])
            on_grid = array.shape[-ndim:] == shape or any(
                isinstance(each, Table) and each.array is array for each in arguments
            )
            if not on_grid or array.dtype != dtype:
                raise KernelError(
                    f"{self.function.__name__}: a {array.dtype} array of shape {array.shape} "
                    f"does not lie on the {dtype} grid {grid.shape}"
                )
        program = _trace(self.function, tuple(signature), tuple(entries), ndim, dtype)
        return Call(program, arrays, scalars, next(_SERIALS), {})


def _describe(
    argument: Any, arrays: list[Array], scalars: list[float | Schedule], ndim: int
) -> tuple[Any, ...]:
    """What of an argument is compiled in. The rest is moved to `arrays` and `scalars`."""
    if isinstance(argument, _SCALARS):
        scalars.append(argument)
        return ("scalar",)
    if isinstance(argument, _OPTIONS):
        return ("option", argument)
    if getattr(argument, "shape", ()):
        for number, array in enumerate(arrays):
            if array is argument:  # one field, so that the check for races sees through the alias
                return ("array", number)
        arrays.append(argument)
        return ("array", len(arrays) - 1)
    if isinstance(argument, Table):
        arrays.append(argument.array)
        scalars += map(float, argument.array.shape[-ndim:])
        return ("table", len(arrays) - 1)
    kind: Any = type(argument)
    parts = [_describe(getattr(argument, name), arrays, scalars, ndim) for name in _fields_of(kind)]
    return ("record", kind, tuple(parts))


@functools.cache
def _fields_of(kind: type) -> list[str]:
    if not dataclasses.is_dataclass(kind):
        raise KernelError(f"a kernel cannot take a {kind.__name__}")
    return [each.name for each in dataclasses.fields(kind)]


@functools.cache
def _trace(
    function: Callable[..., Any],
    signature: tuple[tuple[Any, ...], ...],
    entries: tuple[tuple[int, ...], ...],
    ndim: int,
    dtype: np.dtype,
) -> Program:
    fields = [Field(number, shape) for number, shape in enumerate(entries)]
    scalars = itertools.count()

    def symbol(kind: str, *details: Any) -> Any:
        match kind:
            case "scalar":
                return Value(Node("scalar", detail=next(scalars)))
            case "array":
                return fields[details[0]]
            case "table":
                sizes = tuple(symbol("scalar") for _ in range(ndim))
                return Lookup(details[0], entries[details[0]], sizes)
            case "record":
                return details[0](*itertools.starmap(symbol, details[1]))
        return details[0]

    symbols = tuple(itertools.starmap(symbol, signature))
    x = Pixel((0,) * ndim, symbols[:ndim])
    sums = list(map(as_value, function(x, *symbols[ndim:]) or ()))
    if any(total.nodes.shape for total in sums):
        raise KernelError(f"{function.__name__} may return only scalars")
    stores = {
        place: node
        for field in fields
        if field.written is not None
        for place, node in zip(field.places(x), field.written.nodes.flat, strict=True)
    }
    instructions, numbers = _linearise([*stores.values(), *(total.nodes.item() for total in sums)])
    program = Program(
        name=function.__name__,
        ndim=ndim,
        dtype=dtype.name,
        arrays=entries,
        scalars=next(scalars),
        instructions=instructions,
        stores=tuple(zip(stores, numbers, strict=False)),
        sums=numbers[len(stores) :],
    )
    written = {place.array for place in stores}
    afar = {place.array for place in program.details("load") if any(place.offset) or place.turn}
    if written & afar:
        raise KernelError(f"{program.name} reads a neighbour in an array that it writes: a race")
    return program


def _linearise(results: list[Node]) -> tuple[tuple[Instruction, ...], tuple[int, ...]]:
    """The instructions that compute `results`, each only once, and where the results are."""
    instructions: dict[Instruction, int] = {}
    numbers: dict[Node, int] = {}
    pending = results[::-1]
    while pending:  # a long kernel would overflow Python's stack if this recursed
        node = pending[-1]
        if inputs := [each for each in node.inputs if each not in numbers]:
            pending += reversed(inputs)
            continue
        instruction = Instruction(node.op, tuple(numbers[n] for n in node.inputs), node.detail)
        numbers[pending.pop()] = instructions.setdefault(instruction, len(instructions))
    return tuple(instructions), tuple(numbers[node] for node in results)
