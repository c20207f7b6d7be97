"""Whether the automatic `denoise` ever does harm, from 0.01 to 1000 photons a pixel.

python benchmarks/dim_frames.py [SEED] [--all]

Each scene is recorded by each detector at each exposure, plain and in a border of zeros. The
constants were settled on seeds 0 and 1.
"""

import itertools
import sys
import warnings

import numpy as np
from scipy import ndimage
from timing import print_table

import napari_tv as tv
from napari_tv import _phantoms

PHOTONS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100, 1000)


def scenes(rng):
    """Each has a mean of 1."""
    y, x = np.mgrid[:256, :256]
    spots = ndimage.gaussian_filter(1.0 * (rng.random((256, 256)) < 0.002), 1.5)
    found = {
        "cells": _phantoms.cells(384)[tuple(slice(k, k + 256) for k in rng.integers(128, size=2))],
        "disc": 0.03 + ndimage.gaussian_filter(1.0 * (np.hypot(y - 128, x - 128) < 42), 6),
        "spots": spots + spots.mean() * rng.uniform(0, 1),
        "stack": _phantoms.nuclei((12, 96, 96)),
    }
    return {name: scene / scene.mean() for name, scene in found.items()}


def pulses(rng, counts, shape, height):
    """A photomultiplier gives each photon a height of its own."""
    return rng.gamma(shape * counts + 1e-12, height / shape)


DETECTORS = {  # the dark level, and what it records
    "counting": (0, lambda rng, n: n),
    "counting, scaled": (10, lambda rng, n: 10 + 37 * n),
    "analogue": (0, lambda rng, n: pulses(rng, n, 1, 50).round()),
    "analogue, 8 bits": (
        0,
        lambda rng, n: pulses(rng, n, 2, 64 / max(n.mean(), 1)).clip(0, 255) // 1,
    ),
    "analogue, offset": (200, lambda rng, n: rng.normal(200 + pulses(rng, n, 1, 80), 3).round()),
    "analogue, cut at 0": (0, lambda rng, n: rng.normal(pulses(rng, n, 2, 40), 2).round().clip(0)),
    "camera": (100, lambda rng, n: rng.normal(100 + 2 * n, 3).round()),
    "ground subtracted": (
        0,
        lambda rng, n: rng.normal(2 * n - 2 * np.median(n), 3).round().clip(0),
    ),
}


def trial(rng, scene, photons, detector, border):
    """The error left as a share of the data's, the light's change as a share, that over what is
    allowed, and the noise that was chosen. The truth is the mean of many exposures."""
    dark, record = DETECTORS[detector]
    f, *others = (record(rng, rng.poisson(photons * scene)) for _ in range(41))
    truth = np.mean(others, axis=0)
    widths = [(0, 0)] * (f.ndim - 2) + [(border, 0), (0, 2 * border)]
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result = tv.denoise(np.pad(f, widths).astype(np.float32), backend="cpu")
    before = np.square(f - truth).sum()
    after = np.square(result.image - np.pad(truth, widths)).sum()
    change, light = result.image.sum(dtype=float) - f.sum(), np.sum(f - dark)
    allowed = max(0.03 * light, 2 * np.sqrt(before))
    return (
        np.sqrt(after / before),
        change / light,
        abs(change) / allowed,
        len(told),
        result.parameters,
    )


def main(seed, every):
    rng, rows = np.random.default_rng(seed), []
    found = scenes(rng)
    for detector in DETECTORS:
        cases = list(itertools.product(found, PHOTONS, (0, 20)))
        trials = [
            trial(rng, found[name], photons, detector, border) for name, photons, border in cases
        ]
        for case, (error, change, excess, told, chosen) in zip(cases, trials, strict=True):
            if every or error > 1 or excess > 1 or told:
                print(detector, case, f"{error:.2f} {change:+.3f} {excess:.2f} {told}", chosen)
        errors, _, excesses, told, _ = zip(*trials, strict=True)
        figures = np.median(errors), max(errors), max(excesses)
        rows.append((detector, *(f"{each:.2f}" for each in figures), str(sum(told))))
    print_table(
        "The error left, as a share of the data's, and the light's change over what is allowed",
        ["detector", "median error", "worst error", "worst light", "warnings"],
        rows,
    )


if __name__ == "__main__":
    main(int(next((word for word in sys.argv[1:] if word.isdigit()), 2)), "--all" in sys.argv)
