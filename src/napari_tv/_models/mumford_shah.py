"""The Mumford–Shah and Potts models, minimised directly."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._backend.kernels.data_terms import DataTerm, Gaussian, WhereKnown
from .._solvers.monitor import Monitor, Progress, Run
from .._solvers.mumford_shah import Cartoon, break_and_smooth
from .._solvers.report import Report
from .._stacks.frame import Frame
from .._stacks.job import Job, open_job
from .._stacks.output import Output
from .._stacks.sampling import sample
from .._stacks.stack import PerChannel, Stack, collapse
from .._tiles.dispatch import never_in_tiles
from .choices import announce
from .choosing.jumps import jump_weight
from .regions import absorb_strays, region_means, regions, steps_along

_FLOOR = 0.03  # times √ν: no Potts region is large enough to pay for a smaller jump
_FAINTEST = 1e-3  # the strength of an edge that only just is one


@dataclass(frozen=True, eq=False)
class MumfordShahResult:
    """A piecewise smooth image and its parts. `edges` and `labels` have no colour axis.

    Attributes
    ----------
    image
        The smoothed image.
    edges
        The strength of the jump to the next pixel, up to 1; zero where there is none.
    cartoon
        `image * (1 - edges)`.
    labels
        The regions between edges, numbered from 1 in each channel and frame.
    parameters, report
        What reproduces the result, and how the solve went.
    """

    image: Any
    edges: Any
    cartoon: Any
    labels: Any
    parameters: dict[str, Any]
    report: Report


@never_in_tiles
def mumford_shah(
    image: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    smoothness: PerChannel[float] = math.inf,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> MumfordShahResult:
    """Divide an image into smooth or constant regions, with jumps of full height between them.

    The energy is `Σ |u − f|² + min(smoothness |∇u|², weight)`. It is not convex, so the result is
    a good local minimum and the report has no gap; `lift` solves a convex relaxation of it.

    Parameters
    ----------
    image
        An array of real numbers. Missing values come back as NaN in `image` and `cartoon`.
    weight
        The price of one pixel of edge, in squared intensities. Larger gives fewer regions.
    smoothness
        Larger is flatter between the edges. Infinity, the Potts model, makes each region constant.
    tol
        Stop once an iteration changes the image by less than `tol / 20` of its range, on average.
    axes, spacing, max_iter, backend, workers, progress
        As for `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> result = tv.mumford_shah([0, 1, 2, 9, 10, 11], weight=10)
    >>> result.image.tolist()
    [1.0, 1.0, 1.0, 10.0, 10.0, 10.0]
    >>> result.labels.tolist()
    [1, 1, 1, 2, 2, 2]
    """
    monitor = Monitor(tol, max_iter, progress)
    stack = Stack(image, axes, spacing)
    asked = stack.per_channel("weight", weight, _checks.not_negative)
    alphas = [a or math.inf for a in stack.per_channel("smoothness", smoothness, _checks.unbounded)]
    outputs = [
        Output(stack),
        Output(stack, colour=False),
        Output(stack),
        Output(stack, np.int32, colour=False),
    ]
    with open_job(stack, monitor, backend, workers, 2 * len(stack.spacing) + 10, 4) as job:
        weights = [jump_weight(sample(stack, c)) if w is None else w for c, w in enumerate(asked)]
        parameters = announce({"weight": collapse(weights), "smoothness": collapse(alphas)})
        for index in stack.indices():
            with monitor.part(1) as run:
                parts = _solve(stack.frame(index), weights[index[0]], alphas[index[0]], job, run)
            for output, part in zip(outputs, parts, strict=True):
                output[index] = part
    u, edges, cartoon, labels = (output.result() for output in outputs)
    return MumfordShahResult(
        u, edges, cartoon, labels, parameters, monitor.report(job.backend.name)
    )


class _Parts(NamedTuple):
    image: np.ndarray
    edges: np.ndarray
    cartoon: np.ndarray
    labels: np.ndarray


def _solve(frame: Frame, weight: float, alpha: float, job: Job, run: Run) -> _Parts:
    if frame.flat:
        nothing = np.zeros(frame.grid.shape)
        return _Parts(frame.values, nothing, frame.values, nothing + 1)
    units, grid, dtype = frame.units, frame.grid, job.work_dtype
    f = units.to_work(frame.values, dtype)
    u = units.to_work(frame.filled(), dtype).astype(dtype, copy=False)
    span, nu = (frame.high - frame.low) / units.unit, weight and frame.scaled("weight", weight, 2)
    edge = math.sqrt(nu / alpha) if alpha < math.inf else _FLOOR * math.sqrt(nu)
    edge = max(edge, span * float(np.finfo(np.float32).eps))
    potts = _Flattener(f, grid.spacing, edge, nu) if alpha == math.inf and nu else None
    if nu:
        upload = functools.partial(job.backend.upload, grid=grid, dtype=dtype)
        data: DataTerm = Gaussian() if frame.complete else WhereKnown(0.0, 0.0, Gaussian())
        problem = job.backend, grid, upload(f), data, nu, alpha, edge, span, potts
        state = run(break_and_smooth(Cartoon(*problem, upload(u), upload(u))), units.unit**2)
        u = job.backend.download(state.u)

    steps = steps_along(u, grid.spacing)
    largest = span * math.sqrt(len(u) * sum(h**-2 for h in grid.spacing))
    edges = _strength(steps.sum(axis=0), edge, largest, 0 if potts else edge)
    image = units.from_work(u, job.result_dtype)
    if not frame.complete:
        image = np.where(np.isnan(frame.values), np.nan, image)
    labels = potts.labels if potts else absorb_strays(regions(steps, edge), u, nu)
    return _Parts(image, edges, image * (1 - edges), labels)


def _strength(steepness: np.ndarray, edge: float, largest: float, least: float) -> np.ndarray:
    """`log(|∇u| / edge) / log(largest / edge)` where `|∇u|`, given squared, exceeds `least`."""
    strength, jumps = np.zeros_like(steepness), steepness > least**2
    rise = np.log(steepness[jumps] / edge**2) / 2
    strength[jumps] = np.clip(rise / max(math.log(largest / edge), _FAINTEST), _FAINTEST, 1)
    return strength


@dataclass
class _Flattener:
    """Gives each region the data's mean. Iterations would take very long to make it constant."""

    f: np.ndarray
    spacing: tuple[float, ...]
    edge: float
    nu: float

    def __call__(self, u: np.ndarray) -> np.ndarray:
        self.labels = absorb_strays(regions(steps_along(u, self.spacing), self.edge), u, self.nu)
        means = region_means(self.labels, self.f)
        if np.isnan(means[:, 1:]).any():
            means = np.where(np.isnan(means), region_means(self.labels, u), means)
        return means.astype(u.dtype).take(self.labels, axis=1)
