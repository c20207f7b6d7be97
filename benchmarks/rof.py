"""The ROF model against scikit-image and PyProximal, through each one's public call.

All sizes are prime, so that none suits the vectors or the caches.

python benchmarks/rof.py [accuracy] [volume] [scaling]
"""

import functools
import sys
import tracemalloc

import numpy as np
import pylops
import pyproximal
import skimage.data
from pyproximal.optimization.primaldual import PrimalDual
from skimage.restoration import denoise_tv_chambolle
from timing import print_machine, print_table, race

import napari_tv as tv

WEIGHT, ERROR = 0.1, 1e-4


def noisy_camera(shape):
    """The camera image, repeated to fill `shape`, in 0..1 with noise of σ = 0.1."""
    camera = skimage.data.camera() / 255
    tiles = [-(-size // 512) for size in shape[-2:]]
    clean = np.tile(camera, tiles)[: shape[-2], : shape[-1]]
    return (clean + np.random.default_rng(0).normal(0, 0.1, shape)).astype(np.float32)


def energy(u, f):
    u = u.astype(float)
    squares = sum(np.diff(u, axis=a, append=np.take(u, [-1], a)) ** 2 for a in range(u.ndim))
    return 0.5 * np.sum((u - f) ** 2) + WEIGHT * np.sqrt(squares).sum()


def ours(f, iterations, workers=None):
    return tv.denoise(f, WEIGHT, tol=0, max_iter=iterations, backend="cpu", workers=workers).image


def scikit_image(f, iterations):
    return denoise_tv_chambolle(f, weight=WEIGHT, eps=0, max_num_iter=iterations)


def pyproximal_pdhg(f, iterations):
    """With τ = 0.05, the best of 0.005, 0.01, 0.02, 0.05 and 0.1."""
    gradient = pylops.Gradient(f.shape, kind="forward", edge=False, dtype="float32")
    data, penalty = pyproximal.L2(b=f.ravel()), pyproximal.L21(ndim=2, sigma=WEIGHT)
    u = PrimalDual(data, penalty, gradient, f.ravel(), tau=0.05, mu=2.5, niter=iterations)
    return u.reshape(f.shape)


def iterations_needed(solve, f, minimum, guess):
    """The fewest iterations that reach ERROR, to within 2 %."""

    @functools.cache
    def enough(iterations):
        return energy(solve(f, iterations), f) <= minimum * (1 + ERROR)

    low, high = int(guess * 0.96), int(guess * 1.04) + 1
    while enough(low):
        low, high = low // 2, low
    while not enough(high):
        low, high = high, 2 * high
    while high - low > max(1, high // 50):
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def accuracy():
    f = noisy_camera((503, 509))
    minimum = energy(tv.denoise(f.astype(float), WEIGHT, tol=1e-8).image, f)
    runs = {}
    for name, solve, guess in [
        ("scikit-image", scikit_image, 1400),
        ("PyProximal", pyproximal_pdhg, 160),
        ("napari-tv, given the count", ours, 88),
    ]:
        count = iterations_needed(solve, f, minimum, guess)
        runs[name] = (count, functools.partial(solve, f, count))
    for name, workers in [("napari-tv, tol=1e-4", None), ("the same on one thread", 1)]:
        call = functools.partial(tv.denoise, f, WEIGHT, tol=ERROR, backend="cpu", workers=workers)
        runs[name] = (call().report.iterations, lambda call=call: call().image)
    quick = {name: run for name, (count, run) in runs.items() if name.startswith(("napari", "the"))}
    times = dict.fromkeys(runs, np.inf)
    for _ in range(3):
        new = race({name: run for name, (_, run) in runs.items()}, 1) | race(quick, 10)
        times = {name: min(times[name], new[name]) for name in runs}
    print_table(
        f"503×509, to an energy error of {ERROR:g} (the minimum is {minimum:.4f})",
        ["solver", "iterations", "error", "ms", "times faster than scikit-image"],
        [
            (
                name,
                count,
                f"{energy(run(), f) / minimum - 1:.1e}",
                f"{times[name] * 1e3:.1f}",
                f"{times['scikit-image'] / times[name]:.0f}",
            )
            for name, (count, run) in runs.items()
        ],
    )


def extra_memory(function, f):
    tracemalloc.start()
    function()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / f.nbytes


def volume(iterations=30):
    f = noisy_camera((61, 251, 257))
    runs = {
        "scikit-image": lambda: scikit_image(f, iterations),
        "napari-tv": lambda: ours(f, iterations),
        "the same on one thread": lambda: ours(f, iterations, 1),
    }
    times = race(runs, 3)
    print_table(
        f"61×251×257, {iterations} iterations",
        ["solver", "ns a voxel and iteration", "times faster", "extra memory over the input's"],
        [
            (
                name,
                f"{times[name] / iterations / f.size * 1e9:.2f}",
                f"{times['scikit-image'] / times[name]:.1f}",
                f"{extra_memory(run, f):.2f}",
            )
            for name, run in runs.items()
        ],
    )


def scaling(iterations=100):
    images = {size: noisy_camera((size, size)) for size in (509, 2039, 4093)}
    runs = {
        (size, workers): functools.partial(ours, f, iterations, workers)
        for size, f in images.items()
        for workers in (1, 2)
    }
    cost = {key: t / iterations / key[0] ** 2 * 1e9 for key, t in race(runs, 7).items()}
    print_table(
        f"ns a pixel and iteration, over {iterations} iterations (and as a multiple of 509²)",
        ["size", "one thread", "two threads", "gain"],
        [
            (
                f"{size}²",
                *(f"{cost[size, n]:.2f} ({cost[size, n] / cost[509, n]:.2f})" for n in (1, 2)),
                f"{cost[size, 1] / cost[size, 2]:.2f}",
            )
            for size in images
        ],
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, volume, scaling)}
    print_machine("scikit-image", "pyproximal")
    for name in sys.argv[1:] or parts:
        parts[name]()
