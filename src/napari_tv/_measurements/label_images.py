"""Recognising a mask or a label image, whose values are names and not intensities."""

from __future__ import annotations

import numpy as np

from .._stacks.raster import Raster

_CLUSTERED = 0.3  # for two values: photon counts that dense would also hold twos
_REPEATED = 0.75  # for more


def looks_like_labels(crops: list[Raster]) -> bool:
    """Tell whether all but the commonest value come in patches, which meet in jumps and not in
    ramps.
    """
    if not crops or any(crop.values.shape[-1] < 2 for crop in crops):
        return False
    left, right = (
        np.concatenate([crop.values[..., part].ravel() for crop in crops])
        for part in (slice(-1), slice(1, None))
    )
    if np.mean(same := left == right) < 0.5:
        return False
    values, counts = np.unique(left[known := left == left], return_counts=True)
    objects = known & (left != values[counts.argmax()])
    if len(values) < 2 or same[objects].mean() < (_CLUSTERED if len(values) == 2 else _REPEATED):
        return False
    if (lit := objects & (left != 0)).any() and same[lit].mean() < _CLUSTERED:
        return False  # the only patch is a padding of zeros, around photons on a dark level
    ranks = np.searchsorted(values, [each[known & ~same] for each in (left, right)])
    in_patches = np.unique(left[objects & same]).size > 0.8 * (len(values) - 1)
    return bool(
        in_patches and (len(values) <= 4 or np.mean(np.abs(np.diff(ranks, axis=0)) > 1) > 0.2)
    )
