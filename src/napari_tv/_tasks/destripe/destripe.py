"""Removing stripes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._solvers.monitor import Monitor, Progress, Run
from ..._solvers.report import Report
from ..._stacks.job import Footprint, Job, open_job
from ..._stacks.output import Output
from ..._stacks.raster import Raster
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._task_record import Kind, ResultArray, SelfCheck, Stages, TiledTask
from ..registry import task
from .lines import Lines
from .plane import Plane
from .stripe_choice import Asked, choose_stripes
from .stripe_solver import StripeProblem
from .stripes import Direction, Stripes

_CHECKS: dict[str, Any] = {
    "weight": _checks.not_negative,
    "angle": _checks.number,
    "length": _checks.positive,
    "width": _checks.not_negative,
    "multiplicative": _checks.flag,
    "offset": _checks.number,
}
_LONGEST_HALO = 512  # pixels. A longer stretch of a stripe hardly measures it better
_MOST_SHARE = 5
_MOST_SIZE = 1e4  # of the data's range. Beyond it, float32 cannot hold the energy's two terms


@dataclass(frozen=True, eq=False)
class DestripedResult:
    """`image + stripes` is the data. Both carry its alpha, if it has one."""

    image: Any
    stripes: Any
    parameters: dict[str, Any]
    report: Report


class Destripe(TiledTask):
    example = "light_sheet.tif -o even.tif"
    results = (ResultArray("image"), ResultArray("stripes", Kind.DIFFERENCE))
    layer_suffix = "destriped"

    @staticmethod
    def footprint(stack: Stack, **_: Any) -> Footprint:
        return Footprint(20, 2)

    def cut_as(self, axes: str) -> str:
        return _with_planes_apart(axes)

    def halo(
        self, sample: Stack, *, angle: float, length: float, width: float, **_: Any
    ) -> dict[str, float]:
        along, across = min(3 * length, _LONGEST_HALO), 64 + 16 * width
        sine, cosine = (abs(each(np.radians(angle))) for each in (np.sin, np.cos))
        plane = [letter for letter in "ZYX" if letter in sample.voxel][-2:]
        reaches = along * sine + across * cosine, along * cosine + across * sine
        return dict.fromkeys(sample.voxel, 0.0) | dict(zip(plane, reaches, strict=False))

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        shadows = {"angle": 20, "length": 9, "width": 1, "multiplicative": True, "offset": -1}
        return [
            SelfCheck((image, 0.05), {"angle": 0, "length": 50, "width": 0}),
            SelfCheck((image, 0.05), shadows),
        ]


@task(Destripe)
def destripe(
    image: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    angle: PerChannel[float] | None = None,
    length: PerChannel[float] | None = None,
    width: PerChannel[float] | None = None,
    multiplicative: PerChannel[bool] | None = None,
    offset: PerChannel[float] | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[DestripedResult]:
    """Remove stripes of one direction: scan lines, a camera's columns, or a light sheet's shadows.

    Each YX plane is split into stripes, which are a stationary Gaussian field, and a scene of low
    total variation. Whatever is left open is measured on the image, once for each channel. An image
    that shows no stripes comes back as it is, with a weight of zero. Noise is left alone, so remove
    stripes first and denoise afterwards.

    Parameters
    ----------
    image
        An array of real numbers. Missing values come back as NaN. Areas of padding or of saturation
        stay as they are.
    weight
        The stripes' standard deviation, in the image's units, or as a share of the light if they
        are `multiplicative`. Larger removes more.
    angle
        The direction in which they run, in degrees from X towards Y: 0 for rows and 90 for columns.
        It is measured in pixels, whatever their `spacing`.
    length, width
        Over how many pixels they fade along that direction, and across it. A width of 0 is for
        lines that are independent of their neighbours.
    multiplicative
        Whether they multiply the light, as shadows and uneven gains do, or are added to it. With a
        `weight`, the default is that they are added.
    offset
        For multiplicative stripes, the value that means no light.
    axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`, but slices along `Z` and colour samples are solved one by one.

    Returns
    -------
    DestripedResult
        Its `image` is the scene, and `stripes` is what was taken off.

    See Also
    --------
    denoise : Remove the noise that is left.
    inpaint : Fill in lines that hold no data at all.

    References
    ----------
    .. [1] Fehrenbach, Weiss and Lorenzo (2012), "Variational algorithms to remove stationary noise:
       applications to microscopy imaging", IEEE Transactions on Image Processing 21, 4420–4430.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_tv as tv
    >>> rng = np.random.default_rng(0)
    >>> result = tv.destripe(rng.normal(100, 1, (128, 128)) + rng.normal(0, 5, 128))
    >>> result.parameters["angle"]
    90.0
    """
    monitor, whole = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    stack = Stack(image, _with_planes_apart(whole.axes), None)
    given = weight, angle, length, width, multiplicative, offset
    each = map(whole.per_channel, _CHECKS, given, _CHECKS.values())
    requests = [_consistent(Asked(*values)) for values in zip(*each, strict=True)]
    scene, removed = Output(stack), Output(stack)
    with open_job(stack, monitor, backend, workers, Destripe.footprint(stack)) as job:
        chosen = [choose_stripes(asked, stack, c, job) for c, asked in enumerate(requests)]
        names = [field.name for field in dataclasses.fields(Stripes)]
        parameters = {name: collapse(getattr(own, name) for own in chosen) for name in names}
        parameters = {name: value for name, value in parameters.items() if value is not None}
        yield parameters
        monitor.parts *= stack.raster_shape[0]
        for index in stack.indices():
            raster = stack.raster(index)
            stripes = np.empty(raster.values.shape, stack.dtype)
            for out, values in zip(stripes, raster.values, strict=True):
                with monitor.part(1) as run:
                    out[...] = _stripes_in(raster.holding(values[None]), chosen[index[0]], job, run)
            scene[index], removed[index] = raster.values - stripes, stripes
    return DestripedResult(
        scene.result(), removed.result(), parameters, monitor.report(job.backend.name)
    )


def _with_planes_apart(axes: str) -> str:
    return axes.replace("Z", "Q") if "Y" in axes and "X" in axes else axes


def _consistent(asked: Asked) -> Asked:
    if asked.offset is not None:
        if asked.multiplicative is False:
            raise ValueError("offset applies only to multiplicative stripes: leave it out")
        asked = replace(asked, multiplicative=True)
    if asked.multiplicative and (asked.weight or 0) > _MOST_SHARE:
        raise ValueError(
            f"weight={asked.weight:g} is too large for multiplicative stripes, where it is a "
            "share of the light, such as 0.1"
        )
    return asked


def _stripes_in(raster: Raster, stripes: Stripes, job: Job, run: Run) -> np.ndarray:
    """For a raster of one sample. They are NaN where its data is missing."""
    nothing = np.zeros(1, job.result_dtype) if raster.complete else raster.values[0] * 0
    if raster.flat or not stripes.weight or len(raster.grid.shape) < 2:
        return nothing
    plane = Plane.of(raster, job.work_dtype)
    size = stripes.weight if stripes.multiplicative else stripes.weight / plane.unit
    if size > _MOST_SIZE:
        raise ValueError(
            f"weight={stripes.weight:g} is out of all proportion to data that runs from "
            f"{raster.low:g} to {raster.high:g}; leave it out to have one chosen"
        )
    dark = ((stripes.offset or 0.0) - plane.origin) / plane.unit
    lines = Lines(
        job.backend, plane.values, plane.known, Direction.at(stripes.angle), job.work_dtype
    )
    problem = StripeProblem(lines, replace(stripes, weight=size, offset=dark))
    s = size * problem.stripes_of(run(problem.solve(), 1.0))
    if stripes.multiplicative:
        found = lines.on_pixels(-np.expm1(-s), problem.columns) * (plane.values - dark)
    else:
        found = lines.on_pixels(s, problem.columns)
    if not plane.known.all():
        found = (plane.values - plane.with_clipped_mended(plane.values - found)) * ~plane.blank
    return np.asarray(found * plane.unit + nothing)
