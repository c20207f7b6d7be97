"""Rough, unreported solves on samples, by which settings are compared."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..._energies.energy import Energy
from ..._measurements.channel_sample import ChannelSample
from ..._measurements.discrepancy import Discrepancy
from ..._measurements.risk import Risk
from ..._runner.job import Job
from ..._stacks.raster import Raster
from .minimiser import minimiser_of
from .open_energy import OpenEnergy
from .restore import restore

_TOL = 5e-3  # a closer solve moves the best weight by less than the search resolves
_CAREFUL_TOL = _TOL / 5
_ITERATIONS = 300
_FEW_ITERATIONS = 80  # enough under Gaussian noise, where solvers are accelerated
_TALL = 4  # times as many rows as columns: from here, swapping the two is worth a copy


@dataclass(frozen=True)
class Trials:
    job: Job
    may_be_short: bool = True
    patience: float = 1.0
    """How many times the usual iterations a trial gets, as wider smoothing takes more."""
    _last: dict[tuple[ChannelSample, Energy], list[np.ndarray]] = field(default_factory=dict)

    @classmethod
    def for_request(cls, asked: OpenEnergy, job: Job) -> Trials:
        """Work in the data's own precision. The discrepancy rule needs more than a few steps."""
        return cls(replace(job, work_dtype=job.result_dtype), asked.sigma is None)

    def risk(self, risk: Risk, energy: Energy, weight: float) -> float:
        return risk.score(self.denoised(risk.noisy, energy.weighted(weight)))

    def excess(self, rule: Discrepancy, energy: Energy, weight: float) -> float:
        return rule.excess([self.denoised(crop, energy.weighted(weight)) for crop in rule.crops])

    def on_sample(self, seen: ChannelSample, energy: Energy) -> list[np.ndarray]:
        """Denoise all crops of a sample, and keep the latest results."""
        if (seen, energy) not in self._last:
            self._last.clear()
            careful = seen.profile.starved
            self._last[seen, energy] = [
                self.denoised(crop, energy, careful=careful) for crop in seen.crops
            ]
        return self._last[seen, energy]

    def denoised(self, raster: Raster, energy: Energy, *, careful: bool = False) -> np.ndarray:
        minimiser = minimiser_of(energy.model)
        short = self.may_be_short and minimiser.short_trials and energy.data_degree == 2
        run = self.job.monitor.trial(
            _TOL if minimiser.rough_trials and not careful else _CAREFUL_TOL,
            round(self.patience * (_FEW_ITERATIONS if short and not careful else _ITERATIONS)),
        )
        shape, spacing = raster.grid.shape, raster.grid.spacing
        if len(shape) < 2 or shape[-2] < _TALL * shape[-1]:
            return restore(raster, energy, self.job, run)
        # Kernels are twice as quick on long rows, and no model tells Y from X.
        turned = Raster.of(raster.values.swapaxes(-1, -2), (*spacing[:-2], *spacing[:-3:-1]))
        return restore(turned, energy, self.job, run).swapaxes(-1, -2)
