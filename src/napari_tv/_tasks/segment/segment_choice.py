"""Choosing what a call of `segment` leaves open, for one channel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._stacks.job import Job
from ..._stacks.stack import Stack
from ..._tuning.blas_threads import one_blas_thread
from . import survey
from .clumps import ball
from .clusters import by_brightness
from .phase_tuner import PhaseTuner, completed, harmless
from .scribbles import Scribbles
from .segment_settings import Settings, rise

_WINDOW = 1.25  # typical diameters, in the radius that the ground is sought in
_EVEN = 0.1  # of the contrast. A ground that varies by less is left as it is
_LEAST_SIZE = 0.1  # of a typical object
_LARGEST_HOLE = 1.5  # likewise. A larger one is the lumen in a ring of cells


@dataclass(frozen=True)
class Chooser:
    """It holds the arguments that all channels share."""

    stack: Stack
    job: Job
    phases: int
    method: str
    objects: bool
    marks: Scribbles | None

    @one_blas_thread()
    def settings(self, asked: Settings, channel: int) -> Settings:
        """With a weight or means, nothing is chosen but the other of the two."""
        tuner = PhaseTuner(self.stack, channel, self.job)
        automatic = asked.weight is None and asked.means is None
        if automatic and asked.padding is None:
            asked = replace(asked, padding=survey.padding_of(tuner.crops))
        tuner.padding = asked.padding
        if ((automatic and self.objects) or asked.flatten is True) and tuner.denoised:
            asked = self._surveyed(asked, tuner, automatic and self.objects)
        flatten = 0.0 if asked.flatten is True else asked.flatten
        asked = replace(asked, dark=bool(asked.dark), flatten=flatten)
        if asked.means is None and asked.flatten:
            tuner.flatten(asked.flatten, bool(asked.dark))
        return self._with_means_and_weight(asked, tuner, channel)

    def _surveyed(self, asked: Settings, tuner: PhaseTuner, everything: bool) -> Settings:
        """With a radius for `flatten`; and for `everything`, all that concerns the objects."""
        (small, scale), spacing = survey.glance(tuner.denoised), self.stack.spacing
        dark = (
            survey.objects_are_dark(small)
            if asked.dark is None and everything
            else bool(asked.dark)
        )
        radius = asked.flatten or 0.0
        if is_open := asked.flatten is None or asked.flatten is True:
            radius = scale * survey.widest_radius(small, dark, self.job)
        tuner.flatten(radius, dark)
        means = tuner.clustered(2, dark, typical=True)
        masks = [rise(each.values, means) > 0.5 for each in tuner.evened]
        typical, greatest = survey.object_widths(masks, spacing, self.job)
        typical = asked.diameter or typical
        if is_open and typical:
            radius = round(max(_WINDOW * typical, 0.7 * greatest, 4), 1)
            tuner.flatten(radius, dark)
            needed = tuner.unevenness > _EVEN * abs(np.mean(means[1] - means[0]))
            radius *= needed or asked.flatten is True
        tuner.flatten(radius, dark)
        asked = replace(asked, dark=dark, flatten=float(radius))
        if not everything or not typical:
            return asked
        size = ball(typical, spacing)
        chosen = {"diameter": round(typical, 1), "min_size": round(_LEAST_SIZE * size)}
        chosen["fill_holes"] = round(_LARGEST_HOLE * size)
        return replace(asked, **{k: v for k, v in chosen.items() if getattr(asked, k) is None})  # type: ignore[arg-type]

    def _with_means_and_weight(self, asked: Settings, tuner: PhaseTuner, channel: int) -> Settings:
        means, weight, dark = asked.means, asked.weight, bool(asked.dark)
        free = np.zeros(self.phases, bool)
        if means is None:
            means = np.full((self.phases, 1), np.nan)
            if self.marks and not (asked.diameter and self.phases == 2):  # those teach locally
                means = self.marks.means(channel)
            if weight is None and self.phases == 2 and not np.isnan(means).all():
                means = harmless(means, tuner.clustered(2, dark, typical=True))
            free = np.isnan(means).any(axis=1)
        if free.any():
            means = completed(means, tuner.clustered(self.phases, dark, typical=weight is None))
        if weight is None:
            weight = tuner.weight(means)
        elif free.any():
            means = tuner.alternated(means, free, weight, self.method)
        means = means if self.marks else by_brightness(means, dark)
        return replace(asked, means=means, weight=weight)
