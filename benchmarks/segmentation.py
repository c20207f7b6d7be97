"""Segmentation, Mumford–Shah and lifting against their peers.

    python benchmarks/segmentation.py [DATA]

`DATA/nuclei` holds pairs `*_image.png` and `*_labels.png`, or `*_img*.tif` and `*_mask*.tif`.
"""

import sys
import tracemalloc
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pottslab
from scipy import ndimage
from skimage import data, filters, restoration, segmentation, transform
from timing import print_machine, print_table, race

import napari_tv as tv

CAMERA = (data.camera() / 255).astype(np.float32)
NOISY = (CAMERA + np.random.default_rng(0).normal(0, 0.1, CAMERA.shape)).astype(np.float32)


def dice(found, truth):
    return 2 * np.sum((found > 0) & (truth > 0)) / (np.sum(found > 0) + np.sum(truth > 0))


def f1(found, truth):
    """The share of objects, found and true, that have a partner with which they mostly overlap."""
    common = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(common, (found.ravel(), truth.ravel()), 1)
    union = common.sum(axis=0) + common.sum(axis=1, keepdims=True) - common
    matches = np.sum((common > union / 2)[1:, 1:])
    return 2 * matches / (len(np.unique(found)) + len(np.unique(truth)) - 2)


def fluorescent_nuclei(folder):
    for path in sorted([*folder.glob("*_image.png"), *folder.glob("*_img*.tif")]):
        name = path.name.replace("_image", "_labels").replace("_img", "_mask")
        image, truth = iio.imread(path), iio.imread(path.with_name(name))
        grey = (image[..., 0] if image.ndim > truth.ndim else image).astype(np.float32)
        if (contrast := grey[truth > 0].mean() - grey[truth == 0].mean()) > 0:
            yield grey, truth, contrast


def nuclei(folder):
    rows = []
    for share in (0, 0.5, 1):
        scores = []
        for grey, truth, contrast in fluorescent_nuclei(folder):
            f = grey + np.random.default_rng(0).normal(0, share * contrast, grey.shape)
            otsu = ndimage.label(f > filters.threshold_otsu(f))[0]
            ours = tv.segment(f.astype(np.float32), objects=True).labels
            scores.append([score(found, truth) for score in (dice, f1) for found in (ours, otsu)])
        rows.append((share, *(f"{score:.3f}" for score in np.mean(scores, axis=0))))
    header = ["added noise, over the contrast", "Dice", "Otsu's", "F1 of objects", "Otsu's"]
    print_table(f"Nuclei: the mean over {len(scores)} images", header, rows)


def phases():
    times = race(
        {
            "`chan_vese`": lambda: segmentation.chan_vese(NOISY),
            "`segment`": lambda: tv.segment(NOISY),
            '`segment`, `method="rof"`': lambda: tv.segment(NOISY, method="rof"),
        },
        rounds=6,
    )
    rows = [
        (name, f"{1e3 * t:.0f}", f"{times['`chan_vese`'] / t:.0f}") for name, t in times.items()
    ]
    print_table("Two phases of the noisy camera, by default", ["", "ms", "times faster"], rows)


def potts_energies(u, f, weight):
    """Ours, which charges each pixel with a jump; and pottslab's, on eight neighbours."""

    def jumps(a, b):
        return np.abs(a - b) > 1e-3  # pottslab's regions are not exactly constant

    down, right = jumps(u[1:], u[:-1]), jumps(u[:, 1:], u[:, :-1])
    pixels = np.pad(down, [(0, 1), (0, 0)]) | np.pad(right, [(0, 0), (0, 1)])
    diagonal = jumps(u[1:, 1:], u[:-1, :-1]).sum() + jumps(u[1:, :-1], u[:-1, 1:]).sum()
    length = (2**0.5 - 1) * (down.sum() + right.sum()) + (1 - 0.5**0.5) * diagonal
    return [f"{np.square(u - f).sum() + weight * n:.0f}" for n in (pixels.sum(), length)]


def potts(name, f, weight=0.1):
    solvers = {
        "pottslab": lambda: pottslab.min_l2_potts_2d(f, weight, quantize=False),
        "`mumford_shah`": lambda: tv.mumford_shah(f, weight).image,
    }
    energies = {who: potts_energies(solve(), f, weight) for who, solve in solvers.items()}
    times = race(solvers, rounds=4)
    return [
        (name, who, f"{1e3 * t:.0f}", f"{times['pottslab'] / t:.0f}", *energies[who])
        for who, t in times.items()
    ]


def lifting():
    f = transform.resize(CAMERA, (128, 128))
    counts, rows = {"lagrange": 200, "dykstra": 20}, []

    def solve(solver, **options):
        return tv.lift(f, 0.03, smoothness=5, solver=solver, **options)

    contenders = {s: lambda s=s: solve(s, tol=0, max_iter=counts[s]) for s in counts}
    contenders["peer"] = lambda: restoration.denoise_tv_chambolle(NOISY, eps=0, max_num_iter=100)
    times = race(contenders, rounds=5)
    for solver, count in counts.items():
        tracemalloc.start()
        solve(solver, tol=0, max_iter=1)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        report, each = solve(solver).report, times[solver] / count
        cost = f"{1e3 * each:.1f}", f"{each / (times['peer'] / 100):.1f}", f"{peak / 1e6:.0f}"
        rows.append(
            (solver, *cost, report.iterations, f"{report.seconds:.1f}", f"{report.energy:.3f}")
        )
    header = [
        "solver",
        "ms an iteration",
        "in Chambolle iterations",
        "MB",
        "iterations",
        "s",
        "energy",
    ]
    print_table("Lifting at 128² and 16 levels, to a gap of 1e-3", header, rows)


if __name__ == "__main__":
    print_machine("scikit-image", "pottslab")
    if len(sys.argv) > 1:
        nuclei(Path(sys.argv[1], "nuclei"))
    phases()
    header = ["camera", "solver", "ms", "times faster", "our energy", "pottslab's energy"]
    print_table("Potts at 512²", header, potts("clean", CAMERA) + potts("noisy", NOISY))
    lifting()
