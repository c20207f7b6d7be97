"""What the user asked of `denoise` for one channel, checked. None is left to be chosen."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _checks
from ..._energies.data_terms import NOISES
from ..._energies.models import MODELS, owners_of
from ..._energies.models.total_variation import TotalVariation
from ..._energies.regulariser import Regulariser, Scheme
from ..._stacks.stack import Stack
from .denoising_solvers import SOLVERS, Solver, require_pairing, require_step


def _reach(name: str, value: Any) -> float | None:
    """`True` stays, and is to be chosen."""
    if isinstance(value, bool | np.bool_):
        return bool(value) or None
    reach = _checks.not_negative(name, value)
    return int(reach) if reach.is_integer() else reach


CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "weight": _checks.not_negative,
    "model": lambda name, value: MODELS[_checks.one_of(name, value, MODELS)],
    "noise": functools.partial(_checks.one_of, known=NOISES),
    "weight2": _checks.positive,
    "epsilon": _checks.positive,
    "beta": _checks.positive,
    "sigma": _checks.not_negative,
    "gain": _checks.positive,
    "offset": _checks.number,
    "outliers": _checks.unbounded,
    "padding": _checks.number,
    "temporal": _reach,
    "temporal_slack": _checks.positive,
    "step": _checks.positive,
}


@dataclass(frozen=True)
class Request:
    weight: float | None = None
    model: type[Regulariser] | None = None
    noise: str | None = None
    weight2: float | None = None
    epsilon: float | None = None
    beta: float | None = None
    sigma: float | None = None
    gain: float | None = None
    offset: float | None = None
    outliers: float | None = None
    padding: float | None = None
    temporal: float | None = None
    temporal_slack: float | None = None
    refine: int = 0
    solver: str = "auto"
    step: float | None = None

    @property
    def noises(self) -> tuple[str, ...]:
        """The data terms that the model and the solver can take."""
        of_model = self.model.noises if self.model else NOISES
        return tuple(noise for noise in of_model if noise in self.method.noises)

    @property
    def automatic(self) -> bool:
        """Whether the weight is to be the one that leaves the least error."""
        return self.weight is None and self.sigma is None

    @property
    def method(self) -> Solver:
        return SOLVERS[self.solver]


def read_requests(stack: Stack, refine: int, solver: str, **arguments: object) -> list[Request]:
    refine, solver = _checks.count("refine", refine, 0), _checks.one_of("solver", solver, SOLVERS)
    columns = [stack.per_channel(name, value, CHECKS[name]) for name, value in arguments.items()]
    requests = [
        _settled(Request(**dict(zip(arguments, row, strict=True)), refine=refine, solver=solver))
        for row in zip(*columns, strict=True)
    ]
    for each in requests:
        require_pairing(solver, each.model, each.noise, colour=stack.raster_shape[0] > 1)
        require_step(solver, each.model, each.step)
        if each.temporal:
            _require_movie(each, stack)
    return requests


def _require_movie(request: Request, stack: Stack) -> None:
    if stack.time is None:
        raise ValueError(
            f"temporal needs a time axis, and {stack.name} has the axes {stack.axes!r}: name one T"
        )
    if request.noise == "impulse":
        raise ValueError(
            "temporal would spread noise='impulse' over the frames: give outliers in its place"
        )
    if not request.method.scheme & (Scheme.PRIMAL_DUAL | Scheme.DUAL):
        raise ValueError(f"solver={request.solver!r} cannot handle temporal; use 'auto'")


def _settled(request: Request) -> Request:
    """Fill in what the other arguments imply, and refuse what contradicts them."""
    if request.weight is not None or request.sigma is not None:
        request = replace(
            request, model=request.model or TotalVariation, noise=request.noise or "gaussian"
        )
    if request.noise is None and (request.gain is not None or request.offset is not None):
        request = replace(request, noise="mixed")
    if request.noise is None and request.outliers not in (None, math.inf):
        request = replace(request, noise="gaussian")

    for name in ("weight2", "epsilon", "beta"):
        owners = owners_of(name, MODELS)
        implied = name != "weight2"  # that has many owners, and none is the usual one
        if request.model is None and getattr(request, name) is not None and implied:
            request = replace(request, model=MODELS[owners[0]])
        _require(request, name, "model", request.model.name if request.model else None, owners)
    if request.step is not None and request.model is None:  # what is stable depends on the model
        request = replace(request, model=TotalVariation)
    _require(request, "gain", "noise", request.noise, ["mixed"])
    _require(request, "offset", "noise", request.noise, ["poisson", "mixed"])

    model, noise = request.model, request.noise
    if model is not None and noise not in (None, *model.noises):
        raise ValueError(
            f"model={model.name!r} cannot handle noise={noise!r}; use {_either(model.noises)}"
        )
    return request


def _require(
    request: Request, name: str, owner: str, found: str | None, allowed: list[str]
) -> None:
    """Refuse the argument `name` unless `owner`, whose value is `found`, has an allowed one."""
    value = getattr(request, name)
    if value is not None and found not in allowed:
        instead = "which must then be named" if found is None else f"not to {found!r}"
        raise ValueError(f"{name}={value:g} belongs to {owner}={_either(allowed)}, {instead}")


def _either(names: list[str] | tuple[str, ...]) -> str:
    return " or ".join(map(repr, names))
