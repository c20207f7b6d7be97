"""Whole-field registration against pystackreg.

    python benchmarks/drift.py [--tuning]

A still scene drifts by 0.1 pixel a frame for 120 frames, jumps by 40 % of the frame and back, and
has one frame with the shutter closed. The constants were settled on the `--tuning` scenes.
"""

import sys
import warnings

import numpy as np
from pystackreg import StackReg
from scipy import fft, ndimage
from skimage import color, data
from timing import print_machine, print_table, race

import napari_tv as tv
from napari_tv import _phantoms

FRAMES, SIDE, DARK = 120, 256, 55


def scenes(tuning):
    rng = np.random.default_rng(tuning)
    beads = ndimage.gaussian_filter(1.0 * (rng.random((512, 512)) < 3e-4), 1.5)
    clouds = ndimage.gaussian_filter(rng.random((512, 512)), 2 if tuning else 5)
    found = {"beads": beads + 2 * beads.mean(), "clouds": clouds - clouds.min()}
    if tuning:
        return found | {"camera": data.camera() * 1.0, "cells": _phantoms.cells(512)}
    tissue = 1 - color.rgb2gray(data.immunohistochemistry())
    return found | {"tissue": tissue, "moon": data.moon() * 1.0}


def course():
    t = np.arange(FRAMES)[:, None]
    jumps = 0.4 * SIDE * ((t >= 40) * [0, 1] + (t >= 80) * [1, -1])
    return t * [0.06, -0.08] + jumps


def movie_of(scene, photons, shifts):
    """The scene has so many photons a pixel on average, on a camera's offset."""
    rng, waves = np.random.default_rng(0), fft.fft2(photons * scene / scene.mean())
    window = slice(180, 180 + SIDE)
    light = np.array(
        [fft.ifft2(ndimage.fourier_shift(waves, s)).real[window, window] for s in shifts]
    )
    light[DARK] = 0
    return rng.normal(100 + rng.poisson(light.clip(0)), 1.5).round().astype(np.uint16)


def ours(movie):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"Nothing matches frame {DARK},")
        return tv.stabilize(movie, model="drift").shifts


def stackreg(movie):
    registration = StackReg(StackReg.TRANSLATION)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Detected axis")
        matrices = registration.register_stack(movie, reference="first")
    registration.transform_stack(movie)
    return matrices[:, 1::-1, 2]


def errors(found, shifts):
    return np.delete(np.linalg.norm(found - shifts, axis=1), DARK)


def main(tuning):
    rows, shifts = [], course()
    for name, scene in scenes(tuning).items():
        for photons in (200, 10):
            movie = movie_of(scene, photons, shifts)
            own, peer = errors(ours(movie), shifts), errors(stackreg(movie), shifts)
            times = race({f: lambda f=f, movie=movie: f(movie) for f in (ours, stackreg)}, rounds=1)
            found = np.sqrt(np.mean(own**2)), own.max(), np.sqrt(np.mean(peer[:40] ** 2))
            speed = f"{times[ours]:.2f}", f"{times[stackreg] / times[ours]:.1f}"
            rows.append((name, photons, *(f"{e:.3f}" for e in found), f"{peer.max():.0f}", *speed))
    header = [
        "scene",
        "photons",
        "rms",
        "worst",
        "its rms before the jumps",
        "its worst",
        "s",
        "times faster",
    ]
    print_table("The error in pixels, and pystackreg's", header, rows)


if __name__ == "__main__":
    print_machine("pystackreg")
    main("--tuning" in sys.argv)
