"""What `denoise(..., temporal=True)` gains over denoising frame by frame.

python benchmarks/movies.py DATA

DATA/stacks holds the real movies named below. Each is taken as the truth, scaled so that its
99.9th percentile lies so many photons above its least value, and given Poisson noise. A still scene
repeats a movie's first frame 30 times. The constants were settled with these movies in view.
"""

import sys
import time
from pathlib import Path

import numpy as np
import tifffile
from timing import print_machine, print_table

import napari_tv as tv

MOVIES = {
    "Golgi": "xyt_calibrated_16bit__golgi_bfa_sum_projection.tif",
    "migrating cells": "cancer_cell_migration_crop.tif",
    "fly embryo": "fly_embryo.tif",
}


def gain(scene, photons):
    """In dB, with the reach that was chosen and the time as a multiple of frame by frame."""
    truth = (scene - scene.min()) * (photons / np.percentile(scene - scene.min(), 99.9))
    movie, errors, seconds = np.random.default_rng(0).poisson(truth).astype(np.uint16), [], []
    for temporal in (False, True):
        started = time.perf_counter()
        result = tv.denoise(movie, temporal=temporal, axes="TYX", backend="cpu")
        seconds.append(time.perf_counter() - started)
        errors.append(np.mean(np.square(result.image - truth)))
    reach = result.parameters["temporal"]
    return 10 * np.log10(errors[0] / errors[1]), reach, seconds[1] / seconds[0]


def main(folder):
    print_machine()
    movies = {name: tifffile.imread(folder / file).astype(float) for name, file in MOVIES.items()}
    gain(next(iter(movies.values()))[:4], 10)  # compiles
    stills = {name: np.repeat(movie[:1], 30, axis=0) for name, movie in movies.items()}
    for title, scenes in (("Real movies", movies), ("Still scenes", stills)):
        found = {name: (gain(scene, 10), gain(scene, 100)) for name, scene in scenes.items()}
        rows = [
            (name, f"{dim[0]:.2f}", f"{bright[0]:.2f}", f"{dim[1]:g}", f"{dim[2]:.0f}")
            for name, (dim, bright) in found.items()
        ]
        means = np.mean(list(found.values()), axis=0)[:, 0]
        rows.append(("mean", *(f"{each:.2f}" for each in means), "", ""))
        print_table(title, ["", "dB at 10 photons", "at 100", "reach", "times as long"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "stacks")
