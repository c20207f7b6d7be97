"""Looking at what a chosen energy does to the samples, and choosing again if it harms them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

from ..._energies.energy import Energy
from ..._measurements.channel_sample import ChannelSample
from ..._measurements.residuals import HARMED, ResidualCheck, kept_by_dim_things
from ..._runner.notes import Notes
from . import weight_search
from .trials import Trials

_HALVINGS = 6  # of a weight, at most
_DIMMED = 0.83  # of their height: dim things that keep less have lost about a fifth of their light
_GIVEN_BACK = 0.05  # of their height: among single photons, things that regain less are chance
_WORTH_THE_LIGHT = 0.02  # of the variance, if the noise is white: the chance error of two risks
_SLIGHT = 0.001  # of the noise's variance: not worth a larger weight, which is slower to solve
_GENTLER = 0.8  # times the refined weight, if they are still too dim
_REFINED = 3  # times the weight: about the best for one more solve
_HOPELESS = 0.01  # of the noise's variance: an energy that starts so far behind is not tuned


def without_harm(energy: Energy, seen: ChannelSample, trials: Trials, notes: Notes) -> Energy:
    """Halve the weight for as long as a trial takes more off the samples than their noise."""
    check, halvings = ResidualCheck.of(seen.profile), 0

    def harmed(own: Energy) -> int:
        pairs = zip(seen.crops, trials.on_sample(seen, own), strict=True)
        return sum(check.harmed_blocks(crop.values, result) for crop, result in pairs)

    while halvings < _HALVINGS and harmed(energy) >= HARMED:
        energy, halvings = energy.times(0.5), halvings + 1
    if halvings:
        notes.add(
            "A trial took more off some places than all their noise, so the weight is divided by "
            f"{2**halvings}."
        )
    return energy


def with_light_given_back(
    energy: Energy,
    cost: float,
    cost_at: Callable[[Energy, float], float],
    seen: ChannelSample,
    trials: Trials,
    notes: Notes,
) -> Energy:
    """Add a step of `refine` if dim things lose their light, and that costs next to no error.

    A regulariser lowers every body by about the same amount, which is much for a dim one. `cost` is
    the estimated error of the `energy`, and `cost_at` gives that of another at some weight.
    """
    kept = kept_by_dim_things(seen.crops, trials.on_sample(seen, energy), seen.profile)
    if kept >= _DIMMED:
        return energy
    refined = replace(energy, refine=1, weight2=None)
    cost_of = functools.cache(functools.partial(cost_at, replace(refined, padding=None)))
    guess, most = _REFINED * energy.weight, cost + _WORTH_THE_LIGHT * (not seen.profile.correlated)
    found = f"In a trial, dim things kept {kept:.0%} of their height"
    if cost_of(guess) < most + _HOPELESS:
        weight, least = weight_search.minimise(cost_of, guess, _SLIGHT)
        if weight and least < most:
            still = kept_by_dim_things(
                seen.crops, trials.on_sample(seen, refined.weighted(weight)), seen.profile
            )
            if seen.profile.starved and still < min(kept + _GIVEN_BACK, _DIMMED):
                notes.add(f"{found}, but a second solve would give next to none of it back.")
                return energy
            if still < _DIMMED and cost_of(_GENTLER * weight) < most:
                weight *= _GENTLER
            notes.add(f"{found}, so a second solve gives back contrast, at a larger weight.")
            return refined.weighted(weight)
    notes.add(f"{found}, but a second solve to give it back would leave more error.")
    return energy
