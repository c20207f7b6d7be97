"""Starting a solve where the last one like it ended, as a live preview does."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from dataclasses import replace

from .._backend.kernels.splitting import add_scaled
from .._solvers.problem import State


class WarmStarts:
    """For solves on one piece of data, whose weight changes."""

    def __init__(self) -> None:
        self._ends: dict[Hashable, State] = {}

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """By the solves on this thread."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def take(self, key: Hashable, cold: State) -> State:
        """The last end, with its dual field scaled to the new weight."""
        if (last := self._ends.pop(key, None)) is None:
            return cold
        it = cold.problem
        change = it.regulariser.weight / last.problem.regulariser.weight - 1
        it.backend.run([add_scaled(it.grid, last.p, last.p, last.p, change)])
        return replace(cold, u=last.u, p=last.p, v=last.v)

    def keep(self, key: Hashable, end: State) -> None:
        """With a copy of `u`, which becomes the result."""
        self._ends[key] = replace(end, u=end.problem.backend.copy(end.u, end.problem.grid))


_CURRENT: ContextVar[WarmStarts | None] = ContextVar("warm starts", default=None)
current_warm_starts = _CURRENT.get
