"""The solvers of `denoise`, and what each can take."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

from .._solvers.denoising import dual, primal_dual_newton, smoothed
from .._solvers.denoising.fastest import fastest
from .._solvers.denoising.linear import factor_bytes
from .._solvers.denoising.ng import ng
from .._solvers.denoising.split_bregman import split_bregman
from .._solvers.iterate import Steps
from .._solvers.primal_dual import chambolle_pock, zhu_chan
from .._solvers.problem import State
from .._stacks.job import Job
from .._stacks.memory import fits
from .energy import ALL_MODELS, NOISES, QUADRATIC_NOISES

_LARGEST_FACTORS = 2_000_000_000  # bytes; beyond this, conjugate gradients are quicker too

_ANY = tuple(ALL_MODELS)
_NO_EXTRAS = tuple(name for name, model in ALL_MODELS.items() if not model.regulariser.extras(2))
_DIAGONAL = ("tv", "anisotropic", "huber", "tikhonov", "hessian", "infconv", "haar", "haar-tv")


class Method(NamedTuple):
    steps: Callable[..., Steps[State]]
    models: tuple[str, ...] = ("tv",)
    noises: tuple[str, ...] = QUADRATIC_NOISES
    fields: int = 0
    """How many more arrays like `p` it holds, at most."""
    newton: bool = False
    """Whether it solves linear systems, for which it needs float64 and a grey image."""
    system: Callable[[int], tuple[int, int]] | None = None
    """If it can factorise them: their unknowns at a pixel and their reach, by dimension."""

    @property
    def takes_missing(self) -> bool:
        return self.noises == NOISES

    def start(self, state: State, job: Job) -> Steps[State]:
        if self.system is None:
            return self.steps(state)
        grid = state.problem.grid
        size = factor_bytes(grid, *self.system(len(grid.shape)))
        direct = job.backend.name == "cpu" and size <= _LARGEST_FACTORS and fits(size)
        return self.steps(state, direct)


_newton = functools.partial(Method, fields=8, newton=True, system=lambda ndim: (1, 1))

METHODS = {
    "auto": Method(fastest, _ANY, NOISES),
    "pdhg": Method(chambolle_pock, _ANY, NOISES, 1),
    "zhu-chan": Method(zhu_chan, _NO_EXTRAS),
    "projected-gradient": Method(dual.projected_gradient, _NO_EXTRAS),
    "chambolle": Method(dual.chambolle),
    "fista": Method(dual.fista, _NO_EXTRAS, fields=1),
    "nesterov": Method(dual.nesterov, _NO_EXTRAS, fields=3),
    "split-bregman": Method(split_bregman, _DIAGONAL, NOISES, 5),
    "gradient-descent": Method(smoothed.gradient_descent, fields=1),
    "lagged-diffusivity": _newton(smoothed.lagged_diffusivity, system=None),
    "newton": _newton(smoothed.newton),
    "cgm": _newton(primal_dual_newton.cgm),
    "hintermueller-stadler": _newton(primal_dual_newton.hintermueller_stadler, ("tv", "huber")),
    "pdas": _newton(primal_dual_newton.pdas, ("tv", "huber")),
    "ng": _newton(ng, fields=12, system=lambda ndim: (ndim + 1, 2)),
}


def require_pairing(
    solver: str,
    model: str | None,
    noise: str | None,
    *,
    colour: bool = False,
    missing: bool = False,
) -> None:
    """Refuse a solver that cannot take the problem, and name those that can."""

    def obstacle(method: Method) -> str:
        obstacles = {
            f"model={model!r}": model is not None and model not in method.models,
            f"noise={noise!r}": noise is not None and noise not in method.noises,
            "colour samples": colour and method.newton,
            "missing pixels": missing and not method.takes_missing,
        }
        return next((words for words, present in obstacles.items() if present), "")

    if found := obstacle(METHODS[solver]):
        others = ", ".join(repr(name) for name, method in METHODS.items() if not obstacle(method))
        raise ValueError(f"solver={solver!r} cannot handle {found}; use one of {others}")
