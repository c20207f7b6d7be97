"""`segment`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._solvers.monitor import Monitor, Progress
from ..._solvers.report import Report
from ..._stacks.job import Footprint, open_job
from ..._stacks.output import Output
from ..._stacks.padding import padded, without_padding
from ..._stacks.raster import Raster
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._task_record import Arguments, ArrayArgument, Kind, ResultArray, Role, Stages, TiledTask
from ..halos import along_axes
from ..registry import task
from .object_table import ObjectTable
from .objects import at_the_border, find_objects, renumbered
from .partition import METHODS, Partition
from .scribbles import Scribbles
from .segment_choice import Chooser
from .segment_settings import CHECKS, OF_OBJECTS, Settings
from .uneven_light import evened


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The phases of an image, or its objects.

    Attributes
    ----------
    labels
        Each pixel's phase, or its object's number. It has the image's axes but for colour, and for
        `C` if one `channel` was named.
    means
        Of shape `(phases,)`, with an axis before it for `C` and one after it for `S`.
    membership
        Of shape `(phases, *labels.shape)`: shares that sum to 1, and are mostly 0 or 1.
    features
        With `objects=True`, the columns of a table with a row for each. It has `label`, `size` in
        pixels, the place along any axis that is solved one by one, and `touches_border`. In the
        units of `spacing` it has `centroid_y` and so on, `area` or `volume`, `equivalent_diameter`,
        `major_axis` and `minor_axis`, with their `eccentricity`. `mean_intensity`, `max_intensity`
        and `total_intensity` are of the data as it was given, and come again for each channel, as
        `mean_intensity_c0` and so on.
    parameters, report
        What reproduces the result, and how the solve went.
    """

    labels: Any
    means: np.ndarray
    membership: Any
    features: dict[str, np.ndarray] | None
    parameters: dict[str, Any]
    report: Report


class Segment(TiledTask):
    example = "plate/ -o nuclei/ --objects"
    arrays = (ArrayArgument("scribbles", Role.MARKS, "A file of labels: k pins phase k − 1."),)
    results = (
        ResultArray("labels", Kind.LABELS, colour=False),
        ResultArray("membership", Kind.SHARE, colour=False, stacked=True),
    )
    layer_suffix = "phases"

    @staticmethod
    def footprint(stack: Stack, *, phases: int, objects: bool, **_: Any) -> Footprint:
        phases, samples = _checks.count("phases", phases, 2), stack.raster_shape[0]
        grey = phases * (len(stack.space) + 6) + 14 * objects
        return Footprint(grey / samples + 4, (phases + 1) / samples)

    def tile_arrays(self, stack: Stack, **arguments: Any) -> float:
        """The memberships are too many to leave out."""
        work = self.footprint(stack, **arguments).work
        return float(work + arguments["phases"] / stack.raster_shape[0])

    def halo(
        self, sample: Stack, *, weight: float, means: ArrayLike, phases: int, **arguments: Any
    ) -> dict[str, float]:
        """The weight over the contrast's square is the radius of the smallest object that stays."""
        pairs = itertools.combinations(np.reshape(means, (phases, -1)), 2)
        contrast = min((math.dist(a, b) for a, b in pairs if (a != b).any()), default=math.inf)
        return along_axes(16 + 16 * weight / contrast**2 + 3 * (arguments["flatten"] or 0), sample)

    def obstacle(self, *, objects: bool, channel: int | None, **_: Any) -> str:
        return "objects=True" * _checks.flag("objects", objects) or "channel" * (
            channel is not None
        )

    def results_for(self, *, channel: int | None = None, **_: Any) -> tuple[ResultArray, ...]:
        return tuple(each._replace(channels=channel is None) for each in self.results)

    def recorded(self, options: dict[str, Any]) -> dict[str, Any]:
        """Version 1 of the record has `dark` as false where it is left out."""
        kept = {k: v for k, v in options.items() if k != "exclude_border" or v}
        if not kept.get("dark", True):
            kept["dark"] = False if kept["dark"] is None else "no"
        return kept

    def landmarks(self, *, scribbles: Any, means: Any, phases: int, **_: Any) -> dict[str, range]:
        if scribbles is None or means is not None:
            return {}
        return {"scribbles": range(1, _checks.count("phases", phases, 2) + 1)}

    def for_channel(self, stack: Stack, channel: int, /, *, means: Any, **_: Any) -> Arguments:
        return {"means": means[channel]} if "C" in stack.axes else {}


