"""Measuring noise: its variance against intensity, and its spectrum.

The image is cut into small tiles, and each is taken to the cosine basis. The few slowest waves
tell how flat a tile is; the others measure the noise of the flattest tiles at each intensity.
As the two sets of waves are independent, picking flat tiles does not pick quiet noise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._stacks.padding import padding_value, without_padding
from .._stacks.raster import Raster
from . import noise_spectrum
from .blas_threads import one_blas_thread
from .dark_ground import bright_places_belie, fastest_noise, shot_noise
from .photon_events import PhotonEvents, are_spots, photon_events
from .tile_waves import FASTEST, TILE, beside, cosines, oblique, slow_and_fast, tiles_of
from .variance_line import fit_line

_LEVELS = 16
_FLAT_SHARE = 0.3
_CLIP_SIGMAS = 2.5
_MIDDLE_DOUBT = 4
_TILES_FOR_SMEAR = 1000
_LEAST_RISE = 3  # of smooth noise from dark to bright: structure can feign less
_LONE_PHOTON = 3  # times the ground's noise
_CROWDED = 3  # photons a pixel: a crowd of sharp spots passes for fewer, and very large ones
_DARK_TILES = 2000  # enough to tell whether the ground is dark
_ISLANDS = 0.3  # with fewer of its tiles away from constant ones, an image has only small objects
_STARVED = 0.3  # photons a pixel


@dataclass(frozen=True)
class NoiseProfile:
    sigma: float = 0.0
    gain: float = 0.0
    offset: float = 0.0
    correlation: float = 0.0
    mean: float = 0.0
    """The intensity at which the variance is `sigma²`."""
    lags: np.ndarray | None = None
    """The correlations at 0, 1, 2, ... pixels along Y and along X; None for white noise."""
    ground: float | None = None
    """If the image is so dim that photons stand out one by one: the value of a pixel with none."""

    @property
    def starved(self) -> bool:
        """Whether most pixels got no photon at all."""
        return self.ground is not None and self.mean - self.ground < _STARVED * self.gain

    def variance(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(self.sigma**2 + self.gain * (values - self.mean), 0))

    @property
    def pooling(self) -> float:
        """By how much correlation multiplies the power of the noise's slow waves."""
        if self.lags is None:
            return 1.0
        return max(float(noise_spectrum.fourier_power(self.lags, (1, 1))[0, 0]), 1.0)

    def reach(self, spacing: tuple[float, ...], samples: int = 1) -> float:
        """The weight at which total variation about removes this noise, over its size."""
        coupling = math.sqrt(samples / sum(h**-2 for h in spacing))
        return float(coupling * self.pooling**0.35)


class _Levels(NamedTuple):
    """For each range of intensities, what its flattest tiles show."""

    mean: np.ndarray
    power: np.ndarray  # of each wave
    tiles: np.ndarray


@one_blas_thread()
def measure_noise(crops: list[Raster], blurred: bool = False) -> NoiseProfile:
    """In an image that is known to be `blurred`, even steep slopes hold no fast waves but noise."""
    if not crops:
        return NoiseProfile()
    if (padding := padding_value(crops)) is not None:
        crops = [own for crop in crops if not (own := without_padding(crop, padding)).flat]
        if not crops:
            return NoiseProfile()
    # Work on a range of 0 to 1, where no square can overflow.
    low = min(crop.low for crop in crops)
    span = max(crop.high for crop in crops) - low
    grids = np.concatenate(
        [tiles_of(np.subtract(crop.values, low, dtype=float) / span) for crop in crops]
    )
    if (profile := _from_tiles(grids, blurred)) is None:
        return _from_differences(crops)
    return replace(
        profile,
        sigma=span * profile.sigma,
        gain=span * profile.gain,
        offset=low + span * profile.offset if profile.gain else 0.0,
        mean=low + span * profile.mean,
        ground=None if profile.ground is None else low + span * profile.ground,
    )


class _Tiles(NamedTuple):
    """Those that hold noise: their means, their waves' power, and their flat `places` among all."""

    shape: tuple[int, ...]
    means: np.ndarray
    power: np.ndarray
    layout: tuple[int, ...]
    places: np.ndarray


