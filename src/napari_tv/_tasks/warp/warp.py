"""Moving an image along a flow."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._backend.tracing import Grid, Table
from ..._energies.filters import displace
from ..._solvers.monitor import Monitor
from ..._stacks.arrays import inspect_array, on_gpu, to_numpy
from ..._stacks.axes import SPACE, parse_axes
from ..._stacks.job import Footprint, Job, open_job
from ..._stacks.output import Output
from ..._stacks.raster import Raster
from ..._stacks.stack import Stack
from ..._task_record import ArrayArgument, Role, SelfCheck, Stages, Task
from ..registry import task


class Warp(Task):
    example = "after.tif -o registered.tif --flow flow.tif"
    arrays = (ArrayArgument("flow", Role.WHOLE, "A file that optical-flow wrote."),)
    in_viewer = False

    @staticmethod
    def footprint(stack: Stack, **_: Any) -> Footprint:
        return Footprint(3 + len(stack.space))

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        """It has no iterations to compare, and `stabilize` runs its kernel."""
        return []


@task(Warp)
def warp(
    image: ArrayLike,
    flow: ArrayLike,
    *,
    order: int = 3,
    axes: str | None = None,
    backend: str = "auto",
    workers: int | None = None,
) -> Stages[Any]:
    """The image at `x + flow(x)`, so that `warp(moving, flow)` is like the reference.

    Parameters
    ----------
    image
        Beyond its border, the last pixel repeats. Missing values move along, and do not spread.
    flow
        In pixels, as `optical_flow` returns it. One on the spatial axes alone moves all channels.
    order
        3 interpolates by cubics and 1 by lines; 0 takes the nearest pixel, as labels need.
    axes, backend, workers
        As for `denoise`. By default the spatial axes are those that match the flow's.

    Returns
    -------
    array
        float64 for float64 data and float32 otherwise.

    See Also
    --------
    optical_flow : Find the flow between two images.
    stabilize : Register all the frames of a movie.

    References
    ----------
    .. [1] Keys (1981), "Cubic convolution interpolation for digital image processing", IEEE
       Transactions on Acoustics, Speech, and Signal Processing 29.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.warp([0, 10, 20, 30], [[1, 1, -0.5, 0]], order=1).tolist()
    [10.0, 20.0, 15.0, 30.0]
    """
    image, field = inspect_array("image", image), inspect_array("flow", flow)
    field = field if on_gpu(field) else to_numpy(field)
    if _checks.count("order", order, 0) not in (0, 1, 3):
        raise ValueError(f"order={order} must be 0, 1 or 3")
    shape = tuple(image.shape)
    stack = Stack(image, _matching_axes(shape, field.shape) if axes is None else axes, None)
    if len(field) != len(stack.voxel):
        raise ValueError(
            f"flow has the shape {field.shape}, but its first axis must hold a component "
            f"for each of {', '.join(stack.voxel)}"
        )
    if bad := int(np.count_nonzero(~np.isfinite(field))):
        raise ValueError(f"flow has {bad} NaN or infinite values: fill them first, with inpaint")
    along = dict(zip(stack.voxel, field, strict=True))
    fields = [stack.companion("each component of flow", along[letter]) for letter in stack.space]
    output = Output(stack)
    with open_job(stack, Monitor(0, 0, None), backend, workers, Warp.footprint(stack)) as job:
        yield {}
        for index in stack.indices():
            moves = job.backend.hold(np.stack([each[index][0] for each in fields]))
            raster = stack.raster(index, job.backend, alpha=True)
            output.put(index, displaced(raster, moves, order, job))
    return output.result()


def displaced(raster: Raster, flow: np.ndarray, order: int, job: Job) -> np.ndarray:
    """`flow` is along the raster's axes."""
    backend, dtype = job.backend, job.result_dtype
    grid = Grid(raster.grid.shape, (1.0,) * len(flow))
    moves = backend.upload(flow, grid, dtype)

    def moved(values: np.ndarray, order: int) -> np.ndarray:
        out = backend.zeros(values.shape[:1], grid, dtype)
        table = backend.upload(values, grid, dtype)
        backend.run([displace(grid, out, moves, Table(table), order)])
        return raster.fetch(out)

    if raster.complete:
        return moved(raster.values, order)
    return np.where(np.isnan(moved(raster.values, 0)), np.nan, moved(raster.filled(), order))


def _matching_axes(shape: tuple[int, ...], flow_shape: tuple[int, ...]) -> str:
    ndim, space = flow_shape[0], flow_shape[1:]
    if ndim == len(space) <= min(3, len(shape)):
        letters, others = SPACE[-ndim:], "Q" * (len(shape) - ndim)
        if shape[-ndim:] == space:
            return others + letters
        if shape[:ndim] == space:
            return letters + others
    return parse_axes(None, shape)
