"""The solvers of `denoise`, and what each can take."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from ..._energies.data_terms import NOISES, QUADRATIC_NOISES
from ..._energies.regulariser import Regulariser, Scheme
from ..._solvers import dual_methods, primal_dual_newton, smoothed_descent
from ..._solvers.explicit_diffusion import explicit_diffusion
from ..._solvers.fischer_burmeister import ng
from ..._solvers.iterate import Steps
from ..._solvers.linear_systems import factor_bytes
from ..._solvers.preconditioned import Outlook, preconditioned_pdhg, repays_transforms
from ..._solvers.primal_dual import chambolle_pock, pdhg, zhu_chan
from ..._solvers.problem import State
from ..._solvers.split_bregman import split_bregman
from ..._stacks.job import Job
from ..._stacks.memory import fits

_LARGEST_FACTORS = 2_000_000_000  # bytes; beyond this, conjugate gradients are quicker too
_LARGE_VOLUME = 500_000  # voxels; a smaller solve is brief either way
_FINEST_PRECONDITIONED = 5e-5  # a `tol` below this is reached sooner by Zhu and Chan's steps


def fastest(state: State, tol: float = 0.0) -> Steps[State]:
    """What `solver="auto"` runs. `benchmarks/solvers.py` races it against all the others."""
    problem = state.problem
    if not problem.quadratic:
        return pdhg(state)
    large = len(problem.grid.shape) == 3 and math.prod(problem.grid.shape) >= _LARGE_VOLUME
    stiff = problem.regulariser.stiff and large and tol >= _FINEST_PRECONDITIONED
    if stiff and repays_transforms(state, outlook := Outlook.of(state)):
        return preconditioned_pdhg(state, outlook, tol)
    return zhu_chan(state, extra_growth=problem.regulariser.dual_step_growth)


class Solver(NamedTuple):
    steps: Callable[..., Steps[State]]
    scheme: Scheme = Scheme.ROF
    """Its families, of which a regulariser must list one."""
    noises: tuple[str, ...] = QUADRATIC_NOISES
    fields: int = 0
    """How many more arrays like `p` it holds, at most."""
    newton: bool = False
    """Whether it solves linear systems, for which it needs float64 and a grey image."""
    system: Callable[[int], tuple[int, int]] | None = None
    """If it can factorise them: their unknowns at a pixel and their reach, by dimension."""
    step: str | None = "step"
    """Its name for what the user's `step` fixes, if it has a step or a penalty."""

    def takes(self, model: type[Regulariser]) -> bool:
        return bool(self.scheme & model.schemes)

    @property
    def takes_missing(self) -> bool:
        return self.noises == NOISES

    def start(
        self, state: State, job: Job, step: float | None = None, unit: float = 1.0
    ) -> Steps[State]:
        """A step of 1 in working units is `unit` in the user's. A penalty is a step's inverse."""
        if Scheme.DIFFUSION in state.problem.regulariser.schemes:
            return explicit_diffusion(state, step)
        if self.steps is fastest:
            return fastest(state, job.monitor.tol)
        fixed = {}
        if step is not None and self.step is not None:
            fixed[self.step] = step * unit if self.step == "penalty" else step / unit
        if self.system is None:
            return self.steps(state, **fixed)
        grid = state.problem.grid
        size = factor_bytes(grid, *self.system(len(grid.shape)))
        direct = job.backend.name == "cpu" and size <= _LARGEST_FACTORS and fits(size)
        return self.steps(state, direct, **fixed)


class Method(NamedTuple):
    """A solver by its name, with the step or penalty that the user has fixed."""

    solver: str = "auto"
    step: float | None = None


_newton = functools.partial(Solver, fields=8, newton=True, system=lambda ndim: (1, 1), step=None)

SOLVERS = {
    "auto": Solver(fastest, Scheme.PRIMAL_DUAL | Scheme.DIFFUSION, NOISES, step=None),
    "pdhg": Solver(chambolle_pock, Scheme.PRIMAL_DUAL, NOISES, 1),
    "zhu-chan": Solver(zhu_chan, Scheme.DUAL),
    "projected-gradient": Solver(dual_methods.projected_gradient, Scheme.DUAL),
    "chambolle": Solver(dual_methods.chambolle, Scheme.LENGTHS),
    "fista": Solver(dual_methods.fista, Scheme.DUAL, fields=1),
    "nesterov": Solver(dual_methods.nesterov, Scheme.DUAL, fields=3),
    "split-bregman": Solver(split_bregman, Scheme.SPLITTING, NOISES, 5, step="penalty"),
    "gradient-descent": Solver(smoothed_descent.gradient_descent, Scheme.LENGTHS, fields=1),
    "lagged-diffusivity": _newton(smoothed_descent.lagged_diffusivity, system=None),
    "newton": _newton(smoothed_descent.newton),
    "cgm": _newton(primal_dual_newton.cgm),
    "hintermueller-stadler": _newton(
        primal_dual_newton.hintermueller_stadler, Scheme.SEMISMOOTH_NEWTON
    ),
    "pdas": _newton(primal_dual_newton.pdas, Scheme.SEMISMOOTH_NEWTON, step="penalty"),
    "ng": _newton(ng, fields=12, system=lambda ndim: (ndim + 1, 2)),
}


def require_pairing(
    solver: str,
    model: type[Regulariser] | None,
    noise: str | None,
    *,
    colour: bool = False,
    missing: bool = False,
) -> None:
    """Refuse a solver that cannot take the problem, and name those that can."""

    def obstacle(method: Solver) -> str:
        obstacles = {
            f"model={model and model.name!r}": model is not None and not method.takes(model),
            f"noise={noise!r}": noise is not None and noise not in method.noises,
            "colour samples": colour and method.newton,
            "missing pixels": missing and not method.takes_missing,
        }
        return next((words for words, present in obstacles.items() if present), "")

    if found := obstacle(SOLVERS[solver]):
        others = ", ".join(repr(name) for name, method in SOLVERS.items() if not obstacle(method))
        raise ValueError(f"solver={solver!r} cannot handle {found}; use one of {others}")


def require_step(solver: str, model: type[Regulariser] | None, step: float | None) -> None:
    """Refuse a `step` for a solver that has none, and name those that have."""
    diffuses = model is not None and Scheme.DIFFUSION in model.schemes
    if step is not None and SOLVERS[solver].step is None and not diffuses:
        others = ", ".join(repr(name) for name, method in SOLVERS.items() if method.step)
        raise ValueError(f"step={step:g} cannot be set for solver={solver!r}; use one of {others}")
