"""Reading a table at places that differ from lane to lane.

In general that takes a load for each lane, which on many processors is as quick as a gather
instruction. But under a smooth flow, and in an enlargement, the places of nearly every vector lie
in one row and within one vector's width. Then a single load and a permutation give the same values
several times sooner.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from ..program import Program

_INT, _INT32 = ir.IntType(64), ir.IntType(32)


class Gather(NamedTuple):
    entry: tuple[int, ...]
    indices: Sequence[Any]
    """A vector of real numbers for each axis. They lie within the table."""
    width: Any
    """The table's, likewise."""


@functools.lru_cache(1)
def in_groups(program: Program) -> list[list[int]]:
    """Put the instructions' numbers in an order in which a table's gathers can be done together.

    A group is those gathers, or any one other instruction.
    """
    depths: list[int] = []  # how many gathers lie on the way to each
    groups: dict[tuple[int, bool, int], list[int]] = {}
    for k, (op, inputs, detail) in enumerate(program.instructions):
        depths.append(max((depths[each] for each in inputs), default=0) + (op == "gather"))
        key = (depths[k], False, detail.array) if op == "gather" else (depths[k], True, k)
        groups.setdefault(key, []).append(k)
    return [groups[key] for key in sorted(groups)]


class TableReader:
    """Writes the loads of vectors of type `kind`. `layout` is the table's address and strides."""

    def __init__(self, builder: ir.IRBuilder, kind: ir.VectorType, layout: Sequence[Any]) -> None:
        self._b, self._kind, self._layout = builder, kind, layout
        self._whole = ir.VectorType(_INT32, kind.count)

    def lane_by_lane(self, gathers: Sequence[Gather]) -> list[Any]:
        b, values = self._b, []
        for entry, indices, _ in gathers:
            whole, value = [b.fptosi(k, self._whole) for k in indices], self._kind(ir.Undefined)
            for lane in map(_INT32, range(self._kind.count)):
                place = [b.extract_element(k, lane) for k in whole]
                value = b.insert_element(value, b.load(self._pointer(entry, place)), lane)
            values.append(value)
        return values

    def by_windows_if_possible(self, gathers: Sequence[Gather]) -> list[Any]:
        b, lanes, windows = self._b, self._kind.count, []
        fits = ir.VectorType(ir.IntType(1), lanes)([True] * lanes)
        for entry, indices, width in gathers:
            *rows, columns = (b.fptosi(k, self._whole) for k in indices)
            last = b.sub(b.fptosi(width, self._whole), self._whole([lanes] * lanes))
            start = self._as_first(b.select(b.icmp_signed("<", columns, last), columns, last))
            picks = b.sub(columns, start)
            conditions = [b.icmp_signed("==", row, self._as_first(row)) for row in rows]
            conditions.append(b.icmp_unsigned("<", picks, self._whole([lanes] * lanes)))
            conditions.append(b.icmp_signed(">=", last, self._whole(None)))
            fits = functools.reduce(b.and_, conditions, fits)
            windows.append((entry, [*rows, start], picks))
        all_fit = b.icmp_signed("==", b.bitcast(fits, ir.IntType(lanes)), ir.IntType(lanes)(-1))
        with b.if_else(all_fit) as (then, otherwise):
            with then:
                quick = [self._from_window(*each) for each in windows], b.block
            with otherwise:
                slow = self.lane_by_lane(gathers), b.block
        values = [b.phi(self._kind) for _ in gathers]
        for found, block in (quick, slow):
            for value, each in zip(values, found, strict=True):
                value.add_incoming(each, block)
        return values

    def _from_window(self, entry: tuple[int, ...], start: Sequence[Any], picks: Any) -> Any:
        """LLVM makes one permutation of this."""
        b, value = self._b, self._kind(ir.Undefined)
        first = self._pointer(entry, [b.extract_element(k, _INT32(0)) for k in start])
        window = b.load(b.bitcast(first, self._kind.as_pointer()), align=1)
        for lane in map(_INT32, range(self._kind.count)):
            picked = b.extract_element(window, b.extract_element(picks, lane))
            value = b.insert_element(value, picked, lane)
        return value

    def _as_first(self, vector: Any) -> Any:
        """The first lane in all."""
        return self._b.shuffle_vector(vector, vector, self._whole(None))

    def _pointer(self, entry: tuple[int, ...], place: Sequence[Any]) -> Any:
        b, (address, *strides) = self._b, self._layout
        *row, column = (b.zext(k, _INT) for k in place)
        for at, stride in zip([*map(_INT, entry), *row], strides, strict=False):
            address = b.add(address, b.mul(at, stride))
        return b.gep(b.inttoptr(address, self._kind.element.as_pointer()), [column])
