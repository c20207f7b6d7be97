"""Inpainting by shrinkage in a frame. Its constants are shares of the data's range."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._backend.kernels import frames as kernels
from ..._backend.kernels.filters import blur_along
from ..._backend.kernels.haar import Haar
from ..._backend.tracing import Array, Call, Grid
from ..._solvers.frames import Filling, shrink_and_restore
from ..._solvers.monitor import Run
from ..._stacks.frame import Frame, Units
from ..._stacks.job import Job
from ..energy import Energy
from .pyramid import Guess, first_guess, windows
from .variational import improve

FRAME_MODELS = ("framelet", "haar", "haar-oriented", "eed", "eed-adaptive")

_THRESHOLD = 1 / 255
_DIAGONAL = 8 / 255  # the threshold of Haar's diagonal band
_CONTRAST = 4 / 255  # κ: a blurred gradient above it is an edge
_BLURS = 2  # passes of variance 1, before edges are looked for
_SMOOTH = Energy("hessian", "exact", 1.0)
_SMOOTHING = 40
_TRIAL = 2e-3, 200


def fill_by_frames(
    frame: Frame, model: str, weight: float, span: float, job: Job, run: Run
) -> np.ndarray:
    units = Units(frame.low, span)
    frame = frame.holding(units.to_work(frame.values, job.work_dtype))
    filler = _Filler(model, job)
    u = first_guess(frame, filler.improve).u
    box = tuple(slice(None) for _ in frame.grid.shape)
    if not weight:  # nothing changes far from the holes
        along = zip(*windows(frame), strict=True)
        box = tuple(slice(min(s.start for s in each), max(s.stop for s in each)) for each in along)
    part = frame.holding(frame.values[:, *box])
    if model != "eed-adaptive" and not frame.complete:
        u[:, *box] = improve(part, Guess(u[:, *box]), _SMOOTH, job, _SMOOTHING).u
    state = run(shrink_and_restore(filler.start(part, u[:, *box])), units.unit**2)
    if weight:
        job.backend.run(filler.last_shrinking(state, weight / units.unit))
    u[:, *box] = filler.image(state)
    return units.from_work(u, job.result_dtype)


@dataclass(frozen=True)
class _Filler:
    model: str
    job: Job

    def improve(self, frame: Frame, guess: Guess) -> Guess:
        """Edges that follow the iterate are carried through the grids. Others start smooth."""
        if self.model != "eed-adaptive" or min(frame.grid.shape) < 2:
            return improve(frame, Guess(guess.u), _SMOOTH, self.job, _SMOOTHING)._replace(p=None)
        run = self.job.monitor.trial(*_TRIAL)
        return Guess(self.image(run(shrink_and_restore(self.start(frame, guess.u)), 1.0)))

    def start(self, frame: Frame, guess: np.ndarray) -> Filling:
        backend, dtype = self.job.backend, self.job.work_dtype
        kind = kernels.Framelet if self.model == "framelet" else Haar
        grid = Grid(tuple(n + kind.margin for n in frame.grid.shape), frame.grid.spacing)
        padding = [(0, 0), (0, kind.margin), (0, kind.margin)]
        f, u = (
            backend.upload(np.pad(a, padding, "edge"), grid, dtype) for a in (frame.values, guess)
        )
        spare = [backend.zeros(u.shape[:1], grid, dtype) for _ in range(2)]
        shrinkage, adapt = self._shrinkage(grid, u, spare)
        if adapt:
            backend.run(adapt)
        adapt *= self.model == "eed-adaptive"
        size = math.sqrt(int(np.count_nonzero(np.isnan(frame.values))) or 1)
        p = backend.zeros((kind.duals(2), u.shape[0]), grid, dtype)
        return Filling(backend, grid, f, kind(0.0, *spare), shrinkage, adapt, size, u, p)

    def last_shrinking(self, state: Filling, weight: float) -> list[Call]:
        """All pixels change, and no coefficient by more than the weight."""
        if isinstance(state.shrinkage, kernels.Soft):
            state = replace(
                state, shrinkage=replace(state.shrinkage, threshold=weight, last=weight)
            )
        return state.iteration_calls(None, weight)

    def image(self, state: Filling) -> np.ndarray:
        end = -state.frame.margin or None
        return self.job.backend.download(state.u)[:, :end, :end]

    def _shrinkage(
        self, grid: Grid, u: Array, spare: list[Array]
    ) -> tuple[kernels.Shrinkage, list[Call]]:
        """The rule, and the kernels that find the edges for it."""
        if self.model in ("framelet", "haar"):
            return kernels.Soft(_THRESHOLD, _DIAGONAL if self.model == "haar" else _THRESHOLD), []
        edges, calls = self.job.backend.zeros((3,), grid, u.dtype), []
        for axis in (0, 1) * _BLURS:
            calls.append(blur_along(grid, spare[axis], u, axis, 1.0, Haar.margin))
            u = spare[axis]
        calls.append(kernels.find_edges(grid, edges, u, _CONTRAST * math.sqrt(u.shape[0])))
        if self.model == "haar-oriented":
            return kernels.Oriented(_THRESHOLD, _DIAGONAL, edges), calls
        return kernels.EdgeEnhancing(edges), calls
