"""Enlarging an image."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._energies.energy import Energy
from ..._energies.models import MODELS
from ..._solvers.monitor import Monitor, Progress, Run
from ..._solvers.primal_dual import pdhg
from ..._solvers.warm_starts import solve_warm_started
from ..._stacks.job import Footprint, Job, open_job
from ..._stacks.output import Output
from ..._stacks.raster import Raster
from ..._stacks.resampling import block_means, enlarged
from ..._stacks.scaled_energy import ScaledEnergy
from ..._stacks.stack import PerChannel, Stack
from ..._task_record import Arguments, SelfCheck, Stages, TiledTask
from ..._tuning.slopes import mean_slope
from ..denoise.energy_tuner import EnergyTuner
from ..denoise.request import Request
from ..halos import along_axes, regulariser_reach
from ..image_result import ImageResult
from ..model_arguments import parameters_of, read_energies, read_model, with_epsilon
from ..registry import task
from .block_problem import BlockProblem
from .factors import read_factors


class Zoom(TiledTask):
    example = "stack.tif -o isotropic.tif --factor isotropic"

    @staticmethod
    def footprint(stack: Stack, *, model: str, factor: object, **_: Any) -> Footprint:
        factors = read_factors(factor, stack)
        ndim = len({*stack.space, *(letter for letter, k in factors.items() if k > 1)})
        growth = math.prod(factors.values())
        return Footprint(growth * (read_model(model).work_arrays(ndim) + ndim + 8), growth)

    def tile_arrays(self, stack: Stack, **arguments: Any) -> float:
        """The enlarged result is too large to leave out."""
        return sum(self.footprint(stack, **arguments))

    def halo(
        self, sample: Stack, *, model: str, weight: float, factor: object, **_: Any
    ) -> dict[str, float]:
        """An old pixel's outline has many new pixels, and each adds the weight to its pull."""
        factors = read_factors(factor, sample).values()
        weight *= math.prod(factors) / max(factors)
        return along_axes(10 + regulariser_reach(sample, MODELS[model], weight), sample)

    def factors(self, stack: Stack, *, factor: object, **_: Any) -> dict[str, int]:
        return read_factors(factor, stack)

    def for_channel(self, stack: Stack, channel: int, /, *, factor: object, **_: Any) -> Arguments:
        return {"factor": list(read_factors(factor, stack).values())}

    def enlargement(self, parameters: dict[str, Any]) -> str:
        return str(parameters["sampling"])

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        return [SelfCheck((image, 2, 0.01))]


@task(Zoom)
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
) -> Stages[ImageResult]:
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

    Returns
    -------
    ImageResult
        Its `image` is `factor` times as large along each spatial axis.

    See Also
    --------
    inpaint : Fill in missing pixels on the same grid.
    deconvolve : Sharpen without enlarging.

    References
    ----------
    .. [1] Malgouyres and Guichard (2001), "Edge direction preserving image zooming: a mathematical
       and numerical analysis", SIAM Journal on Numerical Analysis 39, 1–37.

    Examples
    --------
    >>> import napari_tv as tv
    >>> tv.zoom([0, 4, 8], 2, 0, model="hessian", sampling="point").image[:5].round().tolist()
    [0.0, 2.0, 4.0, 6.0, 8.0]
    """
    monitor, stack = Monitor(tol, max_iter, progress), Stack(image, axes, spacing)
    regulariser = read_model(model)
    _checks.one_of("sampling", sampling, ("mean", "point"))
    factors = read_factors(factor, stack)
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    energies = read_energies(stack, model, "gaussian", weight2=weight2, epsilon=epsilon)
    fine = stack.repeated(factors)
    along, output = tuple(factors[letter] for letter in fine.space), Output(fine)
    finer = min(size / factors[letter] for letter, size in stack.voxel.items())
    footprint = Zoom.footprint(stack, model=model, factor=factors.values())
    with open_job(stack, monitor, backend, workers, footprint) as job:
        for c, asked in enumerate(weights):
            if asked is None:  # as for denoising, but for the many more pixels and smaller steps
                chosen = EnergyTuner(
                    Request(model=regulariser, noise="gaussian"), stack, c, job
                ).energy()
                asked = chosen.weight / math.prod(along) / finer ** min(regulariser.orders)
            energies[c] = with_epsilon(energies[c], fine, c).weighted(asked)
        parameters = parameters_of(energies) | {"sampling": sampling}
        yield parameters
        for index in fine.indices():
            with monitor.part(1) as run:
                energy = energies[index[0]].exact_if_unweighted()
                output[index] = _solve(
                    fine.raster(index, job.backend), along, sampling, energy, job, run
                )
    return ImageResult(output.result(), parameters, monitor.report(job.backend.name))


def _solve(
    raster: Raster, factors: tuple[int, ...], sampling: str, energy: Energy, job: Job, run: Run
) -> np.ndarray:
    """`raster` holds each old pixel's value in all of its block."""
    if raster.flat:
        return raster.values
    firsts = (slice(None), *(slice(None, None, k) for k in factors))
    old = raster.units.to_work(raster.filled()[firsts], job.work_dtype).astype(job.work_dtype)
    guess = enlarged(old, factors, centred=sampling == "mean")
    if sampling == "point" or max(factors) == 1:
        dtype = np.result_type(raster.values.dtype, job.work_dtype)
        samples = np.full_like(raster.values, np.nan, dtype)
        samples[firsts] = raster.values[firsts]
        scaled = ScaledEnergy(energy, replace(raster, values=samples, complete=False), job)
        problem = scaled.problem()
    else:
        excess = block_means(guess, factors) - old
        for axis, k in enumerate(factors, 1):
            excess = excess.repeat(k, axis)
        guess -= excess
        scaled = ScaledEnergy(energy, raster, job)
        distance = mean_slope(old, (1.0,) * len(factors))
        problem = BlockProblem.of(scaled.problem(), factors, energy.noise == "exact", distance)
    start = problem.start(scaled.upload(guess))
    state = solve_warm_started(lambda state: run(pdhg(state), scaled.energy_unit()), start)
    u = raster.units.from_work(raster.fetch(state.u), job.result_dtype)
    return u if raster.complete else np.where(np.isnan(raster.values), np.nan, u)
