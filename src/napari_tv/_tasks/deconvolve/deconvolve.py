"""Deconvolution."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._energies.energy import Energy
from ..._energies.models.roughness import Roughness
from ..._energies.regulariser import Regulariser, Scheme
from ..._solvers.monitor import Monitor, Progress
from ..._stacks.axes import SPACE
from ..._stacks.job import Footprint, open_job
from ..._stacks.output import Output
from ..._stacks.stack import PerChannel, Stack, collapse
from ..._task_record import Arguments, ArrayArgument, Role, SelfCheck, Stages, TiledTask
from ..halos import along_axes, regulariser_reach
from ..image_result import ImageResult
from ..model_arguments import parameters_of, read_seconds, with_epsilon
from ..registry import task
from .blur import BLURS
from .deconvolution_choices import (
    Survey,
    choose_model,
    likely_model,
    read_deconvolution_model,
)
from .deconvolution_cost import footprint_of, widening
from .deconvolver import DECONVOLVERS, Deconvolver
from .psf_input import by_channel, marginal, read_psfs
from .psf_reach import cut_off_axis, is_hazy, useful_margins


class Deconvolve(TiledTask):
    example = "stack.tif -o sharp.tif --psf confocal --na 1.4 --wavelength 0.52"
    arrays = (
        ArrayArgument(
            "psf",
            Role.WHOLE,
            "A file, or one for each channel; or gaussian, widefield or confocal. By default it is "
            "computed from the optics that the image's file states.",
        ),
    )

    @staticmethod
    def footprint(stack: Stack, *, model: str | None, weight: Any, **_: Any) -> Footprint:
        """With the margins of a typical PSF."""
        return footprint_of(stack, likely_model(stack, model, weight is not None), 1.5)

    def halo(
        self, sample: Stack, *, psf: np.ndarray, model: str, weight: float, **arguments: Any
    ) -> dict[str, float]:
        """Beyond the regulariser's reach, eight of the PSF's standard deviations or two margins."""
        noise, offset, margin = (arguments[name] for name in ("noise", "offset", "margin"))
        reach = regulariser_reach(
            sample, read_deconvolution_model(model), weight, noise, offset=offset
        )
        halo, margins = along_axes(reach, sample), _read_margin(margin, sample)
        for axis, letter in enumerate(sample.voxel):
            offsets = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
            spread = math.sqrt(np.average(offsets**2, weights=marginal(np.abs(psf), axis)))
            halo[letter] += min(8 * spread, max(2 * margins[letter], 16) if margins else math.inf)
        return halo

    def for_channel(self, stack: Stack, channel: int, /, *, psf: Any, **_: Any) -> Arguments:
        psfs = by_channel(psf, stack, [letter for letter in stack.axes if letter in SPACE])
        return {"psf": psfs[channel % len(psfs)][1]}

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        arguments = image, np.ones((3, 3)), 0.01
        return [SelfCheck(arguments), SelfCheck(arguments, {"model": Roughness.name})]


@task(Deconvolve)
def deconvolve(
    image: ArrayLike,
    psf: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    model: str | None = None,
    noise: str = "poisson",
    offset: PerChannel[float] | None = None,
    background: PerChannel[float] | None = 0,
    nonnegative: bool = True,
    boundary: str = "open",
    margin: int | Iterable[int] | None = None,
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
) -> Stages[ImageResult]:
    """Undo a known blur `K`: minimise a data term on `Ku + background`, plus a regulariser.

    The energy is `Σ z − f + f log(f/z) + weight R(u)`, with `z = Ku + background`, and with `z` and
    `f` counted from the `offset`. It has no finite duality gap, so the report has none, and the
    solve stops on an estimate: under `"roughness"`, once the picture no longer changes.

    Parameters
    ----------
    image
        An array of real numbers. Missing values are left out of the fit, and come back as NaN.
    psf
        The point spread function, on the image's spatial axes and at its voxel size, with its
        origin at `shape // 2`. It is normalised here. For one in each channel, pass a list or an
        array with a C axis. `napari_tv.psf` makes one, or prepares a measured one.
    weight
        Larger is smoother. By default it is chosen from the data's noise and spectrum, and so
        are `model`, `offset` and `margin`.
    model, weight2, epsilon
        `"roughness"` for fluorescence: Good's penalty `Σ (Δ√u)²`, minimised by L-BFGS. The convex
        ones are as in `denoise`: `"tv"`, `"huber"` or `"tgv"` for objects with edges, and
        `"hessian"`. With a weight the default is `"tv"`.
    noise
        `"poisson"` for light, at any gain, or `"gaussian"`.
    offset
        The value that means no light. The result keeps it. With a weight or a `background` the
        default is 0; otherwise it is the intensity at which the measured noise would vanish.
    background
        How far above the offset the image would lie with no object. It is not part of the result.
        `None` takes the level of the image's darkest parts, or in a widefield stack, where those
        are haze, the camera's offset.
    nonnegative
        Whether the result is kept from going below the offset.
    boundary
        `"open"` lets the scene continue beyond the field of view, so the borders do not ring.
        `"reflect"` takes it to be mirrored there.
    margin
        For how many pixels the scene continues under `"open"`: one number, or one for each spatial
        axis. By default as far as the data can see, but with a weight and a convex model as far as
        the PSF reaches.
    solver
        For the convex models: `"pdhg"`, `"split-bregman"`, `"richardson-lucy"`, or `"auto"` for
        the quicker of the first two.
        For plain Richardson–Lucy, give `weight=0`, `tol=0` and a `max_iter`.
    axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`.

    Returns
    -------
    ImageResult
        Its `image` is float64 for float64 data and float32 otherwise.

    See Also
    --------
    psf.widefield, psf.confocal : Compute a PSF from the optics.
    psf.prepare : Make a measured PSF ready.
    denoise : Remove noise alone.

    References
    ----------
    .. [1] Dey and others (2006), "Richardson–Lucy algorithm with total variation regularization for
       3D confocal microscope deconvolution", Microscopy Research and Technique 69, 260–266.
    .. [2] Pock and Chambolle (2011), "Diagonal preconditioning for first order primal-dual
       algorithms in convex optimization", ICCV.
    .. [3] Goldstein and Osher (2009), "The split Bregman method for L1-regularized problems", SIAM
       Journal on Imaging Sciences 2, 323–343.
    .. [4] Good and Gaskins (1971), "Nonparametric roughness penalties for probability densities",
       Biometrika 58, 255–277.
    .. [5] Liu and Nocedal (1989), "On the limited memory BFGS method for large scale
       optimization", Mathematical Programming 45, 503–528.

    Examples
    --------
    >>> import napari_tv as tv
    >>> result = tv.deconvolve([0, 0, 25, 50, 25, 0, 0], [1, 2, 1], weight=1e-3)
    >>> result.image.round().tolist()
    [0.0, 0.0, 0.0, 100.0, 0.0, 0.0, 0.0]
    """
    monitor, stack = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    options = {
        "noise": _checks.one_of("noise", noise, ("poisson", "gaussian")),
        "nonnegative": _checks.flag("nonnegative", nonnegative),
        "boundary": _checks.one_of("boundary", boundary, BLURS),
        "solver": _checks.one_of("solver", solver, ("auto", *DECONVOLVERS)),
    }
    regulariser = read_deconvolution_model(model)
    _check_combination(regulariser, stack, **options)
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    offsets = stack.per_channel("offset", offset, _checks.number)
    level = _checks.not_negative if noise == "poisson" else _checks.number
    grounds = stack.per_channel("background", background, level)
    seconds = read_seconds(stack, regulariser.name, weight2=weight2, epsilon=epsilon)
    psfs = read_psfs(psf, stack, boundary, signed=noise == "gaussian")
    _warn_if_cut_off(psfs, stack)

    automatic = all(each is None for each in weights)
    surveys = [Survey(stack, c, own) for c, own in enumerate(psfs)]
    if model is None and automatic and nonnegative and solver == "auto":
        stack.require_data()
        regulariser = choose_model(surveys)
    margins = _read_margin(margin, stack)
    by_root = Scheme.QUASI_NEWTON in regulariser.schemes
    if margins and solver == "split-bregman":
        raise ValueError("solver='split-bregman' takes no margin; use 'pdhg' or 'auto'")
    limited = by_root or (automatic and solver != "split-bregman" and any(map(is_hazy, psfs)))
    if limited and not margins and boundary == "open":
        deepest = np.max([useful_margins(each) for each in psfs], axis=0).tolist()
        margins = dict.fromkeys(stack.voxel, 0) | dict(zip(stack.space, deepest, strict=True))
    most = tuple(margins[letter] for letter in stack.space) if margins else None

    footprint = footprint_of(stack, regulariser, max(widening(stack, p.shape, most) for p in psfs))
    output, energies, solvers, below = Output(stack), [], [], 0
    with open_job(stack, monitor, backend, workers, footprint) as job:
        for c, (asked, zero, ground) in enumerate(zip(weights, offsets, grounds, strict=True)):
            survey = surveys.pop(0)  # its samples are freed before the solve
            if zero is None:
                zero = survey.offset() if asked is None and ground == 0 else 0.0
            if ground is None:
                ground = survey.background(zero, noise)
            elif nonnegative:
                _warn_if_above_the_data(stack, c, zero, ground)
            energy = with_epsilon(
                Energy(regulariser, noise, 0, offset=zero, **seconds[c]), stack, c
            )
            energies.append(
                energy.weighted(survey.weight(energy, ground) if asked is None else asked)
            )
            solvers.append(Deconvolver(psfs[c], ground, nonnegative, boundary, solver, most))
            del survey
        options["background"] = collapse(each.background for each in solvers)
        parameters = parameters_of(energies) | parameters_of(energies, ["offset"]) | options
        parameters |= {"margin": list(margins.values())} if margins else {}
        yield parameters
        for index in stack.indices():
            raster, energy = stack.raster(index, job.backend), energies[index[0]]
            with monitor.part(1) as run:
                output[index] = solvers[index[0]](raster, energy, job, run)
            if noise == "poisson" and not energy.offset and raster.low < 0:
                below += int(np.count_nonzero(raster.values < 0))
    if below:
        _checks.warn(
            f"{below} values lie below zero, which Poisson noise cannot give; they count as 0. "
            "Pass the image as it was recorded with its background, or use noise='gaussian'."
        )
    return ImageResult(output.result(), parameters, monitor.report(job.backend.name))


def _read_margin(margin: Any, stack: Stack) -> dict[str, int]:
    """By the letter of each spatial axis, in the array's order. Empty for `None`."""
    if margin is None:
        return {}
    sizes = list(margin) if np.iterable(margin) else [margin] * len(stack.voxel)
    if len(sizes) != len(stack.voxel):
        raise ValueError(
            f"margin={margin!r} must be one number, or one for each of {''.join(stack.voxel)}"
        )
    return {a: _checks.count("margin", n, 0) for a, n in zip(stack.voxel, sizes, strict=True)}


def _check_combination(model: type[Regulariser], stack: Stack, **options: Any) -> None:
    solver, noise, nonnegative = (options[name] for name in ("solver", "noise", "nonnegative"))
    if Scheme.QUASI_NEWTON in model.schemes and (solver != "auto" or not nonnegative):
        raise ValueError(
            f"model={model.name!r} works on the root of the light, with a solver of its own, so it "
            "needs nonnegative=True and solver='auto'"
        )
    has_extras = model.extras(len(stack.space)) > 0
    if solver == "richardson-lucy" and (noise != "poisson" or has_extras or not nonnegative):
        raise ValueError(
            "solver='richardson-lucy' needs noise='poisson', nonnegative=True and a model without "
            "further unknowns, which 'tgv' has; use 'pdhg', 'split-bregman' or 'auto'"
        )


def _warn_if_cut_off(psfs: list[np.ndarray], stack: Stack) -> None:
    for psf in psfs:
        if (axis := cut_off_axis(psf, stack.raster_shape[1:])) is not None:
            letter, size = stack.space[axis], stack.raster_shape[1 + axis]
            remedy = f"psf.widefield(depth={size}) computes one" if is_hazy(psf) else "pass one"
            _checks.warn(
                f"psf is cut off along {letter} while it still holds light: it has "
                f"{psf.shape[axis]} pixels there and the image {size}, so some of the blur will "
                f"stay. It should reach further; {remedy}."
            )
            return


def _warn_if_above_the_data(stack: Stack, channel: int, offset: float, background: float) -> None:
    level = offset + background
    if level > 0 and all(raster.high < level for raster in stack.stored_rasters(channel)):
        given = {"offset": offset, "background": background}
        words = " plus ".join(f"{name}={value:g}" for name, value in given.items() if value)
        _checks.warn(f"{words} is above all the data, so the result is {offset or 'zero'}")
