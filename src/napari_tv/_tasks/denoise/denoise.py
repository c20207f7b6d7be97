"""Denoising."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._energies.energy import Energy
from ..._energies.models import MODELS
from ..._solvers.monitor import Monitor, Progress
from ..._stacks.arrays import inspect_array
from ..._stacks.job import Footprint, open_job
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._task_record import SelfCheck, Stages, TiledTask
from ..halos import along_axes, regulariser_reach
from ..image_result import ImageResult
from ..model_arguments import parameters_of
from ..registry import task
from .denoising_solvers import SOLVERS
from .energy_tuner import CANDIDATES
from .harmless_choice import choose_harmlessly
from .request import CHECKS, Request, read_requests
from .restore_stack import restore_stack
from .temporal_choice import most_reach, with_reach

_FUSION_ARRAYS = 40  # most of them for the flow between two frames
_FLOW_HALO = 24  # pixels


class Denoise(TiledTask):
    example = "cells.tif -o clean.tif --weight 12"

    @staticmethod
    def footprint(stack: Stack, *, refine: int, solver: str, **arguments: Any) -> Footprint:
        asked = {name: arguments[name] for name in CHECKS}
        return footprint_of(read_requests(stack, refine, solver, **asked), stack)

    def halo(
        self, sample: Stack, *, model: str, weight: float, refine: int, **arguments: Any
    ) -> dict[str, float]:
        noise = arguments["noise"], arguments["gain"], arguments["offset"]
        reach = regulariser_reach(sample, MODELS[model], weight * (1 + refine), *noise)
        return along_axes(reach + _FLOW_HALO * bool(arguments.get("temporal")), sample)

    def frames_around(self, *, temporal: Any, **_: Any) -> int:
        return most_reach(temporal)

    def axes(self, image: Any, axes: str | None, **arguments: Any) -> str | None:
        if not self.frames_around(**arguments):
            return axes
        if axes is None:
            shape = inspect_array("image", image).shape
            return "TYX" if len(shape) == 3 and shape[-1] > 4 else None
        lone = isinstance(axes, str) and "T" not in axes.upper() and axes.upper().count("Q") == 1
        return axes.upper().replace("Q", "T") if lone else axes

    def obstacle(self, *, solver: str, **_: Any) -> str:
        return f"solver={solver!r}" * SOLVERS[_checks.one_of("solver", solver, SOLVERS)].newton

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        checks = [SelfCheck((image, 0.05), {"model": model}) for model in MODELS]
        return [*checks, SelfCheck((movie, 0.05), {"temporal": 1, "outliers": 0.5})]


@task(Denoise)
def denoise(
    image: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    model: PerChannel[str] | None = None,
    noise: PerChannel[str] | None = None,
    solver: str = "auto",
    step: PerChannel[float] | None = None,
    weight2: PerChannel[float] | None = None,
    epsilon: PerChannel[float] | None = None,
    beta: PerChannel[float] | None = None,
    sigma: PerChannel[float] | None = None,
    gain: PerChannel[float] | None = None,
    offset: PerChannel[float] | None = None,
    outliers: PerChannel[float] | None = None,
    padding: PerChannel[float] | None = None,
    temporal: PerChannel[bool | float] = False,
    temporal_slack: PerChannel[float] | None = None,
    refine: int = 0,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[ImageResult]:
    """Remove noise: find the `u` that minimises a data term plus a regulariser.

    Given only an image, it picks the data term, the regulariser and the weight that should leave
    the least error, and `parameters` tells which. Given a weight, the energy is by default
    `½ Σ (u − f)² + weight Σ |∇u|` for the image `f`, the model of Rudin, Osher and Fatemi.
    Nothing is rescaled: weight and result are in the image's units. The model, the noise and
    their numbers may each be one value, or one for each channel.

    Parameters
    ----------
    image
        An array of real numbers. NaN, infinite and masked values are missing data: they do not
        affect their neighbours, and come back as NaN.
    weight
        Larger is smoother.
    model
        The regulariser. For sharp edges: `"tv"`, `"haar-tv"`, `"anisotropic"`, `"haar"`. For edges
        and slopes: `"tv-hessian"`, `"huber"`, `"tgv"`, `"infconv"`, `"tv-stokes"`. For smooth
        structure: `"hessian"`, `"llt"`, `"gradient-fit"`, `"tikhonov"`. For study, two that are
        not convex: `"lot"` and `"perona-malik"`, a diffusion whose time is the weight.
    noise
        The data term: `"gaussian"`, `"mixed"` for a camera's shot and read noise, `"poisson"` for
        photon counts, or `"impulse"` for outliers such as hot pixels. With `"mixed"`, weights
        apply to the image after its noise has been given a variance of 1.
    solver
        `"auto"` is the fastest. For study, the first-order methods are `"pdhg"`, `"zhu-chan"`,
        `"projected-gradient"`, `"chambolle"`, `"fista"`, `"nesterov"`, `"split-bregman"` and
        `"gradient-descent"`; Newton's family, for grey images, is `"lagged-diffusivity"`,
        `"newton"`, `"cgm"`, `"hintermueller-stadler"`, `"pdas"` and `"ng"`. All solve `"tv"`.
    step
        Fixes the step `τ` of a first-order solver or of `"perona-malik"`, or the penalty of
        `"split-bregman"` or `"pdas"`. Too long a step does not converge.
    weight2
        For `"tgv"` and `"infconv"`, the weight of second derivatives: twice `weight` by default,
        and 1.25 times for `"tv-hessian"`. For `"tv-stokes"` and `"lot"`, that of smoothing the
        gradient's field: it is chosen with the weight, or else is 0.75 times that, and 1.5.
    epsilon
        For `"huber"` and `"perona-malik"`: gradients below it count as slopes, and those above as
        edges. Given alone, it selects `"huber"`.
    beta
        For `"gradient-fit"`: how closely the gradient follows the data's, 0.8 by default.
    sigma
        The noise's standard deviation. With no weight, as much as this is removed.
    gain, offset
        For `"mixed"`, the noise's variance is `gain * (intensity - offset)`; both are estimated if
        left out. For `"poisson"`, `offset` is the value that means no light, 0 by default.
    outliers
        A lone pixel that lies this far beyond its neighbours is hot or dead, and first gets their
        median. It is in the image's units, but in standard deviations under `"mixed"`. It is chosen
        together with the noise; `inf` keeps every pixel.
    padding
        Areas that are wholly of this value are no part of the scene: they come back as they are,
        and do not affect their neighbours. It is chosen together with the weight.
    temporal
        `True` lets each frame of a movie draw on its neighbours along `T`, as far as the data
        supports, and less where things move. A number is how many frames to each side it may use.
        With no `axes`, an array of three axes then is `TYX`.
    temporal_slack
        How much more than white noise would explain two frames may differ, and still be averaged.
        Larger is bolder. It is chosen above 1 for correlated noise, and for a still scene.
    refine
        The number of further solves that give back lost contrast, and with it some noise.
    axes
        A letter for each axis. `Z`, `Y` and `X` are smoothed along; `S` holds colour samples,
        which share their edges; `C`, `T` and all others are solved one by one. The default is
        `X`, `YX` or `ZYX`, or `YXS` if the last of three axes has size 3 or 4.
    spacing
        The voxel size along each of `Z`, `Y` and `X`, in the array's order. Only ratios count.
    tol, max_iter
        Stop once the energy is proved to be within the share `tol` of its minimum, or with a
        warning after `max_iter` iterations (50,000 by default). `tol=0` runs all of them.
    backend, workers
        `"auto"`, `"cpu"` or `"gpu"`, and the number of CPU threads, which never changes the result.
    progress
        Called several times a second as `progress(done, gap)`, with `done` from 0 to 1. If it
        raises `StopIteration`, the result so far is returned.

    Returns
    -------
    ImageResult
        Its `image` is float64 for float64 data and float32 otherwise.

    See Also
    --------
    estimate_noise : Measure the noise without removing it.
    deconvolve : Also undo a known blur.
    denoise_tensors : For fields of matrices.

    References
    ----------
    .. [1] Rudin, Osher and Fatemi (1992), "Nonlinear total variation based noise removal
       algorithms", Physica D 60, 259–268.
    .. [2] Chambolle and Pock (2011), "A first-order primal-dual algorithm for convex problems with
       applications to imaging", Journal of Mathematical Imaging and Vision 40, 120–145.
    .. [3] Ramani, Blu and Unser (2008), "Monte-Carlo SURE: a black-box optimization of
       regularization parameters for general denoising algorithms", IEEE Transactions on Image
       Processing 17.

    Examples
    --------
    >>> import napari_tv as tv
    >>> result = tv.denoise([0, 0, 10, 10], weight=2, tol=1e-5)
    >>> result.image.round(1).tolist()
    [1.0, 1.0, 9.0, 9.0]
    >>> result.report.converged
    True
    """
    monitor = Monitor(tol, max_iter, progress)
    stack = Stack(image, axes, spacing)
    requests = read_requests(
        stack,
        refine,
        solver,
        weight=weight,
        model=model,
        noise=noise,
        weight2=weight2,
        epsilon=epsilon,
        beta=beta,
        sigma=sigma,
        gain=gain,
        offset=offset,
        outliers=outliers,
        padding=padding,
        temporal=temporal,
        temporal_slack=temporal_slack,
        step=step,
    )
    result, parameters, used = yield from denoise_stack(stack, requests, monitor, backend, workers)
    return ImageResult(result, parameters, monitor.report(used))


def denoise_stack(
    stack: Stack, requests: list[Request], monitor: Monitor, backend: str, workers: int | None
) -> Stages[tuple[Any, dict[str, Any], str]]:
    """Stages that end in the image, its parameters, and the name of the backend that was used."""
    footprint, precise = footprint_of(requests, stack), requests[0].method.newton
    with open_job(stack, monitor, backend, workers, footprint, precise=precise) as job:
        choices = [choose_harmlessly(asked, stack, c, job) for c, asked in enumerate(requests)]
        energies = [
            with_reach(choice.energy, requests[c], stack, c, job)
            for c, choice in enumerate(choices)
        ]
        names = [field.name for field in dataclasses.fields(Energy)]
        parameters = parameters_of(energies, names) | {"solver": requests[0].solver}
        if (step := collapse(each.step for each in requests)) is not None:
            parameters["step"] = step
        yield parameters
        result = restore_stack(stack, requests, energies, job, [each.light for each in choices])
        return result, parameters, job.backend.name


def footprint_of(requests: list[Request], stack: Stack) -> Footprint:
    """That of the channel and the candidate model that need the most."""

    def arrays(asked: Request) -> int:
        models = [asked.model] if asked.model else CANDIDATES
        own = max(each.work_arrays(len(stack.space), 1 + asked.method.fields) for each in models)
        if any(each.gradient_smoother for each in models):  # the first step has a larger dual field
            own = max(own, len(stack.space) * (len(stack.space) + 1))
        plain = asked.noise == "gaussian" and not asked.refine and models[0].keeps_range
        frames = 2 * most_reach(asked.temporal) + 2  # each with its flow
        window = frames * (2 + len(stack.space)) + _FUSION_ARRAYS if asked.temporal else 0
        return own + (3 if plain else 8) + window

    return Footprint(max(map(arrays, requests)))
