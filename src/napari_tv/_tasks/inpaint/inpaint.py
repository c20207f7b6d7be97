"""Inpainting."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ... import _checks
from ..._energies.energy import Energy
from ..._energies.models import MODELS, inverse_models, owners_of
from ..._energies.models.haar import Haar
from ..._energies.regulariser import Regulariser
from ..._solvers.monitor import Monitor, Progress, Run
from ..._stacks.arrays import inspect_array, to_numpy
from ..._stacks.job import Footprint, Job, open_job
from ..._stacks.output import Output
from ..._stacks.raster import Raster
from ..._stacks.stack import PerChannel, Stack
from ..._task_record import ArrayArgument, Role, SelfCheck, Stages, TiledTask
from ..denoise.energy_tuner import EnergyTuner
from ..denoise.request import Request
from ..halos import along_axes, regulariser_reach
from ..image_result import ImageResult
from ..model_arguments import parameters_of, read_seconds, with_epsilon
from ..registry import task
from .coarse_to_fine import constant_fill
from .filler import Filler
from .frame_arguments import (
    USUAL_FRAME,
    automatic_blend,
    frame_fillers,
    owners_of_settings,
    read_settings,
)
from .frame_models import AUTOMATIC, TIGHT_FRAME_MODELS, FrameSettings
from .variational import fill_variationally


class Inpaint(TiledTask):
    example = "scan.tif -o mended.tif --mask dead_pixels.tif"
    arrays = (
        ArrayArgument(
            "mask",
            Role.MASK,
            "A file that is not zero where data is missing; or nan, above, below or equal.",
        ),
    )

    @staticmethod
    def footprint(stack: Stack, *, model: str | None, levels: Any, **_: Any) -> Footprint:
        if regulariser := inverse_models().get(model or ""):
            return Footprint(2 * regulariser.work_arrays(len(stack.space)) + 6)
        most = max(
            each.get("levels", 2) for each in read_settings(stack, USUAL_FRAME, {"levels": levels})
        )
        return Footprint(4 + 10 * max(most, 2))

    def halo(self, sample: Stack, *, model: str, weight: float, **_: Any) -> dict[str, float]:
        """It reaches round holes a few times as wide as the samples' widest."""
        holes = (np.isnan(sample.raster(index).values * 1.0).any(0) for index in sample.indices())
        depth = max(ndimage.distance_transform_edt(each, sample.spacing).max() for each in holes)
        regulariser = inverse_models().get(model, Haar)  # the tight frames all reach alike
        halo = along_axes(24 + 6 * depth + regulariser_reach(sample, regulariser, weight), sample)
        step = 32 if len(sample.space) < 3 else 8  # so that the tiles' coarse grids coincide
        return {letter: step * math.ceil(size / step) for letter, size in halo.items()}

    def without_data(self, result: np.ndarray) -> None:
        raise ValueError("a hole covers a whole tile: raise napari_tv.halo in dask's configuration")

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        holes, models = image % 0.01 < 0.003, [*inverse_models(), *TIGHT_FRAME_MODELS]
        return [SelfCheck((image, holes), {"model": model}) for model in models]


