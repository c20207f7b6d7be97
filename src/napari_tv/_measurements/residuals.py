"""Judging a denoised image by what was taken off it, with no use of how its weight was chosen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._sentences import Arg
from .._solvers.report import doubt
from .._stacks.arrays import to_numpy
from .._stacks.raster import Raster
from .noise.noise_profile import NoiseProfile, tail_allowance

HARMED = 2
"""So many harmed blocks are no chance."""

_BLOCK = 32  # pixels along Y and X
_LOOKED_AT = 48  # blocks of a raster: those that lost the most
_TOO_MUCH = 2.5  # times a block's own noise, in power. From 2 on, the data was the nearer the truth
_NOTICEABLE = 0.25  # of the channel's noise, in power
_APART = 0.12  # a correlation that lowers second differences by a quarter, well within that margin
_BIN = 2  # pixels, over which an image is averaged before its dim things are sought
_WIDTHS = 1.5, 3  # of those, in bins
_SIGNIFICANT = 4  # standard deviations, by which a thing must stand out
_FEWEST_THINGS = 3
_PLANE = -2, -1


@dataclass(frozen=True)
class ResidualCheck:
    """Finds places where more was removed than there is noise.

    Second differences along both axes bound the noise from above, on the spot, since a scene can
    only add to them. They span `step` pixels, so that correlated noise shows in them too.
    """

    step: int
    sigma: float
    """The size of the channel's noise. A far smaller loss is not worth a word."""

    @classmethod
    def of(cls, profile: NoiseProfile) -> ResidualCheck:
        """Take the step at which a bell-shaped correlation has fallen to next to nothing."""
        near = float(np.clip(profile.correlation, _APART, 0.98))
        step = max(math.sqrt(math.log(_APART) / math.log(near)), profile.grain[-1] - _APART)
        return cls(math.ceil(step), profile.sigma)

    def harmed_blocks(self, data: np.ndarray, result: np.ndarray) -> int:
        """Count the blocks of a raster that have lost some of the scene, among the likeliest."""
        side = max(_BLOCK, 6 * self.step)
        if data.ndim < 3 or min(data.shape[-2:]) < side or not self.sigma:
            return 0
        down, across = (n // side for n in data.shape[-2:])
        some = np.s_[..., : down * side : 2, : across * side : 2]
        lost = to_numpy((data[some] - result[some]) / self.sigma) ** 2
        lost = lost.reshape(-1, down, side // 2, across, side // 2).mean(axis=2).mean(axis=-1)
        likeliest = np.argsort(-lost, axis=None)[:_LOOKED_AT]
        likeliest = likeliest[lost.flat[likeliest] > _NOTICEABLE]
        *at, row, column = np.unravel_index(likeliest, (*data.shape[:-2], down, across))

        def blocks_of(image: np.ndarray) -> np.ndarray:
            whole = image[..., : down * side, : across * side]
            return to_numpy(
                whole.reshape(*data.shape[:-2], down, side, across, side)[*at, row, :, column]
            )

        return int(self._are_harmed(blocks_of(data), blocks_of(result)).sum())

    def _are_harmed(self, blocks: np.ndarray, results: np.ndarray) -> np.ndarray:
        """Compare the loss with the noise, on the pixels whose second differences are all known.

        A single photon then counts fully in both, or not in the loss.
        """
        bends, k = np.divide(blocks, self.sigma, dtype=float), self.step
        for _ in range(2):
            bends = (bends[:, : -2 * k] - 2 * bends[:, k:-k] + bends[:, 2 * k :]).swapaxes(1, 2)
        inner = np.s_[:, 2 * k : -2 * k, 2 * k : -2 * k]
        lost = np.subtract(blocks[inner], results[inner], dtype=float) / self.sigma
        loss, noise = (np.square(each).mean(axis=(1, 2)) for each in (lost, bends))
        return np.asarray(loss > np.maximum(_TOO_MUCH * noise / 36, _NOTICEABLE))


def doubt_lost_scene(subject: str) -> None:
    doubt(
        f"{subject} has lost more than noise in some places, whose noise is weaker than that of "
        "the rest. Treat those apart, or give a smaller ",
        Arg("weight"),
        ".",
    )


def kept_by_dim_things(
    crops: Sequence[Raster], results: Sequence[np.ndarray], profile: NoiseProfile
) -> float:
    """Return the share of their height that the dimmer quarter of the things in `crops` keep.

    A thing is a peak of a difference of Gaussians that noise does not explain, and its height is
    that difference, in the data and in the result. With too few things the share is 1.
    """
    if len(crops[0].grid.shape) < 2 or min(crops[0].grid.shape[-2:]) < 16:
        return 1.0
    shares = []
    for crop, result in zip(crops, results, strict=True):
        f, u = (_binned((each - profile.mean) / profile.sigma) for each in (crop.filled(), result))
        of_data, of_result = (fft.dctn(a, axes=_PLANE) for a in (f, np.where(np.isnan(u), f, u)))
        for width in _WIDTHS:
            narrow, wide = (_gaussian_gains(f.shape[-2:], each) for each in (width, 3 * width))
            level, height, kept = (
                fft.idctn(waves, axes=_PLANE, overwrite_x=True)
                for waves in (
                    of_data * wide,
                    of_data * (narrow - wide),
                    of_result * (narrow - wide),
                )
            )
            # What the difference passes of noise whose variance is 1.
            passed = math.sqrt(0.71 / (4 * math.pi) * profile.pooling) / (_BIN * width)
            peaks = _peaks(height)
            level, height, kept = level[peaks], height[peaks], kept[peaks]
            noise = profile.deviation(profile.mean + profile.sigma * level) / profile.sigma
            least = _SIGNIFICANT * passed * np.maximum(noise, 0.3)
            # The height of one photon: the narrow Gaussian's peak, less the wide one's ninth of it.
            # On a dark ground, a few photons reach far beyond `least`.
            photon = profile.gain / profile.sigma * (8 / 9) / (2 * math.pi * (_BIN * width) ** 2)
            things = height > np.maximum(least, tail_allowance(_SIGNIFICANT, photon))
            shares.append(kept[things] / height[things])
    found = np.concatenate(shares)
    return float(np.quantile(found, 0.25)) if len(found) >= _FEWEST_THINGS else 1.0


def _binned(values: np.ndarray) -> np.ndarray:
    """Average over colour samples, and over blocks in the plane."""
    grey = values.mean(axis=0, dtype=np.float32)
    rows, columns = (n // _BIN * _BIN for n in grey.shape[-2:])
    parts = (grey[..., y:rows:_BIN, x:columns:_BIN] for y in range(_BIN) for x in range(_BIN))
    return np.asarray(sum(parts) / _BIN**2)


def _gaussian_gains(shape: tuple[int, ...], width: float) -> np.ndarray:
    """Return what a Gaussian that ends at 2.5 times its `width` does to each wave of a plane."""
    steps = np.arange(-(reach := int(2.5 * width + 0.5)), reach + 1)
    taps = np.exp(-0.5 * (steps / width) ** 2)
    down, across = (
        np.cos(np.pi / n * np.outer(range(n), steps)) @ taps / taps.sum() for n in shape
    )
    return np.outer(np.float32(down), np.float32(across))


def _peaks(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find the places that nothing within two pixels in their plane exceeds."""
    highest = values
    for axis in _PLANE * 2:
        lines = highest.swapaxes(axis, 0)
        wider = lines.copy(order="K")
        np.maximum(wider[1:], lines[:-1], out=wider[1:])
        np.maximum(wider[:-1], lines[1:], out=wider[:-1])
        highest = wider.swapaxes(axis, 0)
    return np.unravel_index(np.flatnonzero(values == highest), values.shape)
