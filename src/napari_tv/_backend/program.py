"""A traced kernel: the straight-line code for one pixel, which both backends compile."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._once import once


class Place(NamedTuple):
    """One entry of an array, at an offset from the current pixel."""

    array: int
    entry: tuple[int, ...]
    offset: tuple[int, ...]
    turn: int = 0
    """Further steps along a volume's first axis, on which the first plane follows the last."""


class Instruction(NamedTuple):
    """An operation on the results of earlier instructions, or a leaf.

    | leaf       | `detail`                                                    |
    | ---------- | ----------------------------------------------------------- |
    | `constant` | the number                                                  |
    | `scalar`   | its position among the run-time numbers                     |
    | `load`     | a `Place`; beyond the grid it holds zero                    |
    | `inside`   | an offset; true if the pixel at that offset is on the grid  |
    | `index`    | an axis; the pixel's index along it                         |
    | `size`     | an axis; the grid's size along it                           |

    `gather` has a `Place` without an offset. Its inputs are indices, and then that array's sizes.
    """

    op: str
    inputs: tuple[int, ...]
    detail: Any


@dataclass(frozen=True, eq=False)
class Program:
    """Run `instructions`, write `stores`, and add the results numbered in `sums` to totals."""

    name: str
    ndim: int
    dtype: str
    arrays: tuple[tuple[int, ...], ...]  # for each array, the shape of its value at one pixel
    scalars: int
    instructions: tuple[Instruction, ...]
    stores: tuple[tuple[Place, int], ...]
    sums: tuple[int, ...]

    @property
    def precision(self) -> str:
        """The type of the arithmetic. A kernel that measures works in float64 throughout."""
        return "float64" if self.sums else self.dtype

    def details(self, op: str) -> Iterator[Any]:
        """The details of all leaves of one kind."""
        return (each.detail for each in self.instructions if each.op == op)

    @once
    def reach(self) -> tuple[tuple[int, int], ...]:
        """For each axis, how many pixels back and how many forward the kernel looks."""
        offsets = [place.offset for place in self.details("load")] + list(self.details("inside"))
        steps = zip((0,) * self.ndim, *offsets, strict=True)
        return tuple((-min(along), max(along)) for along in steps)
