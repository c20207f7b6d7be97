"""Deconvolution."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._solvers.blur import BLURS
from ..._solvers.deconvolution import DECONVOLVERS
from ..._solvers.monitor import Monitor, Progress
from ..._stacks.job import open_job
from ..._stacks.output import Output
from ..._stacks.sampling import sample
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._tiles.dispatch import in_tiles
from .. import footprints
from ..choices import announce
from ..denoise import ImageResult
from ..recipes import Deconvolving
from ..regularising import REGULARISERS, parameters_of, read_energies, with_epsilon
from ..slopes import smoothed
from .choosing import chosen_weight
from .psfs import read_psfs
from .solve import Deconvolver

_SAMPLED_PIXELS = {1: 2**18, 2: 2**18, 3: 2**20}


@in_tiles(Deconvolving())
def deconvolve(
    image: ArrayLike,
    psf: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    model: str = "tv",
    noise: str = "poisson",
    background: PerChannel[float] | None = 0,
    nonnegative: bool = True,
    boundary: str = "open",
    solver: str = "auto",
    weight2: PerChannel[float] | None = None,
    epsilon: PerChannel[float] | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> ImageResult:
    """Undo a known blur `K`: minimise a data term on `Ku + background`, plus a regulariser.

    By default the energy is `Σ z − f + f log(f/z) + weight Σ |∇u|`, with `z = Ku + background`.
    It has no finite duality gap, so the solve stops on an estimate and the report has no gap.

    Parameters
    ----------
    image
        An array of real numbers. Missing values are left out of the fit, and come back as NaN.
    psf
        The point spread function, on the image's spatial axes and at its voxel size, with its
        origin at `shape // 2`. It is normalised here. For one in each channel, pass a list or an
        array with a C axis. `napari_tv.psf` makes one, or prepares a measured one.
    weight
        Larger is smoother. By default it is chosen from the data's noise and spectrum.
    model, weight2, epsilon
        `"tv"`, `"huber"` or `"tgv"` for objects with edges, `"hessian"` for filaments and spots.
        See `denoise`.
    noise
        `"poisson"` for light, at any gain, or `"gaussian"`.
    background
        The value that the image would have with no object: the camera's offset and stray light.
        It is not part of the result. `None` takes the level of the image's darkest parts.
    nonnegative
        Whether the result is kept from going below zero.
    boundary
        `"open"` lets the scene continue beyond the frame, and so does not ring at the borders.
        `"reflect"` takes it to be mirrored there.
    solver
        `"pdhg"`, `"split-bregman"`, `"richardson-lucy"`, or `"auto"` for the quicker of the first
        two. For plain Richardson–Lucy, give `weight=0`, `tol=0` and a `max_iter`.
    axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> result = tv.deconvolve([0, 0, 25, 50, 25, 0, 0], [1, 2, 1], weight=1e-3)
    >>> result.image.round().tolist()
    [0.0, 0.0, 0.0, 100.0, 0.0, 0.0, 0.0]
    """
    monitor, stack = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    options = {
        "noise": _checks.choice("noise", noise, ("poisson", "gaussian")),
        "nonnegative": _checks.flag("nonnegative", nonnegative),
        "boundary": _checks.choice("boundary", boundary, BLURS),
        "solver": _checks.choice("solver", solver, ("auto", *DECONVOLVERS)),
    }
    _checks.choice("model", model, REGULARISERS)
    if solver == "richardson-lucy" and (noise != "poisson" or model == "tgv" or not nonnegative):
        raise ValueError(
            "solver='richardson-lucy' needs noise='poisson', nonnegative=True and a model other "
            "than 'tgv'; use 'pdhg', 'split-bregman' or 'auto'"
        )
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    level = _checks.not_negative if noise == "poisson" else _checks.number
    grounds = stack.per_channel("background", background, level)
    energies = read_energies(stack, model, noise, weight2=weight2, epsilon=epsilon)
    psfs = read_psfs(psf, stack, boundary, signed=noise == "gaussian")

    space = np.array(stack.frame_shape[1:])
    widening = max(math.prod((space + each.shape - 1) / space) for each in psfs)
    frames = widening * footprints.deconvolving(model, len(space))
    output, solvers, negative = Output(stack), [], 0
    with open_job(stack, monitor, backend, workers, frames) as job:
        for c, (asked, ground) in enumerate(zip(weights, grounds, strict=True)):
            if asked is None:
                crops = sample(stack, c, _SAMPLED_PIXELS[len(space)])
                asked = chosen_weight(crops, psfs[c], energies[c]) if crops else 0.0
            if ground is None:
                ground = max(_darkest(stack, c), 0 if noise == "poisson" else -math.inf)
            elif nonnegative and ground > 0 and all(f.high < ground for f in stack.frames(c)):
                _checks.warn(f"background={ground:g} is above all the data, so the result is zero")
            energies[c] = with_epsilon(energies[c], stack, c).weighted(asked)
            solvers.append(Deconvolver(psfs[c], ground, nonnegative, boundary, solver))
        options["background"] = collapse(each.background for each in solvers)
        parameters = announce(parameters_of(energies) | options)
        for index in stack.indices():
            frame = stack.frame(index)
            with monitor.part(1) as run:
                output[index] = solvers[index[0]](frame, energies[index[0]], job, run)
            if noise == "poisson" and frame.low < 0:
                negative += int(np.count_nonzero(frame.values < 0))
    if negative:
        _checks.warn(
            f"{negative} values lie below zero, which Poisson noise cannot give; they count as 0. "
            "Pass the image as it was recorded with its background, or use noise='gaussian'."
        )
    return ImageResult(output.result(), parameters, monitor.report(job.backend.name))


def _darkest(stack: Stack, channel: int) -> float:
    """The level that a hundredth of the image lies below, once its noise is smoothed away."""
    crops = sample(stack, channel)
    levels = [smoothed(crop.filled().astype(float), stack.spacing, 3).ravel() for crop in crops]
    return float(np.quantile(np.concatenate(levels), 0.01)) if crops else 0.0
