"""Denoising."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._solvers.monitor import Monitor, Progress
from .._solvers.report import Report
from .._stacks.frame import Frame
from .._stacks.job import Job, open_job
from .._stacks.sampling import sample
from .._stacks.stack import Index, PerChannel, Stack, collapse
from .discrepancy import choose_weight
from .energy import MODELS, NOISES, SOLVERS, Energy
from .noise_level import noise_level

_SAMPLE_PIXELS = 512 * 512


@dataclass(frozen=True, eq=False)
class ImageResult:
    """A restored `image`, the `parameters` that reproduce it, and a `report` on the solve."""

    image: Any
    parameters: dict[str, Any]
    report: Report


def denoise(
    image: ArrayLike,
    weight: PerChannel | None = None,
    *,
    model: str | None = None,
    noise: str | None = None,
    solver: str = "auto",
    epsilon: PerChannel | None = None,
    sigma: PerChannel | None = None,
    offset: PerChannel | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> ImageResult:
    """Remove noise: find the `u` that minimises a data term plus a regulariser.

    With the defaults that is `½ Σ (u − f)² + weight Σ |∇u|` for the image `f`, the model of
    Rudin, Osher and Fatemi. Nothing is rescaled: weight and result are in the image's units.

    Parameters
    ----------
    image
        An array of real numbers. NaN, infinite and masked values are missing data: they do not
        affect their neighbours, and come back as NaN.
    weight
        Larger is smoother. If left out, it is chosen so that what is removed is as large as the
        noise. Like `epsilon`, `sigma` and `offset`, it may be one number for each channel.
    model
        The regulariser. `"tv"` (the default) keeps edges; `"anisotropic"` prefers them along the
        axes; `"huber"` also keeps gentle slopes; `"tikhonov"` blurs.
    noise
        The data term: `"gaussian"` (the default), `"impulse"` for outliers such as hot pixels,
        or `"poisson"` for photon counts.
    solver
        `"pdhg"`, `"zhu-chan"` (Gaussian noise and no missing pixels), or `"auto"` for the faster.
    epsilon
        For `"huber"`: gradients below it count as slopes and those above as edges.
    sigma
        The noise's standard deviation, for choosing the weight. Estimated if left out.
    offset
        For `"poisson"`: the value that means no light, 0 by default. Lower values count as it.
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
    model = _checks.choice("model", "tv" if model is None else model, MODELS)
    noise = _checks.choice("noise", "gaussian" if noise is None else noise, NOISES)
    _checks.choice("solver", solver, ("auto", *SOLVERS))
    if solver == "zhu-chan" and noise != "gaussian":
        raise ValueError(f"solver='zhu-chan' cannot handle noise={noise!r}; use 'pdhg' or 'auto'")
    if epsilon is not None and model != "huber":
        raise ValueError(f"epsilon={epsilon!r} belongs to model='huber', not to {model!r}")
    if offset is not None and noise != "poisson":
        raise ValueError(f"offset={offset!r} belongs to noise='poisson', not to {noise!r}")
    given = list(
        zip(
            stack.per_channel("weight", weight, "not negative"),
            stack.per_channel("epsilon", epsilon, "positive"),
            stack.per_channel("sigma", sigma, "not negative"),
            stack.per_channel("offset", offset, "any"),
            strict=True,
        )
    )

    with open_job(stack, monitor, backend, workers, work_frames=len(stack.spacing) + 3) as job:
        energies = [_settle(stack, c, job, model, noise, *each) for c, each in enumerate(given)]
        raised = sum(_solve(stack, i, energies[i[0]], solver, job) for i in stack.indices())
    if raised:
        warnings.warn(
            f"{raised} values lie below the offset, which Poisson noise cannot give. They count "
            "as zero light: the offset itself. For data with negative values use noise='gaussian'.",
            stacklevel=2,
        )

    parameters: dict[str, Any] = {"model": model, "noise": noise, "solver": solver}
    for name, used in (
        ("weight", True),
        ("epsilon", model == "huber"),
        ("offset", noise == "poisson"),
    ):
        if used:
            parameters[name] = collapse(getattr(energy, name) for energy in energies)
    return ImageResult(stack.result(), parameters, monitor.report(job.backend.name))


def _settle(
    stack: Stack,
    channel: int,
    job: Job,
    model: str,
    noise: str,
    weight: float | None,
    epsilon: float | None,
    sigma: float | None,
    offset: float | None,
) -> Energy:
    """One channel's energy, with what was left open chosen from a sample of its frames."""
    energy = Energy(model, noise, weight or 0.0, epsilon or 0.0, offset or 0.0)
    needs_epsilon = model == "huber" and epsilon is None
    if weight is not None and not needs_epsilon:
        return energy
    admitted = map(energy.admit, sample(stack, channel, _SAMPLE_PIXELS))
    crops = [crop for crop in admitted if not crop.flat]
    if needs_epsilon:
        span = max((crop.high - crop.low for crop in crops), default=1.0)
        level = sigma or noise_level(crop.values for crop in crops) or span / 100
        energy = replace(energy, epsilon=level / 4)
    if weight is None:
        energy = replace(energy, weight=choose_weight(energy, crops, sigma, job))
    return energy


def _solve(stack: Stack, index: Index, energy: Energy, solver: str, job: Job) -> int:
    """Write one frame's result, and count the values that had to be raised to the offset."""
    original = stack.frame(index)
    frame = energy.admit(original)
    if energy.weight == 0 or frame.flat:
        job.monitor.solved_already()
        stack.output(index)[...] = frame.values
    else:
        work = _minimiser(frame, energy, solver, job)
        frame.units.from_work(work, output := stack.output(index))
        if not frame.complete:
            output[np.isnan(frame.values)] = np.nan
    return 0 if frame is original else int(np.count_nonzero(original.values < energy.offset))


def _minimiser(frame: Frame, energy: Energy, solver: str, job: Job) -> np.ndarray:
    steps = energy.steps(frame, job, solver)
    return job.backend.download(job.monitor.solve(steps, energy.unit(frame)).u)
