"""Segmentation, Mumford–Shah and lifting against their peers.

python benchmarks/segmentation.py
"""

import tracemalloc

import numpy as np
import pottslab
from skimage import data, restoration, segmentation, transform
from timing import print_machine, print_table, race

import napari_tv as tv

CAMERA = (data.camera() / 255).astype(np.float32)
NOISY = (CAMERA + np.random.default_rng(0).normal(0, 0.1, CAMERA.shape)).astype(np.float32)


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
    phases()
    header = ["camera", "solver", "ms", "times faster", "our energy", "pottslab's energy"]
    print_table("Potts at 512²", header, potts("clean", CAMERA) + potts("noisy", NOISY))
    lifting()