def _from_tiles(grids: np.ndarray, blurred: bool) -> NoiseProfile | None:
    """None if no tile is both whole and uneven."""
    layout, shape = grids.shape[:3], grids.shape[3:]
    every = grids.reshape(-1, math.prod(shape))
    least, most = every.min(axis=1), every.max(axis=1)
    whole, usable = np.flatnonzero(least == least), least < most  # not padding or saturation
    if not usable.any():
        return None
    inland = ~beside((least == most).reshape(layout)).ravel()[usable]
    flat, least, most = every[usable], least[usable], most[usable]
    means, power = flat.mean(axis=1), np.square(flat @ np.kron(*map(cosines, shape)).T)
    tiles = _Tiles(shape, means, power, layout, np.flatnonzero(usable))

    rough = power[:, -max(power.shape[1] // 2, 1) :].mean(axis=1)
    aslant = power[:, oblique(shape)]
    if np.median(aslant.mean(axis=1)) < 1e-14:
        return NoiseProfile()  # no more than rounding: a smooth ramp
    if not inland.any() and power[:, 1:].mean() > 2 * aslant.mean():
        return NoiseProfile()  # only the edges of a drawing, and not scattered photons
    clear = inland & _clear(1 - means, most >= 1, rough)
    above_floor = clear & _clear(means, least <= 0, rough)
    profile = _fit(tiles, clear, blurred)
    if above_floor.any() and (above_floor != clear).any():
        without_floor = _fit(tiles, above_floor, blurred)
        if _floor_clips(profile, without_floor, means[above_floor], blurred):
            profile = without_floor
    mean, square = float(np.nanmean(every)), shape == (TILE, TILE)
    some = every[whole[:: len(whole) // _DARK_TILES + 1]].reshape(-1, *shape)
    shot = shot_noise(some) if square else None
    if shot is not None and not 1 / 2 < profile.gain / shot.gain < 2:
        return _of_photons(shot, mean)
    if profile.mean - profile.offset < _CROWDED * profile.gain:
        lowest, ground = np.quantile(flat, [0.02, 0.1])
        if are_spots(flat.reshape(-1, *shape) - ground, profile.sigma):
            return NoiseProfile(float(ground - lowest), mean=profile.mean)  # what lies between them
    events = photon_events(flat.reshape(-1, *shape), power)
    if events is None or (square and bright_places_belie(events, some)):
        doubtful = inland.mean() < _ISLANDS or (not profile.gain and profile.pooling < 1.2)
        sigma = fastest_noise(some) if square and doubtful else math.inf
        return NoiseProfile(sigma, mean=mean) if 3 * sigma < profile.sigma else profile
    if mean - events.ground > _STARVED * events.gain and 2 / 3 < profile.gain / events.gain < 3 / 2:
        return replace(profile, ground=events.ground)
    return _of_photons(events, mean)  # the flattest tiles are those that no photon reached


def _of_photons(events: PhotonEvents, mean: float) -> NoiseProfile:
    offset = events.ground - events.read_noise**2 / events.gain
    sigma = math.sqrt(events.gain * max(mean - offset, 0))
    return NoiseProfile(sigma, events.gain, offset, mean=mean, ground=events.ground)


def _floor_clips(
    with_floor: NoiseProfile, without: NoiseProfile, means: np.ndarray, blurred: bool
) -> bool:
    """Photon counts pile up at zero too, but there the line through the rest ends at the floor."""
    if without.correlation > 0.6 and abs(with_floor.correlation) < 0.15 and with_floor.sigma:
        return False  # clipping does not whiten noise: all that lies above the floor is spots
    if without.gain:
        return without.offset < -3 * without.gain
    at = np.quantile(means, [0.5] if blurred else [0.3, 0.9])
    return not np.allclose(with_floor.variance(at), without.variance(at), rtol=0.25, atol=0)


def _fit(tiles: _Tiles, clear: np.ndarray, blurred: bool) -> NoiseProfile:
    """From the tiles that are `clear` of clipping, or from all if those are too few."""
    shape, means, power = tiles.shape, tiles.means, tiles.power
    slow, fast = slow_and_fast(shape)
    members = np.flatnonzero(clear | (clear.sum() < max(0.05 * len(means), 12)))
    levels = _flattest(means, power, members, slow, fast)
    doubt = _structure(levels, slow, fast)
    correlation, lags, smooth, calm = _spectrum(tiles, members, levels, doubt)
    spectrum = np.ones(slow.size) if lags is None else noise_spectrum.wave_power(lags)

    def variances_in(waves: np.ndarray) -> np.ndarray:
        return np.asarray(levels.power @ waves / (spectrum @ waves))

    waves = fast if smooth else oblique(shape)
    variances, count = variances_in(waves), waves.sum() * levels.tiles
    mean, noisy = float(means.mean()), variances > 1e-14
    if noisy.mean() <= 0.5:  # no more than rounding: a drawing, or a smooth ramp
        return NoiseProfile(mean=mean)
    if not smooth and shape == (TILE, TILE):
        # Where the middle waves are no stronger than the fast ones, those hold only noise.
        excess = variances_in(fast & ~waves) / (variances + 1e-30) - 1
        doubt = np.minimum(doubt, 2 + _MIDDLE_DOUBT * np.maximum(excess, 0))
        # Bright spots fill the fast waves too, all but the very fastest.
        steep = noisy & (doubt > 3) & (variances > 2 * variances_in(FASTEST))
        variances = np.where(steep, np.maximum(variances_in(FASTEST), 1e-14), variances)
        count = np.where(steep, FASTEST.sum() * levels.tiles, count)

    doubt = doubt.clip(max=2) if blurred else doubt
    chance = np.sqrt(2 / count + 0.04**2)
    above = np.hypot(chance, 0.05 * doubt)
    errors = np.stack([np.minimum(chance + 0.1 * (doubt > 2), above), above])
    unevenness = (power @ slow) / (power @ waves + 1e-30)
    darkest = float(np.quantile(means[unevenness <= 2 * np.median(unevenness)], 0.005))
    rise = _LEAST_RISE if smooth and not blurred else 1

    def line_through(own: np.ndarray) -> tuple[float, float]:
        return fit_line(levels.mean[own], variances[own], errors[:, own], darkest, rise)

    gain, intercept = line_through(noisy)
    if gain**2 > _LONE_PHOTON**2 * variances[noisy][0] and (noisy & (doubt < 1)).any():
        gain, intercept = line_through(noisy & (doubt < 1))  # as sharp spots feign such a gain
    if calm is not None and not gain:  # in smooth noise, the flattest tiles are also the quietest
        intercept = min(float(calm @ fast / (spectrum @ fast)), 1.3 * intercept)
    sigma, offset = math.sqrt(max(gain * mean + intercept, 0)), -intercept / gain if gain else 0.0
    return NoiseProfile(sigma, gain, offset, correlation, mean, lags)


class _Spectrum(NamedTuple):
    correlation: float = 0.0
    lags: np.ndarray | None = None
    smooth: bool = False
    """Whether the noise is far from white."""
    calm: np.ndarray | None = None
    """For smooth noise, the power of each wave."""


def _spectrum(tiles: _Tiles, members: np.ndarray, levels: _Levels, doubt: np.ndarray) -> _Spectrum:
    if tiles.shape != (TILE, TILE):
        return _Spectrum()
    shares = (
        levels.tiles / (1 + doubt) ** 2 / (levels.power @ slow_and_fast(tiles.shape)[1] + 1e-30)
    )
    along = noise_spectrum.separable_lags(shares @ levels.power + 1e-30)
    correlation = float(np.mean([each[1] for each in along]))
    if noise_spectrum.is_nearly_white(along):
        enough = len(members) >= _TILES_FOR_SMEAR
        return _Spectrum(correlation, noise_spectrum.scan_lags(along) if enough else None)
    means, power, places = (each[members] for each in (tiles.means, tiles.power, tiles.places))
    calm = noise_spectrum.calm_power(means, power, tiles.layout, places)
    return _Spectrum(correlation, noise_spectrum.plane_lags(along, calm), True, calm)


def _from_differences(crops: list[Raster]) -> NoiseProfile:
    """For data with so many holes that no tile is whole."""
    steps = np.abs(np.concatenate([np.diff(c.values.astype(float)).ravel() for c in crops]))
    steps = steps[~np.isnan(steps)]
    return NoiseProfile(float(np.median(steps)) / 0.954 if steps.size else 0.0)


def _clear(room: np.ndarray, touches: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Which tiles have enough `room` from an end of the range, if values pile up there."""
    if touches.sum() <= max(3, 0.002 * len(room)):
        return np.ones(len(room), bool)
    return room > _CLIP_SIGMAS * math.sqrt(np.quantile(variances[touches], 0.75))


def _flattest(
    means: np.ndarray, power: np.ndarray, tiles: np.ndarray, slow: np.ndarray, fast: np.ndarray
) -> _Levels:
    # Half by rank and half by value, so that both a wide background and rare bright parts count.
    order = tiles[np.argsort(means[tiles], kind="stable")]
    ranked = means[order]
    reach = np.quantile(ranked, 0.998) - ranked[0]
    place = np.linspace(0, 0.5, len(order)) + 0.5 * (ranked - ranked[0]) / (reach or 1)
    count = min(_LEVELS, max(len(order) // 12, 1))
    unevenness, noise = np.array([slow, fast], power.dtype) @ power.T
    rows = []
    for members in np.split(order, np.searchsorted(place, np.arange(1, count) / count)):
        if len(members) >= min(len(order), 6):
            keep = max(round(_FLAT_SHARE * len(members)), 6) if slow.any() else None
            chosen = members[np.argsort(unevenness[members], kind="stable")[:keep]]
            chosen = chosen[noise[chosen] <= 4 * np.median(noise[chosen])]
            rows.append((means[chosen].mean(), power[chosen].mean(axis=0), len(chosen)))
    return _Levels(*map(np.array, zip(*rows, strict=True)))


def _structure(levels: _Levels, slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
    """How much more uneven each level's tiles are, for their noise, than the flattest level's."""
    ratio = (levels.power @ slow + 1e-30) / (levels.power @ fast + 1e-30)
    typical = ratio[levels.tiles >= np.median(levels.tiles)].min()
    return np.asarray(np.maximum(ratio / typical - 1, 0))
