"""Making shot noise the same at all intensities, and undoing that without bias."""

from __future__ import annotations

import math

import numpy as np

_DARK = 2 * math.sqrt(3 / 8)


def stabilise(values: np.ndarray, gain: float, offset: float, dtype: np.dtype) -> np.ndarray:
    """Anscombe's transform: noise of variance `gain · (value − offset)` gets variance 1."""
    z: np.ndarray = np.subtract(values, offset, dtype=np.result_type(values, dtype))
    z /= gain / 4
    z += _DARK**2
    np.sqrt(np.maximum(z, 0, out=z), out=z)
    return z


def destabilise(z: np.ndarray, gain: float, offset: float) -> np.ndarray:
    """The intensity whose noisy values have the mean `z` after `stabilise`.

    Simply solving for the value would come out low by up to a quarter of a photon. This is
    Mäkitalo and Foi's closed form for the exact unbiased inverse, with `d = √(3/2)`:
    `z²/4 − 1/8 + d/4z − 11/8z² + 5d/8z³` photons.

    Mäkitalo and Foi (2011), "A closed-form approximation of the exact unbiased inverse of the
    Anscombe variance-stabilizing transformation", IEEE Transactions on Image Processing.
    """
    z = np.maximum(z, _DARK)
    photons: np.ndarray = 5 / 8 * _DARK / z
    for coefficient in (-11 / 8, _DARK / 4):  # in place, as temporaries would triple the time
        photons += coefficient
        photons /= z
    photons += np.square(z, out=z) / 4 - 1 / 8
    np.maximum(photons, 0, out=photons)
    photons *= gain
    photons += offset
    return photons


def undo_stabilising(z: np.ndarray, gain: float, offset: float) -> np.ndarray:
    """The plain inverse: the values that `stabilise` takes to `z`."""
    return np.asarray((np.square(np.maximum(z, 0)) - _DARK**2) * (gain / 4) + offset)