@task(Segment)
def segment(
    image: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    phases: int = 2,
    means: ArrayLike | None = None,
    method: str = "auto",
    scribbles: ArrayLike | None = None,
    objects: bool = False,
    dark: PerChannel[bool] | None = None,
    flatten: PerChannel[bool | float] | None = None,
    padding: PerChannel[float] | None = None,
    diameter: PerChannel[float] | None = None,
    min_size: PerChannel[float] | None = None,
    fill_holes: PerChannel[bool | float] | None = None,
    exclude_border: bool = False,
    channel: int | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[Segmentation]:
    """Divide an image into phases of even intensity with short boundaries.

    The memberships `v` minimise `(weight / 2) Σ_k TV(v_k) + Σ_k Σ v_k |f − c_k|²`, the convex form
    of Chan and Vese's model, so no starting contour is needed. With `objects=True` and neither a
    weight nor means, it also chooses the polarity, evens out the light, and measures the objects'
    size. With a weight or means, all of that is off unless it is asked for.

    Parameters
    ----------
    image
        An array of real numbers. A pixel with a missing value takes its phase from those round it.
    weight
        The price of one pixel of boundary, in squared intensities. Larger is smoother. If it is
        left out it follows the noise, and the means of two phases are set to keep dim objects.
    phases
        Their number. They are labelled from 0 by rising mean.
    means
        The `c_k`: one intensity or colour for each phase. By default they are found.
    method
        `"relaxation"` minimises the energy itself, and is what `"auto"` does. `"rof"`, for two
        phases, cuts a denoised image in two; its report is about that denoising.
    scribbles
        Whole numbers of the labels' shape. Where it is `k > 0` the phase is `k − 1`, whatever the
        order of the means. A stroke on a dim object also finds the rest of that object.
    objects
        Split all that is not phase 0 into objects, number them from 1, and measure them.
    dark
        Objects are darker than their ground: label the phases by falling mean.
    flatten
        `True` takes uneven light off the ground. A number is the radius, in pixels, within which
        some ground must show: what is over twice as wide counts as ground. 0 or `False` is off.
    padding
        Areas that are wholly of this value are no part of the scene, and get the label 0.
    diameter
        That of a typical object, in pixels of the finest axis. It guides the splitting of clumps,
        and lets the threshold follow each object's brightness. Without it, clumps are cut at necks.
    min_size
        Objects of fewer pixels are dropped.
    fill_holes
        `True` fills all holes in objects, and a number those of up to so many pixels.
    exclude_border
        Drop the objects that touch the image's border or its padding.
    channel
        Segment only this entry of the `C` axis, or else of `S`. All channels are still measured.
    axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`. Channels that are to be segmented together are marked `S`. The table is
        in the units of `spacing`.

    Returns
    -------
    Segmentation
        The `labels`, with the phases' `means` and `membership`, and with `objects=True` a table of
        `features`.

    See Also
    --------
    mumford_shah : Find regions without fixing their number.

    References
    ----------
    .. [1] Chan and Vese (2001), "Active contours without edges".
    .. [2] Chan, Esedoglu and Nikolova, "Algorithms for finding global minimizers of image
       segmentation and denoising models", SIAM Journal on Applied Mathematics 66.

    Examples
    --------
    >>> import napari_tv as tv
    >>> result = tv.segment([1, 0, 7, 0, 2, 9, 8, 9, 10, 9], weight=30)
    >>> result.labels.tolist()
    [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]
    >>> result.means.round(1).tolist()
    [2.0, 9.0]
    """
    monitor, whole = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    stack = whole if channel is None else whole.only(channel := _index(channel, whole))
    phases, objects = _checks.count("phases", phases, 2), _checks.flag("objects", objects)
    method, exclude_border = _method(method, phases), _checks.flag("exclude_border", exclude_border)
    given = weight, dark, flatten, padding, diameter, min_size, fill_holes
    each = (
        _read_means(means, stack, phases),
        *map(stack.per_channel, CHECKS, given, CHECKS.values()),
    )
    requests = [Settings(*own) for own in zip(*each, strict=True)]
    if not objects:
        _refuse_settings_of_objects(requests, exclude_border)
    marks = None if scribbles is None else Scribbles(scribbles, stack, phases)

    labels = Output(stack, np.int32, colour=False)
    membership = Output(stack, None, (phases,), colour=False)
    unit = 1.0 if spacing is None else float(min(spacing))
    table = ObjectTable(whole, unit, channel if "C" in whole.axes else None)
    footprint = Segment.footprint(stack, phases=phases, objects=objects)
    with open_job(stack, monitor, backend, workers, footprint) as job:
        chooser = Chooser(stack, job, phases, method, objects, marks)
        chosen = [chooser.settings(asked, c) for c, asked in enumerate(requests)]
        found = np.array([own.means for own in chosen]).reshape(_means_shape(stack, phases))
        parameters = {name: collapse(getattr(own, name) for own in chosen) for name in CHECKS}
        parameters |= {"means": found.tolist(), "phases": phases, "method": method}
        parameters |= {"objects": objects, "exclude_border": exclude_border or None}
        parameters = {k: v for k, v in (parameters | {"channel": channel}).items() if v is not None}
        yield parameters
        dropped = 0
        for index in stack.indices():
            own, pins = chosen[index[0]], marks.pins(index) if marks else None
            by_kernels_alone = not (objects or own.flatten or own.padding is not None)
            raster = stack.raster(index, job.backend if by_kernels_alone else None)
            raster, outside, pins = _without_padding(raster, own.padding, pins)
            raster = evened(raster, own, pins, job)
            assert own.weight is not None
            assert own.means is not None
            partition = Partition(raster, own.weight, method, job, pins)
            with monitor.part(1) as run:
                partition.solve(own.means, run)
            membership[index], phase = partition.finish()
            del partition
            if objects:
                phase = find_objects(phase > 0, raster, own, pins, job.backend)
                cut = at_the_border(phase, outside) if exclude_border else np.zeros(0, int)
                phase = table.add(index, renumbered(phase, cut), outside)
                dropped += int(np.count_nonzero(cut))
            labels[index] = phase

    if dropped and not table.count:
        _checks.warn(f"All {dropped} objects touch the border, so exclude_border has left none")
    features = table.features() if objects else None
    report = monitor.report(job.backend.name)
    return Segmentation(labels.result(), found, membership.result(), features, parameters, report)


def _without_padding(
    raster: Raster, padding: float | None, pins: np.ndarray | None
) -> tuple[Raster, np.ndarray | None, np.ndarray | None]:
    """The raster with its padding missing, where that is, and pins that hold it to phase 0."""
    if padding is None or not (outside := padded(raster.values, padding)[0]).any():
        return raster, None, pins
    pins = outside.astype(np.intp) if pins is None else np.maximum(pins, outside)
    return without_padding(raster, padding), outside, pins


def _index(channel: object, stack: Stack) -> int:
    if "C" not in stack.axes and "S" not in stack.axes:
        raise ValueError(
            f"channel={channel!r} needs a C axis, and image has the axes {stack.axes!r}"
        )
    return _checks.index(
        "channel", channel, stack.channels if "C" in stack.axes else stack.raster_shape[0]
    )


def _refuse_settings_of_objects(requests: list[Settings], exclude_border: bool) -> None:
    asked = [name for name in OF_OBJECTS if any(getattr(own, name) for own in requests)]
    if asked := asked + ["exclude_border"] * exclude_border:
        raise ValueError(f"{asked[0]} applies to numbered objects: pass objects=True as well")


def _method(method: str, phases: int) -> str:
    if _checks.one_of("method", method, ("auto", *METHODS)) == "rof" and phases > 2:
        raise ValueError(f"method='rof' cannot handle phases={phases}; use 'relaxation' or 'auto'")
    return "relaxation" if method == "auto" else method


def _means_shape(stack: Stack, phases: int) -> tuple[int, ...]:
    channels = [stack.channels] * ("C" in stack.axes)
    return (*channels, phases, *stack.raster_shape[:1] * ("S" in stack.axes))


def _read_means(means: ArrayLike | None, stack: Stack, phases: int) -> list[np.ndarray | None]:
    """For each channel, an array of shape `(phases, samples)`."""
    if means is None:
        return [None] * stack.channels
    shape = _means_shape(stack, phases)
    try:
        array = np.array(means, float)
    except (TypeError, ValueError):
        raise TypeError(f"means must be an array of numbers, not {means!r}") from None
    if array.shape == (phases,) and "S" in stack.axes:  # shades of grey
        array = np.repeat(array[:, None], shape[-1], axis=1)
    if array.shape not in (shape, shape["C" in stack.axes :]):
        raise ValueError(
            f"means has the shape {array.shape}, but phases={phases} on an image with axes "
            f"{stack.axes!r} needs {shape}: give one mean for each phase, or change phases"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"means must be finite, not {array.tolist()}")
    return list(np.broadcast_to(array, shape).reshape(stack.channels, phases, -1))
