"""A relaxed primal–dual method whose primal step is solved in the cosine basis.

A local step carries information by a pixel or two. Under a second-order regulariser with a large
weight, hundreds of them are needed before the long waves settle. A transform settles all waves at
once, for the price of about five local steps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._backend.tracing import Field, Grid, Kernel, Pixel
from .._backend.values import Value
from .._energies.operators import add_scaled, dot, wave_numbers
from .._energies.regulariser import Regulariser
from .cosine_step import CosineStep
from .iterate import Measure, Steps
from .problem import State, store_negative_adjoint
from .step_balance import imbalance

_RELAXATION = 1.5
_BETWEEN_REVIEWS = 3  # iterations
_FIRST_PENALTY = 60  # times the stiffness squared, over the mean eigenvalue of `KᵀK`
_LEAST_STIFFNESS = 1.7  # measured: below it local steps are quicker
_MIRRORED = 24  # iterations, after which the step is exact, as the proof of convergence needs
_FALL, _FALLING = 0.8, 7  # the penalty falls by that factor in each of so many iterations


@Kernel
def data_roughness(
    x: Pixel, u: Field, f: Field, regulariser: Regulariser
) -> tuple[Value, Value, Value]:
    """`Σ R(Kf)`, `Σ |Kf|²` and `Σ |u − f|`."""
    g = regulariser.apply(f, f, x)
    return regulariser.at(x).value(g), dot(g, g), abs(u[x] - f[x]).sum()


@Kernel
def ascend_relaxed(
    x: Pixel, p: Field, u: Field, regulariser: Regulariser, rho: Value, alpha: Value
) -> None:
    new = regulariser.at(x).proximal_conjugate(p[x] + rho * regulariser.ascent(u, u, x), rho)
    p[x] = new + (alpha - 1) * (new - p[x])


@Kernel
def relaxed_force(
    x: Pixel,
    force: Field,
    pushed: Field,
    u: Field,
    p: Field,
    f: Field,
    regulariser: Regulariser,
    alpha: Value,
) -> None:
    """`α (f − u − Kᵀ(2p̃ − p))`. `K` is linear, so `pushed = −Kᵀp` stands in for the old `p`."""
    new = regulariser.negative_adjoint(p, x)
    force[x] = alpha * (f[x] - u[x] + pushed[x]) + 2 * (new - pushed[x])
    pushed[x] = new


class Outlook(NamedTuple):
    """What one pass over the data tells of the solve to come."""

    stiffness: float
    """The regulariser's pull over the data's noise. Local steps need about 40 times as many."""
    penalty: float
    """The `ρ` to begin with."""
    cold: bool
    """Whether the solve starts from the data itself."""

    @classmethod
    def of(cls, state: State) -> Outlook:
        problem = state.problem
        grid, regulariser = problem.grid, problem.regulariser
        value, squares, moved = problem.backend.total(
            data_roughness(grid, state.u, problem.f, regulariser)
        )
        few = Grid(tuple(min(n, 16) for n in grid.shape), grid.spacing)
        mean = float(regulariser.exact_spectrum(sum(wave_numbers(few))).mean())
        stiffness = value * mean / squares if squares else 0.0
        return cls(stiffness, _FIRST_PENALTY * stiffness**2 / mean, not moved)


def preconditioned_pdhg(state: State, outlook: Outlook, tol: float) -> Steps[State]:
    """Run PDHG with its primal step preconditioned by transforms.

    It is for the Gaussian data term, and a regulariser whose `KᵀK` the cosine basis diagonalises.

        p̃ = prox_ρR*(p + ρKu)
        ũ = u + (I + ρKᵀK)⁻¹ (f − u − Kᵀ(2p̃ − p))
        (u, p) += α ((ũ, p̃) − (u, p))

    At `α = 1` that is ADMM. A relaxed `p` may leave its ball, so each iteration that is measured
    has `α = 1`, and the gap is a proof as ever. The penalty `ρ` starts high, which settles the long
    waves, and falls. Then it is adapted to the gap's two parts, by changes that die out. At
    awkward sizes the first steps are not quite exact, which makes them quicker: see `CosineStep`.

    Chambolle and Pock (2016), "On the ergodic convergence rates of a first-order primal-dual
    algorithm", Mathematical Programming 159, 253–287.
    """
    problem, u, p, regulariser = state.problem, state.u, state.p, state.problem.regulariser
    grid, backend, f = problem.grid, problem.backend, problem.f
    count = yield state
    falling = _FALLING * outlook.cold
    step = CosineStep(problem, outlook.penalty * _FALL ** (_FALLING - falling), exact=False)
    pushed = problem.zeros(u.shape[0])
    if outlook.cold:  # start from the minimiser for `ρ |Ku|² / 2`
        backend.run([add_scaled(grid, step.array, f, f, 0.0)])
        step.apply()
        backend.run([add_scaled(grid, u, step.array, step.array, 0.0)])
    else:
        backend.run([store_negative_adjoint(grid, pushed, p, regulariser)])
    factor, freedom = 1.0, 8.0
    while True:
        count = min(count, _until_review(state, tol))
        for k in range(state.iteration, state.iteration + count):
            calls = []
            if k:
                step.apply()
                calls = [add_scaled(grid, u, u, step.array, 1.0)]
                step.scale_penalty(factor * (_FALL if k <= falling else 1))
            if k >= _MIRRORED and not step.exact:
                step = CosineStep(problem, step.rho, exact=True)
            factor, alpha = 1.0, _RELAXATION if k + 1 < state.iteration + count else 1.0
            calls.append(ascend_relaxed(grid, p, u, regulariser, step.rho, alpha))
            calls.append(relaxed_force(grid, step.array, pushed, u, p, f, regulariser, alpha))
            backend.run(calls)
        state = state.after(count).measuring()
        factor = min(max(_imbalance(state.measure, state.iteration), 1 / freedom), freedom**0.33)
        freedom **= 0.97
        count = yield state


def _until_review(state: State, tol: float) -> int:
    """Fewer iterations if `tol` is near. Near the end, each takes about a quarter off the gap."""
    if not (state.measured and 0 < tol < state.distance):
        return _BETWEEN_REVIEWS
    return min(math.ceil(math.log(tol / state.distance, 0.75)), _BETWEEN_REVIEWS)


def _imbalance(measure: Measure, iteration: int) -> float:
    """Return more than 1 if the penalty is too low. The gap falls fastest with its parts at
    2 to 1.
    """
    aim = 6 if iteration <= _BETWEEN_REVIEWS else 2  # at first the penalty is high on purpose
    return imbalance(measure, aim, measure.regulariser_gap, measure.data_gap)


def repays_transforms(outlook: Outlook) -> bool:
    """Tell whether this method should be quicker than local steps."""
    return bool(np.isfinite(outlook.penalty)) and outlook.stiffness > _LEAST_STIFFNESS
