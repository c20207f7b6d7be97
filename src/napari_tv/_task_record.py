"""The record that describes a task to tiling, the command line, `add_result` and `doctor`.

A task's public function is written as a generator, in two *stages*. It checks its arguments and
chooses what was left open, yields its `parameters`, and then solves and returns its result. So the
choices can be had without a solve. The decorator in `_tasks/registry.py` joins the generator to its
record, and makes of it the plain function that users call.
"""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping
from enum import Enum
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from ._stacks.job import Footprint
from ._stacks.stack import Stack

Arguments: TypeAlias = dict[str, Any]
"""All of a call's arguments by name, with `parameters` filled in once they are chosen."""

R = TypeVar("R")
Stages: TypeAlias = Generator[dict[str, Any], None, R]
"""A running call, which yields its `parameters` and returns its result."""


def finish(stages: Stages[R]) -> R:
    """Run a call to its end."""
    while True:
        try:
            next(stages)
        except StopIteration as end:
            return cast(R, end.value)


class Role(Enum):
    """How an array argument relates to the image, and so how it is cut into tiles."""

    IMAGE = "It is a second image, of the same shape."
    MARKS = "It marks the image's pixels, and may lack some of its axes."
    MASK = "It marks pixels too, and those count as missing."
    WHOLE = "It has a shape of its own, and each tile gets all of it."


class ArrayArgument(NamedTuple):
    """An array beside the image. On the command line it is a file, and in napari a layer."""

    name: str
    role: Role
    help: str
    """For its option on the command line."""
    or_index: bool = False
    """Whether a number may stand in its place. It then counts among the `parameters`."""


class Kind(Enum):
    """What a result's array holds, and so how it is stored and shown."""

    INTENSITY = "Values in the image's units, which may be rounded back to its type."
    DIFFERENCE = "A difference of intensities, which has a sign."
    SHARE = "Values from 0 to 1."
    LABELS = "Whole numbers, which must be stored exactly."
    FLOW = "Vectors in pixels, with an axis of components in front."


class ResultArray(NamedTuple):
    """An array of the result. It has the image's axes, but for what its fields say."""

    name: str
    kind: Kind = Kind.INTENSITY
    colour: bool = True
    """Whether it has the image's S axis."""
    channels: bool = True
    """Whether it has the image's C axis."""
    time_first: bool = False
    """Whether the time axis has been moved before all others."""
    stacked: bool = False
    """Whether it has one more axis in front, as of phases or of a vector's components."""


class SelfCheck(NamedTuple):
    """A call that `napari-tv doctor` runs on both backends, and compares."""

    positional: tuple[Any, ...]
    keywords: Mapping[str, Any] = MappingProxyType({})


class Task(ABC):
    """A task that needs its whole image at once. Its subclass for a function is that task's record.

    The methods that take `**arguments` get all of a call's, and name those that they need.
    """

    example: ClassVar[str]
    """The words after the command's name in its help."""
    arrays: ClassVar[tuple[ArrayArgument, ...]] = ()
    results: ClassVar[tuple[ResultArray, ...]] = (ResultArray("image"),)
    """The first is what the command line writes by default, and what `add_result` shows."""
    movie: ClassVar[bool] = False
    """Whether its image must have a time axis."""
    matrix_axes: ClassVar[int] = 0
    """How many of the image's last axes index one pixel's value, and so have no letter."""
    in_viewer: ClassVar[bool] = True
    """Whether `add_result` can show it."""
    layer_suffix: ClassVar[str] = ""
    """What `add_result` appends to the source's name, if not the function's name."""

    def __init__(self, stages: Callable[..., Stages[Any]], function: Callable[..., Any]) -> None:
        self.stages, self.function = stages, function
        self.name, self.signature = stages.__name__, inspect.signature(stages)
        self.image = next(iter(self.signature.parameters))
        """The name of the first argument."""

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers find it by way of the public function, which has a name to import."""
        return getattr, (self.function, "_task")

    @staticmethod
    @abstractmethod
    def footprint(stack: Stack, *args: Any, **arguments: Any) -> Footprint:
        """The memory that a call needs. The function passes the same figure to `open_job`."""

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        """Calls that reach all its kernels, on a noisy 2-D `image` or a `movie` of it."""
        return [SelfCheck((movie if self.movie else image,))]

    def stays_lazy(self, *args: Any, **arguments: Any) -> bool:
        """Whether a call deals with lazy data by itself."""
        return False

    def results_for(self, **arguments: Any) -> tuple[ResultArray, ...]:
        """The `results` of a call with some of these arguments, if their axes depend on those."""
        return self.results

    def recorded(self, options: dict[str, Any]) -> dict[str, Any]:
        """A batch's options as its record has them, by which finished files are known."""
        return options

    def enlargement(self, parameters: dict[str, Any]) -> str | None:
        """If the result has smaller pixels, where in a block of them the old pixel's centre lies.

        `"mean"` is the block's middle, and `"point"` its first pixel.
        """
        return None

    def arrays_in(self, *roles: Role) -> list[str]:
        """The names of the array arguments that have one of these roles."""
        return [each.name for each in self.arrays if each.role in roles]

    @property
    def given_arrays(self) -> list[str]:
        """The names of the array arguments that `parameters` leaves out."""
        return [each.name for each in self.arrays if not each.or_index]


class TiledTask(Task):
    """A task whose result at a pixel depends only on its surroundings, so that it can be tiled."""

    @abstractmethod
    def halo(self, sample: Stack, *args: Any, **arguments: Any) -> dict[str, float]:
        """How many pixels along each spatial axis a cut shows, in the channel of that `sample`."""

    def tile_arrays(self, stack: Stack, **arguments: Any) -> float:
        """How many arrays of a tile's size its solve holds."""
        return self.footprint(stack, **arguments).work

    def frames_around(self, *args: Any, **arguments: Any) -> int:
        """On how many time points to each side a frame's result depends, at most."""
        return 0

    def cut_as(self, axes: str) -> str:
        """The axes, with `Q` for any spatial one along which the task solves slices one by one."""
        return axes

    def axes(self, *args: Any, **arguments: Any) -> str | None:
        """The call's `axes`, where its other arguments tell more than was said."""
        return arguments["axes"]  # type: ignore[no-any-return]

    def obstacle(self, *args: Any, **arguments: Any) -> str:
        """The argument that keeps this call from being tiled, if there is one."""
        return ""

    def factors(self, stack: Stack, *args: Any, **arguments: Any) -> dict[str, int]:
        """By how much the result is larger along each axis."""
        return {}

    def landmarks(self, *args: Any, **arguments: Any) -> dict[str, range]:
        """Values in the arrays of marks, each of which the samples that settings are chosen on
        should show."""
        return {}

    def for_channel(self, stack: Stack, channel: int, /, *args: Any, **arguments: Any) -> Arguments:
        """The arguments that change for one channel's tiles, where `parameters` has no tuple."""
        return {}

    def without_data(self, result: np.ndarray) -> None:
        """Fill in a result where a whole tile is missing."""
        result[...] = np.nan if result.dtype.kind == "f" else 0
