"""Enlarging an image."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._solvers.blocks import BlockProblem
from .._solvers.monitor import Monitor, Progress, Run
from .._solvers.primal_dual import pdhg
from .._stacks.factors import read_factors
from .._stacks.frame import Frame
from .._stacks.job import Job, open_job
from .._stacks.output import Output
from .._stacks.resampling import block_means, enlarged
from .._stacks.stack import PerChannel, Stack
from .._tiles.dispatch import in_tiles
from . import footprints
from .choices import announce
from .choosing.chooser import Chooser
from .denoise import ImageResult
from .energy import Energy
from .posing import Posing
from .recipes import Zooming
from .regularising import REGULARISERS, parameters_of, read_energies, with_epsilon
from .request import Request
from .slopes import mean_slope
from .warm import warmly


@in_tiles(Zooming())
def zoom(
    image: ArrayLike,
    factor: int | Iterable[int] | str,
    weight: PerChannel[float] | None = None,
    *,
    model: str = "tv",
    sampling: str = "mean",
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
    """Enlarge an image and keep its edges sharp.

    The energy is `½ Σ (Au − f)² + weight Σ |∇u|`, where `A` takes each block of new pixels to the
    old pixel that it replaces. The new voxel size is `spacing / factor`.

    Parameters
    ----------
    image
        An array of real numbers. A missing value comes back as a block of NaN.
    factor
        A whole number, or one for each of `Z`, `Y` and `X` in the array's order. `"isotropic"`
        takes those that bring each axis nearest to the finest one's spacing.
    weight
        Larger is smoother. By default it is chosen so as to remove the noise. At zero, `Au = f`
        holds exactly, and the regulariser alone is minimised, with a weight of 1.
    model, weight2, epsilon
        `"tv"`, `"huber"`, `"tgv"` or `"hessian"`; see `denoise`.
    sampling
        `"mean"` if a pixel gathered the light of its whole area, as a camera's does. `"point"` if
        it is a sample, as a thin slice is: it is then the first pixel of its block.
    axes, spacing, tol, max_iter, backend, workers, progress
        As for `denoise`.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.zoom([0, 4, 8], 2, 0, model="hessian", sampling="point").image[:5].round().tolist()
    [0.0, 2.0, 4.0, 6.0, 8.0]
    """
    monitor, stack = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    _checks.choice("model", model, REGULARISERS)
    _checks.choice("sampling", sampling, ("mean", "point"))
    factors = read_factors(factor, stack)
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    energies = read_energies(stack, model, "gaussian", weight2=weight2, epsilon=epsilon)
    fine = stack.repeated(factors)
    along, output = tuple(factors[letter] for letter in fine.space), Output(fine)
    finer = min(size / factors[letter] for letter, size in stack.voxel.items())
    with open_job(fine, monitor, backend, workers, footprints.zooming(model, len(along))) as job:
        for c, asked in enumerate(weights):
            if asked is None:  # as for denoising, but for the many more pixels and smaller steps
                chosen = Chooser(Request(model=model, noise="gaussian"), stack, c, job).energy()
                asked = chosen.weight / math.prod(along) / finer ** (1 + (model == "hessian"))
            energies[c] = with_epsilon(energies[c], fine, c).weighted(asked)
        parameters = announce(parameters_of(energies) | {"sampling": sampling})
        for index in fine.indices():
            with monitor.part(1) as run:
                energy = energies[index[0]].posed()
                output[index] = _solve(fine.frame(index), along, sampling, energy, job, run)
    return ImageResult(output.result(), parameters, monitor.report(job.backend.name))


def _solve(
    frame: Frame, factors: tuple[int, ...], sampling: str, energy: Energy, job: Job, run: Run
) -> np.ndarray:
    """`frame` holds each old pixel's value in all of its block."""
    if frame.flat:
        return frame.values
    firsts = (slice(None), *(slice(None, None, k) for k in factors))
    old = frame.units.to_work(frame.filled()[firsts], job.work_dtype).astype(job.work_dtype)
    guess = enlarged(old, factors, centred=sampling == "mean")
    if sampling == "point" or max(factors) == 1:
        samples = np.full(frame.values.shape, np.nan, np.result_type(frame.values, job.work_dtype))
        samples[firsts] = frame.values[firsts]
        posing = Posing(energy, replace(frame, values=samples, complete=False), job)
        problem = posing.problem()
    else:
        excess = block_means(guess, factors) - old
        for axis, k in enumerate(factors, 1):
            excess = excess.repeat(k, axis)
        guess -= excess
        posing = Posing(energy, frame, job)
        distance = mean_slope(old, (1.0,) * len(factors))
        problem = BlockProblem.of(posing.problem(), factors, energy.noise == "exact", distance)
    start = problem.start(posing.upload(guess))
    state = warmly(lambda state: run(pdhg(state), posing.energy_unit()), start)
    u = frame.units.from_work(job.backend.download(state.u), job.result_dtype)
    return u if frame.complete else np.where(np.isnan(frame.values), np.nan, u)
