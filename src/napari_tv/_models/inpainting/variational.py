"""Inpainting by a regulariser: denoising, with the data term on the known pixels only."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ..._solvers.monitor import Run
from ..._solvers.primal_dual import pdhg
from ..._solvers.problem import State
from ..._stacks.frame import Frame
from ..._stacks.job import Job
from ..energy import Energy
from ..posing import Posing
from .pyramid import Guess, first_guess

_TRIAL_TOL = 1e-3
_TRIAL_ITERATIONS = 300


def fill_variationally(frame: Frame, energy: Energy, job: Job, run: Run) -> np.ndarray:
    exact = replace(
        energy, weight=0.0, weight2=energy.weight2 and energy.weight2 / (energy.weight or 1)
    )
    guess = first_guess(frame, functools.partial(improve, energy=exact.posed(), job=job))
    posing = Posing(energy.posed(), frame, job)
    u = job.backend.download(_solve(posing, guess, run).u)
    return frame.units.from_work(u, job.result_dtype)


def improve(
    frame: Frame, guess: Guess, energy: Energy, job: Job, iterations: int = _TRIAL_ITERATIONS
) -> Guess:
    run = job.monitor.trial(_TRIAL_TOL, iterations)
    state = _solve(Posing(energy, frame, job), guess, run)
    u = frame.units.from_work(job.backend.download(state.u), frame.values.dtype)
    return Guess(u, job.backend.download(state.p))


def _solve(posing: Posing, guess: Guess, run: Run) -> State:
    problem = posing.problem()
    start = problem.start(posing.upload(posing.work(guess.u)))
    if guess.p is not None:  # a hair shorter, so that rounding leaves it within its ball
        start = replace(start, p=posing.upload(guess.p * (0.999999 * problem.regulariser.weight)))
    return run(pdhg(posing.flat_start(problem) or start), posing.energy_unit())
