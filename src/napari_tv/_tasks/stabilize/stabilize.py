"""Registering the frames of a movie."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._solvers.monitor import Monitor, Progress
from ..._solvers.report import Report
from ..._stacks.arrays import is_lazy
from ..._stacks.job import Footprint, open_job
from ..._stacks.movie import Movie, require_complete
from ..._stacks.output import Output
from ..._stacks.stack import Stack
from ..._task_record import ArrayArgument, Kind, ResultArray, Role, SelfCheck, Stages, Task
from ..optical_flow.flow_models import FLOW_MODELS
from ..optical_flow.optical_flow import OpticalFlow
from ..optical_flow.tracker import Tracker
from ..registry import task
from .elastic import deform
from .lazy_frames import lazy_results
from .whole_field import Course, put_flow, put_frame

WHOLE_FIELD = "drift", "rigid"
STABILIZING_MODELS = (
    *(name for name, model in FLOW_MODELS.items() if model.coarse_to_fine),
    *WHOLE_FIELD,
)


@dataclass(frozen=True, eq=False)
class StabilizedResult:
    """A registered movie, and how its frames had moved.

    Attributes
    ----------
    image
        The movie, with each frame moved on to the reference.
    flow
        From the reference to each frame, in pixels. Its shape is `(frames, components, ...)`, with
        no `C` or `S` axis.
    parameters, report
        What reproduces the result, and how the solve went.
    shifts
        For `drift` and `rigid`: the flow at the frame's centre, of shape `(frames, components)`.
        Further axes of the movie, such as of positions, come last here and in the next two.
    angles
        For `rigid`: each frame's rotation about its centre, in degrees from X towards Y. A volume
        has three for each frame: that one, from X towards Z, and from Y towards Z.
    matched
        For `drift` and `rigid`: whether each frame was registered. One that matches nothing is
        moved as its neighbour was, and a constant one is not moved.
    """

    image: Any
    flow: Any
    parameters: dict[str, Any]
    report: Report
    shifts: np.ndarray | None = None
    angles: np.ndarray | None = None
    matched: np.ndarray | None = None


class Stabilize(Task):
    example = "movie.tif -o still.tif --reference 0"
    arrays = (
        ArrayArgument("reference", Role.WHOLE, "The index of a frame, or a file.", or_index=True),
    )
    results = (
        ResultArray("image"),
        ResultArray("flow", Kind.FLOW, colour=False, channels=False, time_first=True),
    )
    movie = True

    @staticmethod
    def footprint(stack: Stack, *, frames: int, **_: Any) -> Footprint:
        """For the stack of one frame, in a movie of so many `frames`."""
        work, flows = OpticalFlow.footprint(stack)
        return Footprint(work, frames * (1 + flows))

    def stays_lazy(self, *, movie: Any, model: str, **_: Any) -> bool:
        return is_lazy(movie) and model in WHOLE_FIELD

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        return [SelfCheck((movie,), {"model": model}) for model in ("tv-l1", *WHOLE_FIELD)]


@task(Stabilize)
def stabilize(
    movie: ArrayLike,
    weight: float | None = None,
    *,
    reference: int | ArrayLike | None = None,
    channel: int = 0,
    model: str = "tv-l1",
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[StabilizedResult]:
    """Move each frame of a movie on to a reference: as a whole, or elastically by optical flow.

    A drift may grow to any size.

    Parameters
    ----------
    movie
        Its axes are `TYX` by default.
    weight
        For the elastic models, larger is stiffer. It has no effect on the others.
    reference
        The index of a frame, 0 by default; or an image of a frame's shape.
    channel
        The entry of the `C` axis that is registered. The others move with it.
    model
        `"drift"` only shifts each frame, and `"rigid"` also turns it, so cells may wander. Both
        find jumps, pass over dark frames, and keep a lazy movie lazy. `"tv-l1"` and
        `"horn-schunck"` deform each frame to match the reference.
    axes, spacing, tol, max_iter, backend, workers, progress
        As for `optical_flow`.

    Returns
    -------
    StabilizedResult
        With the registered `image`, its `flow`, and for a whole field its `shifts`.

    See Also
    --------
    motion : Measure the motion from frame to frame.
    warp : Move another image along the same flow.

    References
    ----------
    .. [1] Zach, Pock and Bischof (2007), "A duality based approach for realtime TV-L1 optical
       flow", DAGM.
    .. [2] Baker and Matthews (2004), "Lucas–Kanade 20 years on: a unifying framework",
       International Journal of Computer Vision 56, 221–255.

    Examples
    --------
    >>> import numpy as np, napari_tv as tv
    >>> scene = np.random.default_rng(0).random((40, 50))
    >>> result = tv.stabilize([scene[:, 4 - k : 50 - k] for k in range(4)], model="drift")
    >>> result.shifts[:, 1].round(1).tolist()
    [0.0, 1.0, 2.0, 3.0]
    """
    monitor, frames = Monitor(tol, max_iter, progress), Movie(movie, axes, spacing)
    first, count = frames.first, len(frames)
    _checks.one_of("model", model, STABILIZING_MODELS)
    weight = None if weight is None else _checks.not_negative("weight", weight)
    channel = _checks.index("channel", channel, first.channels)
    parameters: dict[str, Any] = {"model": model, "channel": channel}
    start = None
    if reference is None or isinstance(reference, numbers.Real):
        parameters["reference"] = start = _checks.index("reference", reference or 0, count)
        target = frames[start]
    else:
        parameters["reference"], target = reference, frames.like_a_frame(reference, "reference")
        require_complete("reference", [target])
    stays_lazy = is_lazy(movie) and model in WHOLE_FIELD
    if not stays_lazy:
        require_complete("movie", frames)

    flows = Output(first.channel(channel), entries=(count, len(first.voxel)), colour=False)
    images = Output(first, entries=(count,))
    footprint = Stabilize.footprint(first, frames=1 if stays_lazy else count)
    with open_job(first, monitor, backend, workers, footprint) as job:
        if model not in WHOLE_FIELD:
            tracker = Tracker.of(FLOW_MODELS[model], target, channel, job, weight)
            yield (parameters := parameters | {"weight": tracker.weight})
            deform(frames, target, start, channel, tracker, images, flows)
            report = monitor.report(job.backend.name)
            return StabilizedResult(frames.in_order(images), flows.result(), parameters, report)
        yield (parameters := parameters | {"weight": weight or 0.0})
        course = Course.of(frames, target, start, channel, model == "rigid", job)
        if stays_lazy:
            image, flow = lazy_results(frames, course, backend)
        else:
            for t, poses in enumerate(course.poses):
                put_frame(frames[t], poses, job, images, t)
                put_flow(first, poses, flows, t)
            image, flow = frames.in_order(images), flows.result()
    angles = course.angles(first) if model == "rigid" else None
    motions = course.shifts(first), angles, course.matches(first)
    return StabilizedResult(image, flow, parameters, monitor.report(job.backend.name), *motions)
