"""Optical flow, between two images or through a movie."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._backend.selection import gpu_room
from ..._solvers.monitor import Monitor, Progress
from ..._solvers.report import Report
from ..._stacks.arrays import inspect_array, is_lazy
from ..._stacks.job import Footprint, bytes_needed, open_job
from ..._stacks.memory import fits
from ..._stacks.movie import Movie, require_complete
from ..._stacks.output import Output
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._task_record import (
    ArrayArgument,
    Kind,
    ResultArray,
    Role,
    SelfCheck,
    Stages,
    Task,
    TiledTask,
)
from ..halos import along_axes
from ..registry import stages_of, task
from .flow_models import FLOW_MODELS, TV_L1
from .tracker import Tracker

_HALO = {1: 96, 2: 96, 3: 32}  # pixels, of which a motion may be about a third


@dataclass(frozen=True, eq=False)
class FlowResult:
    """A `flow` in pixels, the `parameters` that reproduce it, and a `report` on the solve."""

    flow: Any
    parameters: dict[str, Any]
    report: Report


class OpticalFlow(TiledTask):
    example = "before.tif -o flow.tif --moving after.tif"
    arrays = (ArrayArgument("moving", Role.IMAGE, "The file to compare each input with."),)
    results = (ResultArray("flow", Kind.FLOW, colour=False, stacked=True),)

    @staticmethod
    def footprint(stack: Stack, **_: Any) -> Footprint:
        """Two pyramids, the warp's arrays, the tensor, and the flow's own."""
        samples, ndim = stack.raster_shape[0], len(stack.space)
        grey = ndim * ndim + 5 * ndim + (ndim + 1) * (ndim + 2) / 2
        return Footprint(10 + grey / samples, len(stack.voxel))

    def halo(self, sample: Stack, *, model: str, **_: Any) -> dict[str, float]:
        local = not (FLOW_MODELS[model].weighted or FLOW_MODELS[model].one_level)
        return along_axes(1 if local else _HALO[len(sample.space)], sample)

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        return [SelfCheck((movie[0], movie[1]), {"model": model}) for model in FLOW_MODELS]


@task(OpticalFlow)
def optical_flow(
    reference: ArrayLike,
    moving: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    model: str = "tv-l1",
    sigma: PerChannel[float] | None = None,
    propagate: bool | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[FlowResult]:
    """Find the flow for which `moving(x + flow(x)) ≈ reference(x)`.

    The residual `ρ` compares the images' fine texture and its gradient, so bleaching does no harm.
    The energy is not convex, and the report has no gap.

    Parameters
    ----------
    reference, moving
        Arrays of one shape, with no missing values.
    weight
        Larger is smoother. By default it follows the reference's contrast and noise.
    model
        `"tv-l1"`, `Σ |ρ| + weight TV(flow)`, lets objects move apart. `"horn-schunck"`,
        `Σ ρ² + weight Σ |∇flow|²`, is smooth everywhere. The other three work on plain
        brightness, on one level, and hold only for steps of under a pixel: `"plain-horn-schunck"`
        is that energy as it was published, `"constrained"` is the smoothest flow with `ρ = 0`, and
        `"normal"` is the shortest.
    sigma
        The noise's standard deviation, which is measured by default. The more, the coarser is the
        texture that is matched.
    propagate
        Let each pixel try its neighbours' flows, which mends the edges of objects that move far
        apart. By default it is on for `tv-l1` if the weight is left open.
    tol, max_iter
        On the finest grid, stop once an iteration changes the flow by `tol` pixels on average.
        On one level, stop once `tol²` of the linear system's residual is left.
    axes, spacing, backend, workers, progress
        As for `denoise`. Colour samples share one flow, and channels each have their own.

    Returns
    -------
    FlowResult
        Its `flow` has a component for each spatial axis, in the array's order, and then the
        images' axes but for `S`.

    See Also
    --------
    motion : The flow through a whole movie.
    warp : Move an image along a flow.

    References
    ----------
    .. [1] Zach, Pock and Bischof (2007), "A duality based approach for realtime TV-L1 optical
       flow", DAGM.
    .. [2] Horn and Schunck (1981), "Determining optical flow", Artificial Intelligence 17, 185–203.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> scene = np.random.default_rng(0).random((40, 50))
    >>> flow = tv.optical_flow(scene[1:, 2:], scene[:-1, :-2]).flow
    >>> flow.mean(axis=(1, 2)).round().tolist()
    [1.0, 2.0]
    """
    monitor = Monitor(tol, max_iter, progress)
    first = Stack(reference, axes, spacing, "reference")
    if (shape := tuple(inspect_array("moving", moving).shape)) != first.shape:
        raise ValueError(f"moving has the shape {shape}, but reference has {first.shape}")
    second = Stack(moving, axes, spacing, "moving")
    settings = _read_settings(first, model, weight, sigma, propagate)
    output = Output(first, entries=(len(first.voxel),), colour=False)
    with open_job(first, monitor, backend, workers, OpticalFlow.footprint(first)) as job:
        for stack in (first, second):
            require_complete(stack.name, [stack])
        trackers = [
            Tracker.of(FLOW_MODELS[model], first, c, job, *each) for c, each in enumerate(settings)
        ]
        parameters = _parameters(trackers)
        yield parameters
        for index in first.indices():
            tracker = trackers[index[0]]
            before, after = (
                tracker.view(stack.raster(index, job.backend)) for stack in (first, second)
            )
            output[index] = components(tracker.flow(before, after), first)
    return FlowResult(output.result(), parameters, monitor.report(job.backend.name))


class Motion(Task):
    example = "movie.tif -o flow.ome.zarr"
    results = (ResultArray("flow", Kind.FLOW, colour=False, time_first=True),)
    movie = True

    def stays_lazy(self, **_: Any) -> bool:
        """By way of `optical_flow`."""
        return True

    @staticmethod
    def footprint(stack: Stack, *, frames: int, **_: Any) -> Footprint:
        """For the stack of one frame, in a movie of so many `frames`."""
        work, results = OpticalFlow.footprint(stack)
        return Footprint(work, (frames - 1) * results)


@task(Motion)
def motion(
    movie: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    model: str = "tv-l1",
    sigma: PerChannel[float] | None = None,
    propagate: bool | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[FlowResult]:
    """The `optical_flow` from each frame of a movie to the next.

    Parameters
    ----------
    movie
        Its axes are `TYX` by default. Frames are read one by one.
    weight, model, sigma, propagate, axes, spacing, tol, max_iter, backend, workers, progress
        As for `optical_flow`. All frames share the weight that is chosen on the middle one.

    Returns
    -------
    FlowResult
        Its `flow` has the shape `(frames - 1, components, ...)`, in pixels for each frame.

    See Also
    --------
    optical_flow : The flow between two images.
    stabilize : Take the motion out of a movie.

    References
    ----------
    .. [1] Zach, Pock and Bischof (2007), "A duality based approach for realtime TV-L1 optical
       flow", DAGM.
    .. [2] Horn and Schunck (1981), "Determining optical flow", Artificial Intelligence 17, 185–203.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> tv.motion(np.random.default_rng(0).random((4, 20, 30))).flow.shape
    (3, 2, 20, 30)
    """
    monitor, frames = Monitor(tol, max_iter, progress), Movie(movie, axes, spacing)
    first, steps = frames.first, len(frames) - 1
    settings, entries = (
        _read_settings(first, model, weight, sigma, propagate),
        (steps, len(first.voxel)),
    )
    shared: dict[str, Any] = {"model": model, "sigma": sigma, "tol": tol, "max_iter": max_iter}
    shared |= {"backend": backend, "workers": workers, "progress": progress, "propagate": propagate}
    footprint = Motion.footprint(first, frames=len(frames))
    if is_lazy(movie) or not _frames_fit(first, footprint, backend):
        spacing = first.voxel.values()
        result = yield from stages_of(
            optical_flow, *frames.pairs(), weight, axes=frames.axes, spacing=spacing, **shared
        )
        time = 1 + frames.time - frames.axes[: frames.time].count("S")
        order = [time, *(k for k in range(len(result.flow.shape)) if k != time)]
        return replace(result, flow=result.flow.transpose(order))
    output = Output(first, entries=entries, colour=False)
    require_complete("movie", frames)
    with open_job(first, monitor, backend, workers, footprint) as job:
        trackers = [
            Tracker.of(FLOW_MODELS[model], _typical(frames, c), c, job, *each)
            for c, each in enumerate(settings)
        ]
        monitor.parts *= steps
        parameters = _parameters(trackers)
        yield parameters
        for index in first.indices():
            tracker = trackers[index[0]]
            views = (tracker.view(stack.raster(index, job.backend)) for stack in frames)
            before = next(views)
            for t, after in enumerate(views):
                output.put(index, components(tracker.flow(before, after), first), t)
                before = after
    return FlowResult(output.result(), parameters, monitor.report(job.backend.name))


def _frames_fit(stack: Stack, footprint: Footprint, backend: str) -> bool:
    """Whether a movie can be solved frame by frame, without cutting the frames into tiles."""
    if (room := gpu_room(backend)) is None:
        return fits(bytes_needed(stack, footprint))
    return bytes_needed(stack, footprint._replace(results=0)) <= room


def _read_settings(
    stack: Stack, model: str, weight: object, sigma: object, propagate: object
) -> list[tuple[Any, Any, bool]]:
    """Each channel's weight and noise, and whether to propagate."""
    method = FLOW_MODELS[_checks.one_of("model", model, FLOW_MODELS)]
    if weight is not None and not method.weighted:
        raise ValueError(f"model={model!r} has no weight, so it cannot take weight={weight}")
    if propagate and not method.coarse_to_fine:
        raise ValueError(f"model={model!r} works on one level, so it cannot take propagate=True")
    on = (
        (weight is None and model == TV_L1.name)
        if propagate is None
        else _checks.flag("propagate", propagate)
    )
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    sigmas = stack.per_channel("sigma", sigma, _checks.not_negative)
    return [(*each, on) for each in zip(weights, sigmas, strict=True)]


def components(flow: np.ndarray, stack: Stack) -> np.ndarray:
    """From the order of a raster's axes to the array's. Nothing moves along an axis of size 1."""
    still = np.zeros_like(flow[0])
    return np.stack(
        [flow[stack.space.index(a)] if a in stack.space else still for a in stack.voxel]
    )


def _typical(frames: Movie, channel: int) -> Stack:
    """The time point nearest the middle that is not blank."""
    times = sorted(range(len(frames)), key=lambda t: abs(2 * t + 1.5 - len(frames)))
    return next((frames[t] for t in times if frames[t].span(channel)), frames.first)


def _parameters(trackers: list[Tracker]) -> dict[str, Any]:
    model, weight = trackers[0].model, collapse(each.weight for each in trackers)
    sigma = collapse(each.noise.sigma for each in trackers)
    chosen = {"weight": weight} if model.weighted else {}
    chosen |= {"sigma": sigma} if model.coarse_to_fine else {}
    return {"model": model.name} | chosen | ({"propagate": True} if trackers[0].propagating else {})
