"""What a PSF must be charged for the noise that it can fit.

The least energy alone favours a PSF that is too sharp: it passes more waves, and with each of them
a scene can follow some of the noise. The likelihood of the PSF, with all scenes integrated out, has
no such bias. By Laplace's approximation its negative logarithm is the least energy, in photons,
plus half the logarithm of the determinant of the energy's Hessian over the penalty's.

On the root `v` of the scene, those are `4 v Kᵀ z⁻¹ K v + 2w Δ²` and `2w Δ²`, for the blurred scene
`z`. Taking `v²/z` to be constant near each voxel, both are diagonal in the waves. Dark voxels then
add nothing, as the scene cannot follow the noise below zero.

MacKay (1992), "Bayesian interpolation", Neural Computation 4, 415–447.

Levin, Weiss, Durand and Freeman (2009), "Understanding and evaluating blind deconvolution
algorithms", CVPR.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..._backend.tracing import Grid

_BINS = 48  # of each logarithm


def log_occam_factor(scene: np.ndarray, blurred: np.ndarray, gains: np.ndarray) -> float:
    """Return `½ Σ_x mean_k log(1 + gains(k) scene(x)/blurred(x))`, from two histograms."""
    shares = scene / np.maximum(blurred, 1e-3 * blurred.mean() + 1e-30)
    (voxels, share), (waves, gain) = (_binned(each) for each in (shares, gains))
    return float(voxels @ np.log1p(np.outer(share, gain)) @ waves / waves.sum() / 2)


def wave_gains(psf: np.ndarray, grid: Grid, weight: float) -> np.ndarray:
    """Return for each wave how much more the data holds it than the penalty, in an even scene."""
    shape = [fft.next_fast_len(n) for n in psf.shape]
    passed = np.abs(fft.rfftn(psf.astype(np.float32), shape)) ** 2
    angles = np.ix_(*(np.pi * np.arange(k) / n for k, n in zip(passed.shape, shape, strict=True)))
    bending = sum((2 * np.sin(a) / h) ** 2 for a, h in zip(angles, grid.spacing, strict=True))
    return np.asarray(2 * passed.ravel()[1:] / (weight * np.ravel(bending)[1:] ** 2))


def _binned(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the values in bins of their logarithm, and return each bin's geometric mean too."""
    logs = np.log(np.maximum(values.ravel(), 1e-8))
    low, span = logs.min(), np.ptp(logs) or 1
    bins = np.minimum(((logs - low) * (_BINS / span)).astype(np.intp), _BINS - 1)
    counts, sums = (np.bincount(bins, each) for each in (None, logs))
    return counts, np.exp(sums / np.maximum(counts, 1))
