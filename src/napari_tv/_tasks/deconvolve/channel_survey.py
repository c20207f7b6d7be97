"""What `deconvolve` measures on samples of one channel."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..._energies.energy import Energy
from ..._energies.regulariser import Regulariser
from ..._measurements.noise.estimators import measure_noise
from ..._measurements.noise.noise_profile import NoiseProfile, tail_allowance
from ..._measurements.padding import mirrored_into, padding_note, padding_value, without_padding
from ..._measurements.saturation import saturation_level, two_greatest
from ..._measurements.slopes import smoothed
from ..._methods.restoring.outliers import SIGMAS, without_outliers
from ..._once import once
from ..._runner.job import Job
from ..._runner.notes import Notes, figure
from ..._stacks.arrays import to_numpy
from ..._stacks.raster import Raster
from ..._stacks.sampling import sample
from ..._stacks.stack import Stack
from ..._stacks.survey import survey_of
from ..._stacks.wild_pixels import without_wild
from .faint_gain import with_faint_gain
from .floor_choice import even_glow
from .minimisers import OnRoot, darkest_level
from .psf_reach import is_hazy, spot_widths, thin_widths
from .roughness import Roughness
from .spectral_weight import SpectralFit

_SAMPLED_PIXELS = {1: 2**18, 2: 2**18, 3: 2**20}
_READ_NOISE_DIP = 4  # photons: however large, read noise takes few values further below the offset
_MOSTLY_DARK, _PEAKED, _SOLID = 0.75, 0.07, 0.6  # settled on crops of photographs and of cells
_SPREAD = 1.15  # pixels, of the central spot: it then lifts its neighbours by over a quarter
_OUTLIER = 8  # standard deviations of the noise
_RARE = 0.05  # of the pixels: brighter bodies that cover more are the specimen
_DARKEST = 0.01  # the quantile of the smoothed image that stands for its background

_WEIGHT_RULES: dict[type[Regulariser], Callable[[SpectralFit, Energy, float], float]] = {
    Roughness: SpectralFit.roughness_weight
}


class Survey:
    """What one channel's samples show.

    Each measurement is made when a choice first needs it, and each choice leaves a note.
    """

    def __init__(self, stack: Stack, channel: int, psf: np.ndarray, notes: Notes, job: Job) -> None:
        self._job = job
        self._stack, self._channel, self._psf, self._notes = stack, channel, psf, notes

    def looks_fluorescent(self) -> bool:
        """Tell whether a plane is mostly dark, with details that are peaks and not steps."""
        if not self._crops:
            return False
        fit = self._fit
        return fit.skewness > _MOSTLY_DARK and fit.peakedness > _PEAKED and fit.solidity < _SOLID

    def weight(self, energy: Energy, background: float) -> float:
        if not self._crops:
            self._notes.add("The image is constant, so the weight is zero.")
            return 0.0
        weight = _WEIGHT_RULES.get(energy.model, SpectralFit.convex_weight)(
            self._fit, energy, background
        )
        self._notes.add(
            *self._noise.sentences,
            "That noise, against the detail that passes the blur, gives the weight "
            f"{figure(weight)}.",
        )
        return weight

    def offset(self) -> float:
        offset = self._noiseless_level
        if self._noise.gain:
            self._notes.add(f"The noise would vanish near {figure(offset)}, so that is the offset.")
        else:
            self._notes.add("The noise does not grow with the light, so the offset is zero.")
        return offset

    def floor(self, energy: Energy, background: float, margin: tuple[int, ...] | None) -> float:
        if not self._crops or not is_hazy(self._psf):
            return 0.0
        crop = min(self._crops, key=darkest_level)
        solver = OnRoot(self._psf, background, True, "open", "auto", margin)
        deviation = float(self._noise.deviation(np.array(darkest_level(crop))))
        if floor := even_glow(crop, solver, energy, deviation, self._job):
            self._notes.add(
                f"An even glow of {figure(floor)} is not the objects' haze, so that is the floor."
            )
        return floor

    def outliers(self) -> float:
        if self._outlier_size < math.inf:
            self._notes.add(
                "The optics spread any light over several pixels, so one that stands alone by "
                f"{figure(self._outlier_size)} is hot or dead, and is replaced."
            )
        return self._outlier_size

    def saturation(self) -> float:
        if self.top < math.inf:
            self._notes.add(f"Pixels pile up at {self.top:.7g}, so they are taken as lower bounds.")
        return self.top

    @once
    def top(self) -> float:
        """The detector's limit, or infinity if it was not reached."""
        rasters = list(self._stack.stored_rasters(self._channel))
        top = max((each.high for each in rasters if not each.flat), default=None)
        if top is None or not self._noise.sigma:
            return math.inf
        near = top - 3 * float(self._noise.deviation(np.array(top)))
        tops = (two_greatest(_values_above(each, near)) for each in rasters)
        level = saturation_level(tops, self._stack.stored_dtype, flat=False)
        return math.inf if math.isnan(level) else level

    def roughness_settings(self) -> tuple[float, float]:
        """Return the offset and the weight for trial solves. That leaves no note."""
        energy = Energy(Roughness, "poisson", 0, offset=(offset := self._noiseless_level))
        return offset, self._fit.roughness_weight(energy, 0) if self._crops else 0.0

    def busiest(self, size: Sequence[int]) -> Raster | None:
        """Cut a piece of that size round the greatest contrast, unless there is no noise."""
        if not self._crops or not self._noise.sigma:
            return None
        crop = max(self._crops, key=lambda each: np.std(each.values, dtype=float))
        light = smoothed(crop.values[:1].astype(float), crop.grid.spacing)[0]
        rated = ndimage.uniform_filter((light - light.mean()) ** 2, np.divide(size, 2).astype(int))
        middle = np.array(np.unravel_index(rated.argmax(), rated.shape))
        first = np.clip(
            middle - np.array(size) // 2, 0, np.maximum(np.subtract(light.shape, size), 0)
        )
        return crop.holding(crop.values[:1, *map(slice, first, first + size)])

    def photon(self, offset: float) -> float:
        """Return what one photon would add to the data, if all its noise were shot noise."""
        light = max(self._noise.mean - offset, self._noise.sigma)
        return self._noise.sigma**2 * self._noise.pooling / light if light else 0.0

    def background(self, offset: float, noise: str) -> float:
        """Measure how far above the `offset` the image would lie with no object."""
        crops, spacing = sample(self._stack, self._channel), self._stack.spacing
        if not crops:
            self._notes.add("The image is constant, so it has no background.")
            return 0.0
        levels = [smoothed(crop.filled().astype(float), spacing, 3).ravel() for crop in crops]
        darkest = float(np.quantile(np.concatenate(levels), _DARKEST))
        cause = f"The darkest parts lie at {figure(darkest)}"
        if is_hazy(self._psf) and self._noise.gain and self._noiseless_level < darkest:
            darkest = self._noiseless_level
            cause += f", but hold haze, and the noise vanishes at {figure(darkest)}"
        background = max(darkest - offset, 0 if noise == "poisson" else -math.inf)
        self._notes.add(f"{cause}, so the background is {figure(background)} above the offset.")
        return background

    @once
    def _noiseless_level(self) -> float:
        """The intensity at which the noise would vanish, or zero if it does not grow with light.

        No part of the image has to be dark for that, so haze does not mislead it.
        """
        gain, offset = self._noise.gain, self._noise.offset
        if not gain:
            return 0.0
        low = min(crop.low for crop in self._crops)
        unpadded = np.concatenate([crop.values[crop.values > low] for crop in self._crops])
        offset = min(offset, float(np.quantile(unpadded, 1e-4)) + _READ_NOISE_DIP * gain)
        if abs(offset - low) < gain:  # within a photon of the lowest value, which is then exact
            return low
        return offset if low < 0 else max(offset, 0.0)

    @once
    def _raw_crops(self) -> list[Raster]:
        return sample(self._stack, self._channel, _SAMPLED_PIXELS[self._psf.ndim])

    @once
    def _crops(self) -> list[Raster]:
        """Without hot pixels, padding and debris, whose sharpness would pass for the scene's."""
        crops = [without_padding(self.cleaned(each), self._padding) for each in self._raw_crops]
        crops = [each for each in crops if not each.flat] or crops
        level = survey_of(self._stack, self._channel).well_above
        if crops and np.mean([np.mean(each.values > level) for each in crops]) < _RARE:
            crops = [self._without_debris(each, level) for each in crops]
        return [_mirrored_into_holes(each) for each in crops if not each.flat] or self._raw_crops

    def _without_debris(self, crop: Raster, level: float) -> Raster:
        """Leave out what passes the level, if it is a body. Bright spots are to be resolved."""
        if not crop.high > level:
            return crop
        plane = np.nan_to_num(crop.values[0] - float(crop.low))
        plane = plane.max(axis=0) if plane.ndim == 3 else plane
        solid = ndimage.grey_opening(plane, thin_widths(self._psf)).max() > plane.max() / 2
        return without_wild(crop, (-math.inf, level)) if solid else crop

    def padding(self) -> float | None:
        if self._padding is not None:
            self._notes.add(padding_note(self._padding))
        return self._padding

    @once
    def _padding(self) -> float | None:
        return padding_value(self._raw_crops)

    def cleaned(self, raster: Raster) -> Raster:
        energy = Energy(Roughness, "gaussian", 0.0, outliers=self._outlier_size)
        return without_outliers(raster, energy, self._job)

    @once
    def _outlier_size(self) -> float:
        """It is infinite if a real spot may be one pixel wide."""
        if (
            not self._raw_crops
            or not self._noise.sigma
            or min(spot_widths(self._psf)[-2:]) < _SPREAD
        ):
            return math.inf
        return _OUTLIER * self._noise.sigma + tail_allowance(SIGMAS, self._noise.gain)

    @once
    def _noise(self) -> NoiseProfile:
        """The noise, from ever bolder estimates if haze has hidden the gain from the usual one."""
        wary = measure_noise(self._raw_crops)
        trusting = wary if wary.gain else measure_noise(self._raw_crops, blurred=True)
        if trusting.gain:
            return trusting
        plain = is_hazy(self._psf) and self._padding is None
        return with_faint_gain(wary, self._raw_crops) if plain else wary

    @once
    def _fit(self) -> SpectralFit:
        return SpectralFit(self._crops, self._psf, self._noise)


def _values_above(raster: Raster, level: float) -> np.ndarray:
    """Only the rows that hold some are fetched from a GPU."""
    rows = np.nonzero(to_numpy((raster.values > level).any(axis=-1)))
    values = to_numpy(raster.values[rows])
    return np.asarray(values[values > level], float)


def _mirrored_into_holes(crop: Raster) -> Raster:
    """Its spectrum is then that of what is known, with noise everywhere."""
    if crop.complete:
        return crop
    return crop.holding(
        mirrored_into(crop.values, np.isnan(crop.values).any(axis=0, keepdims=True))
    )
