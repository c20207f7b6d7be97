"""The course of a movie's whole field, and the movie with that taken out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _checks
from ..._backend.tracing import Grid
from ..._stacks.job import Job
from ..._stacks.movie import Movie, require_complete
from ..._stacks.output import Output
from ..._stacks.raster import Raster
from ..._stacks.stack import Stack
from ..optical_flow.optical_flow import components
from ..warp.warp import displaced
from .key_frames import Follower
from .poses import angles_of, flow_of, planes

_NAMED = 6  # frames, in a warning


@dataclass(frozen=True)
class Course:
    """Both arrays have an axis of time, and then one for each of a frame's `batch_shape` but C."""

    poses: np.ndarray
    matched: np.ndarray

    @classmethod
    def of(
        cls, frames: Movie, target: Stack, start: int | None, channel: int, turns: bool, job: Job
    ) -> Course:
        """From the reference `target`, which is the frame at `start` if it is one of them."""
        shape, ndim = (len(frames), *target.batch_shape[1:]), len(target.space)
        course = cls(np.tile(np.eye(ndim + 1), (*shape, 1, 1)), np.zeros(shape, bool))
        job.monitor.parts, strangers = course.matched.size, set()
        for place in np.ndindex(shape[1:]):
            reference = _complete(target, (channel, *place), frames)
            for times in frames.outwards(start or 0):
                follower = Follower(reference, turns, job)
                for t in times:
                    fit = None
                    due = t != start and job.monitor.keep_going()
                    if due and not (raster := _complete(frames[t], (channel, *place), frames)).flat:
                        fit = follower.follow(raster)
                        strangers |= {t} if fit is None else set()
                        course.poses[t, *place] = follower.pose
                    course.matched[t, *place] = t == start or fit is not None
                    job.monitor.record(
                        *((fit.steps, fit.residual, fit.shortfall) if fit else (0, 0.0, 0.0))
                    )
        if strangers:
            _warn_of(sorted(strangers))
        return course

    def shifts(self, stack: Stack) -> np.ndarray:
        """Of the frame's centre, in pixels, with the components that a flow has."""
        found = np.moveaxis(self.poses[..., :-1, -1] / stack.spacing, -1, 0)
        return _without_flat_axes(np.moveaxis(components(found, stack), 0, 1), stack, 2)

    def angles(self, stack: Stack) -> np.ndarray:
        """In degrees. There is an axis for the three of a volume, and none for a plane's one."""
        each = [angles_of(pose) for pose in self.poses.reshape(-1, *self.poses.shape[-2:])]
        found = np.degrees(each).reshape(*self.matched.shape, len(planes(len(stack.space))))
        if len(stack.space) < 3:
            return _without_flat_axes(found.sum(axis=-1), stack, 1)
        return _without_flat_axes(np.moveaxis(found, -1, 1), stack, 2)

    def matches(self, stack: Stack) -> np.ndarray:
        return _without_flat_axes(self.matched, stack, 1)


def _complete(stack: Stack, index: tuple[int, ...], frames: Movie) -> Raster:
    if not (raster := stack.channel(index[0]).raster((0, *index[1:]))).complete:
        require_complete("movie", frames)
    return raster


def _without_flat_axes(array: np.ndarray, stack: Stack, lead: int) -> np.ndarray:
    """A spatial axis of size 1 counts among a stack's batch axes, but is no place of its own."""
    others = [a for a in stack.axes if a not in "CS" + stack.space]
    return array.squeeze(tuple(lead + k for k, a in enumerate(others) if a in stack.voxel))


def _warn_of(times: list[int]) -> None:
    named = ", ".join(map(str, times[:_NAMED]))
    named += f" and {len(times) - _NAMED} more" * (len(times) > _NAMED)
    _checks.warn(
        f"Nothing matches frame{'s' * (len(times) > 1)} {named}, so any motion there is not known "
        "and was taken as none. The light may have been off, the scene may have changed, or the "
        "reference may be empty."
    )


def put_frame(stack: Stack, poses: np.ndarray, job: Job, images: Output, *t: int) -> None:
    """Into the entry `t` of the output, if it has any. There is a pose for each place."""
    for index in stack.indices():
        raster = stack.raster(index, alpha=True)
        flow = flow_of(poses[index[1:]], raster.grid, stack.dtype)
        images.put(index, displaced(raster, flow, 3, job), *t)


def put_flow(stack: Stack, poses: np.ndarray, flows: Output, *t: int) -> None:
    grid = Grid(stack.raster_shape[1:], stack.spacing)
    for place in np.ndindex(poses.shape[:-2]):
        flows.put((0, *place), components(flow_of(poses[place], grid, stack.dtype), stack), *t)
