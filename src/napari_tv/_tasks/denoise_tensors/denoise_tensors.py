"""Denoising fields of symmetric matrices."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._energies.models import owners_of
from ..._energies.models.infimal_convolution import InfimalConvolution
from ..._energies.models.operator_tv import OperatorTv
from ..._energies.models.total_variation import TotalVariation
from ..._energies.regulariser import Regulariser
from ..._solvers.monitor import Monitor, Progress
from ..._stacks.arrays import inspect_array, like, on_gpu, to_numpy
from ..._stacks.axes import SPACE, parse_axes
from ..._stacks.job import Footprint, backend_beside, open_job
from ..._stacks.memory import require_memory
from ..._stacks.stack import PerChannel, Stack
from ..._task_record import SelfCheck, Stages, Task
from ..denoise.denoise import footprint_of
from ..denoise.energy_tuner import EnergyTuner
from ..denoise.request import Request
from ..denoise.restore_stack import restore_stack
from ..image_result import ImageResult
from ..model_arguments import parameters_of
from ..registry import task
from .eigenvalues import keep_range
from .packing import entries_of, matrices_of

TENSOR_MODELS: dict[str, type[Regulariser]] = {
    "component": TotalVariation,
    "infconv": InfimalConvolution,
    "operator": OperatorTv,
}
"""Each is a model of `denoise` on an image whose colour samples are the matrix's entries."""


class DenoiseTensors(Task):
    example = "field.npy -o smooth.npy --weight 0.3"
    matrix_axes = 2
    in_viewer = False

    @staticmethod
    def footprint(stack: Stack, *, model: str, **_: Any) -> Footprint:
        """For the stack whose colour samples are the matrices' entries."""
        return footprint_of([Request(model=TENSOR_MODELS[model], noise="gaussian")], stack)

    def self_checks(self, image: np.ndarray, movie: np.ndarray) -> Iterable[SelfCheck]:
        field = np.dstack([image, image[::-1], image[::-1], image[:, ::-1]]).reshape(
            *image.shape, 2, 2
        )
        return [SelfCheck((field, 0.3), {"model": model}) for model in TENSOR_MODELS]


@task(DenoiseTensors)
def denoise_tensors(
    field: ArrayLike,
    weight: PerChannel[float] | None = None,
    *,
    model: str = "component",
    weight2: PerChannel[float] | None = None,
    axes: str | None = None,
    spacing: Iterable[float] | None = None,
    tol: float = 1e-3,
    max_iter: int | None = None,
    backend: str = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Stages[ImageResult]:
    """Denoise diffusion or structure tensors: minimise `½ Σ ‖U − F‖²` plus a regulariser.

    Parameters
    ----------
    field
        Symmetric 2×2 or 3×3 matrices, of shape `(*space, m, m)`. A matrix with a NaN is missing.
    weight
        Larger is smoother. If left out, it is chosen to leave the least error.
    model
        `"component"` is total variation in the Frobenius norm; it keeps eigenvalues within the
        data's range, and so keeps matrices positive definite. `"infconv"` also keeps gradual
        changes. `"operator"` is `weight Σ trace sqrt(Σ_a (D_a U)²)`, which respects the matrices'
        structure but may make them indefinite.
    weight2
        For `"infconv"`, the weight of second derivatives: twice `weight` by default.
    axes
        As for `denoise`, but without the two axes of the matrices.
    spacing, tol, max_iter, backend, workers, progress
        As for `denoise`.

    Returns
    -------
    ImageResult
        Its `image` is the denoised field, of the same shape.

    See Also
    --------
    denoise : For grey and colour images.

    References
    ----------
    .. [1] Setzer, Steidl, Popilka and Burgeth, "Variational methods for denoising matrix fields".

    Examples
    --------
    >>> import numpy as np
    >>> import napari_tv as tv
    >>> field = np.array([np.diag([1.0, 1.0]), np.diag([5.0, 1.0])])
    >>> tv.denoise_tensors(field, 1, tol=1e-6).image[:, 0, 0].round(1).tolist()
    [2.0, 4.0]
    """
    monitor = Monitor(tol, max_iter, progress)
    regulariser = TENSOR_MODELS[_checks.one_of("model", model, TENSOR_MODELS)]
    if weight2 is not None and model not in (owners := owners_of("weight2", TENSOR_MODELS)):
        raise ValueError(f"weight2={weight2!r} belongs to model={owners[0]!r}, not to {model!r}")
    field = inspect_array("field", field)
    shape = np.shape(field)
    if len(shape) < 3 or shape[-2:] not in ((2, 2), (3, 3)):
        raise ValueError(f"field must have shape (*space, 2, 2) or (*space, 3, 3), not {shape}")
    letters = parse_axes(
        SPACE[2 - len(shape) :] if axes is None and len(shape) <= 5 else axes, shape[:-2]
    )
    if "S" in letters:
        raise ValueError(f"axes={axes!r} has colour samples, which a field cannot have: use C")
    require_memory(3 * 8 * math.prod(shape), shape)

    data = field if on_gpu(field) and backend != "cpu" else to_numpy(field)
    with backend_beside(data, workers) as near:
        stack = Stack(entries_of(data, near), letters + "S", spacing, "field")
    weights = stack.per_channel("weight", weight, _checks.not_negative)
    pairs = zip(weights, stack.per_channel("weight2", weight2, _checks.positive), strict=True)
    requests = [Request(first, regulariser, "gaussian", second) for first, second in pairs]
    footprint = DenoiseTensors.footprint(stack, model=model)
    with open_job(stack, monitor, backend, workers, footprint) as job:
        energies = [EnergyTuner(asked, stack, c, job).energy() for c, asked in enumerate(requests)]
        parameters = parameters_of(energies, ("weight", "weight2")) | {"model": model}
        yield parameters
        entries = restore_stack(stack, requests, energies, job)
    with backend_beside(data, workers) as near:
        for index in stack.indices() if regulariser.keeps_range else ():
            keep_range(stack.arrange(entries)[index], near.hold(stack.stored(index)), near)
        result = like(field, matrices_of(entries, near))
    return ImageResult(result, parameters, monitor.report(job.backend.name))
