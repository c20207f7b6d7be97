"""Choosing how far a frame draws on its neighbours, and how much they may differ."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ... import _checks
from ..._energies.energy import Energy
from ..._measurements.channel_sample import ChannelSample
from ..._methods.restoring.open_energy import OpenEnergy
from ..._methods.restoring.outliers import without_outliers
from ..._runner.job import Job
from ..._runner.notes import Notes
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample_clips
from ..._stacks.stack import Stack
from .frame_fusion import FrameFusion
from .frame_likeness import Bands
from .request import MOST_REACH

_SURVEYED = 8  # frames. Those that are alike so far are taken to go on being so
_BOLDNESS = (0.02, 0.1, 0.5, 0.75), (0.8, 1, 1.1, 1.8)  # the objects' mean weight, and the slack
_LEAST_WEIGHT = 0.1  # on average, for a neighbour to be worth its time
_COLOURED = 1.1  # a slack from the noise's correlation that is worth a mention
_CAUTION = 0.9  # a power of the slack: too much blurs, whereas too little only gains less


def with_reach(
    energy: Energy, asked: OpenEnergy, stack: Stack, channel: int, job: Job, notes: Notes
) -> Energy:
    """Fill in all that concerns `temporal`, in an energy that was chosen for single frames."""
    if not asked.temporal:
        return replace(energy, temporal=asked.temporal)
    if energy.noise == "impulse":
        _checks.warn("Averaging would spread this impulse noise, so each frame was denoised alone")
        notes.add("Averaging would spread the impulses, so each frame is denoised alone.")
        return energy
    reach, slack = asked.temporal, asked.temporal_slack
    if reach is not True and slack is not None:
        return replace(
            energy, temporal=reach, temporal_slack=slack, temporal_light=asked.temporal_light
        )
    clips = [
        [without_outliers(frame, energy, job) for frame in clip]
        for clip in sample_clips(stack, channel, _SURVEYED + 1)
    ]
    colour = slack or _colour(clips, energy.padding)
    energy = replace(energy, temporal_light=asked.temporal_light is not False)
    likeness = _Likeness.of(clips, replace(energy, temporal=_SURVEYED, temporal_slack=colour), job)
    slack = _slack(likeness, colour, notes) if slack is None else slack
    reach = _reach(likeness, clips, notes) if reach is True else reach
    return replace(energy, temporal=reach, temporal_slack=slack)


def _slack(likeness: _Likeness, colour: float, notes: Notes) -> float:
    """Choose by how much frames may differ, and still be averaged.

    Where objects change, a slack has little to gain and much to blur. Where they stay, it keeps
    chance from turning neighbours away.
    """
    allowed, alike = colour if likeness.objects[0] > 0.5 else 1.0, likeness.objects.mean()
    slack = round(allowed * float(np.interp(alike, *_BOLDNESS)), 1)
    correlated = ", and the noise is correlated" * (allowed > _COLOURED)
    notes.add(
        f"Objects count for {alike:.0%} in nearby frames{correlated}, so the slack is {slack:g}."
    )
    return slack


def _reach(likeness: _Likeness, clips: list[list[Raster]], notes: Notes) -> int:
    """Choose how many frames to each side are worth their time."""
    unlike = np.flatnonzero(likeness.pixels < _LEAST_WEIGHT)
    alike = max(int(unlike[0]), 1) if unlike.size else MOST_REACH
    fixed = max(_fixed_share(clips), 0.01)
    useful = int(0.25 / fixed**2)  # beyond so many frames, their mean holds little but the pattern
    if useful < alike:
        cause = f"A fixed pattern makes up {fixed:.0%} of the noise, and no mean removes it"
    else:
        cause = "Frames further apart differ too much" if unlike.size else "The frames stay alike"
    notes.add(f"{cause}, so each frame draws on {min(alike, useful)} to each side.")
    return min(alike, useful)


class _Likeness(NamedTuple):
    """The mean weight of a neighbour, at each distance from 1 on."""

    pixels: np.ndarray
    """In the clip where it is greatest."""
    objects: np.ndarray
    """Of what stands out from the background."""

    @classmethod
    def of(cls, clips: list[list[Raster]], energy: Energy, job: Job) -> _Likeness:
        rows: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
        for clip in clips:
            values = clip[0].filled().mean(axis=0, dtype=float) / clips[0][0].units.unit
            plane = tuple(range(values.ndim))[-2:]
            values = ndimage.gaussian_filter(values, 1.5, axes=plane)
            values = values[..., *[slice(None, None, 2)] * len(plane)]
            contrast = np.square(values - np.median(values)) + 1e-30
            fusion = FrameFusion(clip.__getitem__, len(clip), energy, job)
            for distance, weights in fusion.weighed(0, 1):
                own = job.backend.download(weights).sum(axis=0)
                rows[distance].append((own.mean(), np.sum(own * contrast), contrast.sum()))
        found = [np.array(rows[distance]).T for distance in sorted(rows)] or [np.eye(3)[:, 2:]]
        return cls(*np.transpose([(mean.max(), a.sum() / b.sum()) for mean, a, b in found]))


def _colour(clips: list[list[Raster]], padding: float | None) -> float:
    """Return how much stronger the noise is in the coarse band than its finest band suggests.

    Texture feigns a correlation in a frame, and change does in a difference, so the lesser counts.
    """
    frames = ChannelSample([clip[0] for clip in clips], padding)
    changes = [
        first.holding(np.subtract(second.values, first.values, dtype=float))
        for clip in clips
        for first, second in list(itertools.pairwise(clip))[::4]
    ]

    def slack_of(seen: ChannelSample) -> float:
        if seen.profile.lags is None:
            return 1.0
        white, own = Bands.of(2), Bands.of(2, seen.profile.lags)
        return (own.coarse / white.coarse) / max(own.finest / white.finest, 1e-3)

    least = min(
        slack_of(frames), slack_of(ChannelSample(changes, None if padding is None else 0.0))
    )
    return float(max(least, 1.0) ** _CAUTION)


def _fixed_share(clips: list[list[Raster]]) -> float:
    """The share of the noise that is the same in all frames, as a sensor's own pattern is.

    It is measured in the fastest waves, which optics do not pass.
    """
    shares = []
    for clip in clips:
        fast = np.array([raster.values for raster in clip], float) / clip[0].units.unit
        for axis in range(2, fast.ndim)[-2:]:
            fast = np.diff(fast, min(fast.shape[axis] - 1, 2), axis)
        window = [1] * fast.ndim
        window[-1], window[-2] = 8, 8 if fast.ndim > 3 else 1
        both, change = (
            ndimage.uniform_filter(np.nan_to_num(each), window)
            for each in (fast[1:] ** 2 + fast[:-1] ** 2, (fast[1:] - fast[:-1]) ** 2)
        )
        if (noisy := both > 1e-9 * both.max(initial=0)).any():
            shares.append(1 - np.median(change[noisy] / both[noisy]))
    return float(np.median(shares)) if shares else 0.0