@task(Inpaint)
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    weight: PerChannel[float] | None = 0,
    *,
    model: str | None = None,
    weight2: PerChannel[float] | None = None,
    epsilon: PerChannel[float] | None = None,
    data_range: PerChannel[float] | None = None,
    levels: PerChannel[int] | None = None,
    fall: PerChannel[float] | None = None,
    threshold: PerChannel[float] | None = None,
    diagonal_threshold: PerChannel[float] | None = None,
    contrast: PerChannel[float] | None = None,
    blur: PerChannel[float] | None = None,
    biharmonic: PerChannel[float] | None = None,
    published: bool = False,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[ImageResult]:
    """Fill in missing pixels from their surroundings.

    A variational model minimises `½ Σ (u − f)²` over the known pixels, plus `weight` times its
    regulariser. A tight-frame method shrinks the image's coefficients and restores the known
    pixels, until the holes change by less than `tol / 20` of the data's range.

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
        Variational: `"tv"`, `"huber"`, `"tgv"`, `"hessian"`. By tight frames, in 2-D: `"framelet"`,
        `"haar"`, `"haar-oriented"`, `"eed"`, `"eed-adaptive"`. The default is `"tv"` with a
        weight; without one it is `"hessian"`, but in 2-D `"eed"` on one level, with the share of
        `biharmonic` that best restores some known pixels.
    data_range
        For the tight frames, whose default thresholds are shares of it. By default the data's.
    levels, fall
        The frame's number of levels, from 1 to 4, and the factor by which the thresholds or the
        time of diffusion fall from one to the next. The defaults are 2 and `1/√2`, but the `eed`
        methods fall by 0.02.
    threshold, diagonal_threshold
        By how much `"framelet"` and the `haar` methods shrink the first level's coefficients, and
        the latter those of the diagonal band: 1/255 and 8/255 of the range by default.
    contrast, blur
        The oriented methods look for edges in the image blurred by a Gaussian of `blur` pixels, √2
        by default. For `eed`, a gradient above `contrast` is one: 4/255 of the range by default.
    biharmonic
        The share of the biharmonic fill in the holes, beside the tight frame's. It is 0 by default.
    published
        Take the published values for those settings that are left open.
    weight2, epsilon, axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`.

    Returns
    -------
    ImageResult
        Its `image` has no missing values. It is float64 for float64 data and float32 otherwise.

    See Also
    --------
    denoise : With `noise="impulse"`, it removes bad pixels that no mask marks.
    zoom : Fill in the pixels of a finer grid.

    References
    ----------
    .. [1] Shen and Chan (2002), "Mathematical models for local nontexture inpaintings", SIAM
       Journal on Applied Mathematics 62, 1019–1043.
    .. [2] Cai, Chan and Shen (2008), "A framelet-based image inpainting algorithm", Applied and
       Computational Harmonic Analysis 24, 131–149.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.inpaint([0, 1, 2, 99, 4, 5, 6], [0, 0, 0, 1, 0, 0, 0]).image.round().tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    """
    monitor, stack = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    each = levels, fall, threshold, diagonal_threshold, contrast, blur, biharmonic
    given = {k: v for k, v in zip(FrameSettings._fields, each, strict=True) if v is not None}
    published, named = _checks.flag("published", published), model is not None
    if not named and (given or published):
        owners = owners_of_settings(list(given))
        model = USUAL_FRAME if USUAL_FRAME in owners or not owners else owners[0]
    model = _read_model(model, len(stack.space), weights, weight2=weight2, epsilon=epsilon)
    seconds = read_seconds(stack, model, weight2=weight2, epsilon=epsilon)
    settings = read_settings(stack, model, given)
    if published and model not in TIGHT_FRAME_MODELS:
        raise ValueError(f"published=True belongs to the tight frames, not to model={model!r}")
    spans = stack.per_channel("data_range", data_range, _checks.positive)
    if mask is not None:
        stack = stack.without(marks := _read_mask(mask))
        if marks.all():
            raise ValueError("mask leaves no data: it must be False or 0 at the known pixels")
    output = Output(stack)
    with open_job(
        stack, monitor, backend, workers, Inpaint.footprint(stack, model=model, levels=levels)
    ) as job:
        _require_some_data(stack)
        if model in TIGHT_FRAME_MODELS:
            rest = FrameSettings() if published else TIGHT_FRAME_MODELS[model].defaults
            if not (named or given or published):
                rest = AUTOMATIC
                settings = [
                    {"biharmonic": automatic_blend(stack, c, spans[c], job)}
                    for c in range(stack.channels)
                ]
            fillers, parameters = frame_fillers(model, weights, spans, settings, rest, stack)
        else:
            fillers, parameters = _by_regulariser(MODELS[model], weights, seconds, stack, job)
        yield parameters
        for index in stack.indices():
            with monitor.part(1) as run:
                output[index] = _fill(stack.raster(index), fillers[index[0]], job, run)
    return ImageResult(output.result(), parameters, monitor.report(job.backend.name))


def _read_model(
    model: str | None, ndim: int, weights: list[float | None], **seconds: object
) -> str:
    """The default is the owner of a second parameter that was given, or one for the weights."""
    if model is None:
        given = [name for name, value in seconds.items() if value is not None]
        usual = "tv" if any(w != 0 for w in weights) else USUAL_FRAME if ndim == 2 else "hessian"
        model = owners_of(given[0], inverse_models())[0] if given else usual
    _checks.one_of("model", model, [*inverse_models(), *TIGHT_FRAME_MODELS])
    if model in TIGHT_FRAME_MODELS and ndim != 2:
        raise ValueError(
            f"model={model!r} works in 2-D, and the image is {ndim}-D: choose from "
            f"{', '.join(map(repr, inverse_models()))}, or name all but two axes Q in axes"
        )
    return model


def _read_mask(mask: ArrayLike) -> np.ndarray:
    return np.asarray(to_numpy(inspect_array("mask", mask)), bool)


def _require_some_data(stack: Stack) -> None:
    for index in stack.indices():
        if not stack.has_data(index):
            place = ", ".join(f"{letter}={at}" for letter, at in stack.position(index).items())
            raise ValueError(f"image has no data at {place}: there is nothing to fill it from")


def _by_regulariser(
    model: type[Regulariser],
    weights: list[float | None],
    seconds: list[dict[str, Any]],
    stack: Stack,
    job: Job,
) -> tuple[list[Filler], dict[str, Any]]:
    """Each channel's filler, and the parameters that give them again."""
    energies = []
    for c, weight in enumerate(weights):
        energy = with_epsilon(Energy(model, "gaussian", 0.0, **seconds[c]), stack, c)
        if weight is None:
            asked = Request(None, model, "gaussian", energy.weight2, energy.epsilon)
            weight = EnergyTuner(asked, stack, c, job).energy().weight
        energies.append(energy.weighted(weight))
    fillers = [Filler(functools.partial(fill_variationally, energy=e), e.weight) for e in energies]
    return fillers, parameters_of(energies)


def _fill(raster: Raster, filler: Filler, job: Job, run: Run) -> np.ndarray:
    if raster.complete and not filler.weight:
        return raster.values
    dtype = np.result_type(raster.values, job.result_dtype)
    raster = replace(raster, values=raster.values.astype(dtype, copy=False))
    if raster.flat:
        return constant_fill(raster, raster.low)
    u = filler.fill(raster, job, run)
    return u if filler.weight else np.where(np.isnan(raster.values), u, raster.values)
