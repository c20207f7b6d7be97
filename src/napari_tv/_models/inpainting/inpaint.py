"""Inpainting."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._solvers.monitor import Monitor, Progress, Run
from ..._stacks.arrays import inspect_array, to_numpy
from ..._stacks.frame import Frame
from ..._stacks.job import Job, open_job
from ..._stacks.output import Output
from ..._stacks.sampling import sample
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._tiles.dispatch import in_tiles
from .. import footprints
from ..choices import announce
from ..choosing.chooser import Chooser
from ..choosing.noise_profile import measure_noise
from ..denoise import ImageResult
from ..energy import Energy
from ..recipes import Inpainting
from ..regularising import REGULARISERS, parameters_of, read_energies, with_epsilon
from ..request import Request
from .frames import FRAME_MODELS, fill_by_frames
from .pyramid import constant_fill
from .variational import fill_variationally

INPAINTING_MODELS = (*REGULARISERS, *FRAME_MODELS)


@in_tiles(Inpainting())
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    weight: PerChannel[float] | None = 0,
    *,
    model: str | None = None,
    weight2: PerChannel[float] | None = None,
    epsilon: PerChannel[float] | None = None,
    data_range: PerChannel[float] | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> ImageResult:
    """Fill in missing pixels from their surroundings.

    A variational model minimises `½ Σ (u − f)²` over the known pixels, plus `weight` times its
    regulariser. A frame method shrinks the image's coefficients and restores the known pixels,
    until the holes change by less than `tol / 20` of the data's range.

    Parameters
    ----------
    image
        An array of real numbers. NaN, infinite and masked values are missing.
    mask
        True, or not zero, where further data is missing. It has the image's shape, or lacks its
        `S` axis, its `S` and `C` axes, or all but the spatial ones.
    weight
        Zero keeps the known pixels exactly, and minimises the regulariser alone, at weight 1.
        Larger also smooths them. `None` chooses a weight that removes their noise.
    model
        Variational: `"tv"`, `"huber"`, `"tgv"`, `"hessian"`. By frames, in 2-D: `"framelet"`,
        `"haar"`, `"haar-oriented"`, `"eed"`, `"eed-adaptive"`. The default is `"tv"` with a
        weight; without one, `"eed"` in 2-D and otherwise `"hessian"`.
    data_range
        For the frame methods, whose thresholds are shares of it. By default it is the data's.
    weight2, epsilon, axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.inpaint([0, 1, 2, 99, 4, 5, 6], [0, 0, 0, 1, 0, 0, 0]).image.round().tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    """
    monitor, stack = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    ndim, weights = len(stack.space), stack.per_channel("weight", weight, _checks.not_negative)
    if model is None:
        model = "tv" if any(w != 0 for w in weights) else "eed" if ndim == 2 else "hessian"
        model = "tgv" if weight2 is not None else "huber" if epsilon is not None else model
    _checks.choice("model", model, INPAINTING_MODELS)
    if model in FRAME_MODELS and ndim != 2:
        raise ValueError(
            f"model={model!r} works in 2-D, and the image is {ndim}-D: choose from "
            f"{', '.join(map(repr, REGULARISERS))}, or name all but two axes Q in axes"
        )
    energies = read_energies(stack, model, "gaussian", weight2=weight2, epsilon=epsilon)
    spans = stack.per_channel("data_range", data_range, _checks.positive)
    if mask is not None:
        stack = stack.without(marks := _read_mask(mask))
        if marks.all():
            raise ValueError("mask leaves no data: it must be False or 0 at the known pixels")
    output = Output(stack)
    with open_job(stack, monitor, backend, workers, footprints.inpainting(model, ndim)) as job:
        _require_some_data(stack)
        for c, asked in enumerate(weights):
            energies[c] = _completed(energies[c], asked, stack, c, job)
            if model in FRAME_MODELS:
                spans[c] = spans[c] or stack.span(c) or 1.0
        ranges = {"data_range": collapse(spans)} if model in FRAME_MODELS else {}
        parameters = announce(parameters_of(energies) | ranges)
        for index in stack.indices():
            with monitor.part(1) as run:
                c = index[0]
                output[index] = _fill(stack.frame(index), energies[c], spans[c], job, run)
    return ImageResult(output.result(), parameters, monitor.report(job.backend.name))


def _read_mask(mask: ArrayLike) -> np.ndarray:
    return np.asarray(to_numpy(inspect_array("mask", mask)), bool)


def _require_some_data(stack: Stack) -> None:
    for index in stack.indices():
        if not stack.has_data(index):
            place = ", ".join(f"{letter}={at}" for letter, at in stack.position(index).items())
            raise ValueError(f"image has no data at {place}: there is nothing to fill it from")


def _completed(
    energy: Energy, weight: float | None, stack: Stack, channel: int, job: Job
) -> Energy:
    if energy.model in FRAME_MODELS:
        if weight is None:
            weight = measure_noise(sample(stack, channel)).sigma / 2
        return replace(energy, weight=weight)
    energy = with_epsilon(energy, stack, channel)
    if weight is None:
        asked = Request(None, energy.model, "gaussian", energy.weight2, energy.epsilon)
        weight = Chooser(asked, stack, channel, job).energy().weight
    return energy.weighted(weight)


def _fill(frame: Frame, energy: Energy, span: float | None, job: Job, run: Run) -> np.ndarray:
    if frame.complete and not energy.weight:
        return frame.values
    dtype = np.result_type(frame.values, job.result_dtype)
    frame = replace(frame, values=frame.values.astype(dtype, copy=False))
    if frame.flat:
        return constant_fill(frame, frame.low)
    if energy.model in FRAME_MODELS:
        u = fill_by_frames(frame, energy.model, energy.weight, span or 1.0, job, run)
    else:
        u = fill_variationally(frame, energy, job, run)
    return u if energy.weight else np.where(np.isnan(frame.values), u, frame.values)
