"""The dask graph in which each node runs a task on one tile."""

from __future__ import annotations

import functools
import operator
import uuid
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._solvers.monitor import Progress
from .._solvers.report import ConvergenceWarning
from .._stacks.wanted_frames import only_frames
from .._task_record import Arguments, TiledTask, finish
from .fallback import falling_back
from .inputs import Input
from .layout import Layout, Place
from .running import leave_if_abandoned

OUTCOMES = "outcomes"
"""The name of an array with each tile's iterations, and whether it converged."""


class Form(NamedTuple):
    """How one of a result's arrays is laid out: its axes in front, and those of the image."""

    lead: tuple[int, ...]
    axes: list[int]
    dtype: np.dtype


@dataclass(frozen=True, eq=False)
class TileSolver:
    task: TiledTask
    layout: Layout
    arguments: list[Arguments]  # for each channel
    inputs: tuple[str, ...]
    forms: dict[str, Form]
    factors: list[int]
    progress: Progress | None
    """The callback of a call which computes its tiles itself, and warns once if some fall short."""

    def __call__(self, place: Place, *blocks: np.ndarray) -> dict[str, np.ndarray]:
        axes, first = self.layout.axes, blocks[0]
        arguments = self.arguments[place[axes.index("C")] if "C" in axes else 0]
        if first.dtype.kind == "f" and not np.ma.filled(np.isfinite(first), False).any():
            arrays, outcome = self._without_data(first.shape), (0, True)
        else:
            own = dict(zip(self.inputs, blocks, strict=True))
            frames = self.layout.kept(place)[axes.index("T")] if "T" in axes else None
            with _checks.held_warnings(), only_frames(frames):  # the samples have warned once
                result = finish(falling_back(self.task, arguments | own | {"progress": self._heed}))
            arrays = {name: getattr(result, name) for name in self.forms}
            outcome = result.report.iterations, result.report.converged
        if self.progress is None and arguments["tol"] and not outcome[1]:
            warn_of_shortfall()
        kept: list[Any] = [
            slice(each.start * k, each.stop * k)
            for each, k in zip(self.layout.kept(place), self.factors, strict=True)
        ]
        cores = {
            name: arrays[name][..., *(kept[a] for a in form.axes)]
            for name, form in self.forms.items()
        }
        return cores | {OUTCOMES: np.array([outcome])}

    def _heed(self, done: float, gap: float | None) -> None:
        leave_if_abandoned()
        if self.progress is not None:
            self.progress(done, gap)

    def _without_data(self, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        arrays = {}
        for name, (lead, axes, dtype) in self.forms.items():
            arrays[name] = np.empty((*lead, *(shape[a] * self.factors[a] for a in axes)), dtype)
            self.task.without_data(arrays[name])
        return arrays


def warn_of_shortfall() -> None:
    _checks.warn("A tile did not converge. Raise max_iter or tol.", ConvergenceWarning)


def lazy_results(solver: TileSolver, inputs: list[Input]) -> dict[str, Any]:
    import dask.array as da
    from dask.base import is_dask_collection
    from dask.highlevelgraph import HighLevelGraph

    layout, name = solver.layout, f"{solver.task.name}-{uuid.uuid4().hex}"
    places = list(layout.places())
    tasks = {
        (name, *place): (
            functools.partial(solver, place),
            *(each.task(layout, place) for each in inputs),
        )
        for place in places
    }
    sources = [each.array for each in inputs if is_dask_collection(each.array)]
    solved = HighLevelGraph.from_collections(name, tasks, sources)

    def array(field: str, keys: list[Place], chunks: list[Any], dtype: Any) -> Any:
        own, pick = f"{field}-{name}", operator.itemgetter(field)
        layer = {(own, *key): (pick, (name, *p)) for key, p in zip(keys, places, strict=True)}
        layers: dict[str, Any] = {**solved.layers, own: layer}
        graph = HighLevelGraph(layers, {**solved.dependencies, own: {name}})
        return da.Array(graph, own, tuple(chunks), meta=np.empty([0] * len(chunks), dtype))

    sizes = [tuple(k * n for n in ns) for k, ns in zip(solver.factors, layout.chunks, strict=True)]
    arrays = {
        field: array(
            field,
            [(*[0] * len(lead), *(place[a] for a in axes)) for place in places],
            [*((n,) for n in lead), *(sizes[a] for a in axes)],
            dtype,
        )
        for field, (lead, axes, dtype) in solver.forms.items()
    }
    rows: list[Place] = [(k, 0) for k in range(len(places))]
    return arrays | {OUTCOMES: array(OUTCOMES, rows, [(1,) * len(places), (2,)], int)}
