"""Counting nuclei, cells and spots, against scikit-image's watershed and blob detector.

    python benchmarks/counting.py DATA [nuclei] [cells] [spots] [speed] [slide]

`DATA/nuclei` and its folders hold pairs `*_image.png` and `*_labels.png`, or `*_img*.tif` and
`*_mask*.tif`. In the order of their paths, the constants were settled on the first, the third and
so on of each kind. The others are the held-out half. `DATA/objects` holds `nuclei_3d.tif` and
`maize_walls.tif`, each with its `*_labels.tif`.
"""

import functools
import multiprocessing
import resource
import sys
import time
from pathlib import Path

import dask
import dask.array as da
import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import feature, filters, morphology, segmentation
from timing import print_machine, print_table, race

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.counting import f1, matched, photographed, scattered_points, spots, tissue

import napari_tv as tv


def labelled_images(folder):
    kinds = {"fluorescence": [], "stained": [], "3-D": []}
    for path in sorted([*folder.rglob("*_image.png"), *folder.rglob("*_img*.tif")]):
        name = path.name.replace("_image", "_labels").replace("_img", "_mask")
        image, truth = iio.imread(path), iio.imread(path.with_name(name))
        if image.ndim > truth.ndim:
            image = image[..., :3] if np.ptp(image[..., :3], axis=-1).any() else image[..., 0]
        kind = "fluorescence" if contrast(image, truth) > 0 else "stained"
        kinds["3-D" if truth.ndim == 3 else kind].append((image, truth))
    return kinds


def contrast(image, truth):
    return image[truth > 0].mean() - image[truth == 0].mean()


def vignetted(image, truth):
    """On a ground three times the contrast, under a light that falls to 0.4 off the centre."""
    y, x = np.ix_(*(np.linspace(-1, 1, n) for n in image.shape))
    light = 0.4 + 0.6 * np.exp(-((y + 0.3) ** 2 + (x - 0.2) ** 2) / 0.9)
    return (image + 3 * contrast(image, truth)) * light, truth


def noisy(image, truth):
    return np.random.default_rng(0).normal(image, 0.5 * contrast(image, truth)), truth


def otsu_watershed(image, dark=False):
    grey = image.mean(axis=-1) if image.shape[-1] == 3 else image
    depth = ndimage.distance_transform_edt(mask := (grey > filters.threshold_otsu(grey)) != dark)
    peaks = feature.peak_local_max(depth, min_distance=7, exclude_border=False)
    markers = np.zeros(mask.shape, int)
    markers[*peaks.T] = 1 + np.arange(len(peaks))
    return segmentation.watershed(-depth, markers, mask=mask)


def ours(image):
    return tv.segment(image, objects=True).labels


def from_phases(image):
    return tv.segment(image, objects=True, method="relaxation").labels


def nuclei(data):
    kinds, rows = labelled_images(data / "nuclei"), []
    for name, change in (("under a vignette", vignetted), ("with noise", noisy)):
        kinds[f"fluorescence, {name}"] = [change(*pair) for pair in kinds["fluorescence"]]
    for kind, pairs in sorted(kinds.items()):
        peer = functools.partial(otsu_watershed, dark=kind == "stained")
        counts = ours, peer, from_phases
        scores = np.array([[f1(count(image), truth) for count in counts] for image, truth in pairs])
        halves = (f"{scores[k::2, 0].mean():.3f}" if len(pairs) > k else "" for k in (0, 1))
        rows.append((kind, len(pairs), *halves, *(f"{each:.3f}" for each in scores.mean(axis=0))))
    picture, truth = labelled_picture(data, "nuclei_3d")
    found = ours(picture), otsu_watershed(picture.data), from_phases(picture)
    own, *others = (f"{f1(each, truth):.3f}" for each in found)
    rows.append(("3-D, confocal", 1, own, "", own, *others))
    print_table("F1", ["", "images", "settled on", "held out", "all", "Otsu", "phases"], rows)


def labelled_picture(data, name):
    return tv.io.read(data / f"objects/{name}.tif"), iio.imread(data / f"objects/{name}_labels.tif")


def tuned_watershed(image, truth):
    """Return the best score of a flood from the deep hollows, over blurs and depths."""
    blurs = [ndimage.gaussian_filter(1.0 * image, width) for width in (1, 2, 4)]
    hollows = (
        (each, ndimage.label(morphology.h_minima(each, depth * each.std()))[0])
        for each in blurs
        for depth in (0.1, 0.3, 0.6, 1)
    )
    return max(f1(segmentation.watershed(*pair), truth) for pair in hollows)


def cells(data):
    maize, labels = labelled_picture(data, "maize_walls")
    scenes = {
        f"simulated, {gaps:.0%} of the walls unstained": [
            tissue(gaps=gaps, seed=seed) for seed in range(100, 104)
        ]
        for gaps in (0.1, 0.2, 0.3)
    }
    rows = []
    for name, pairs in (scenes | {"maize": [(maize.data, labels)]}).items():
        scores = [
            (f1(tv.segment(f, objects=True, walls=True).labels, truth), tuned_watershed(f, truth))
            for f, truth in pairs
        ]
        rows.append((name, *(f"{each:.2f}" for each in np.mean(scores, axis=0))))
    print_table("F1 of cells within walls", ["", "napari-tv", "tuned watershed"], rows)


def tuned_blobs(image, points):
    """Return the best score of a Laplacian of a Gaussian, over its width and threshold."""
    scores = []
    for width in (1.0, 1.3, 1.7):
        response = -ndimage.gaussian_laplace(1.0 * image, width)
        peaks = feature.peak_local_max(response, 1, threshold_abs=0)[: 2 * len(points)]
        scores += [matched(peaks[: int(k * len(points))], points)[0] for k in (0.5, 0.75, 1, 1.1)]
    return max(scores)


def spot_scores(data):
    shape, lone = (512, 512), scattered_points((512, 512), 24, seed=100)
    y, x = np.indices(shape)
    cell = 10 + 40 * ndimage.gaussian_filter(1.0 * (np.hypot(y % 128 - 64, x % 128 - 64) < 45), 1.5)
    angles = np.random.default_rng(100).uniform(0, np.pi, len(lone) // 2)
    step = 1.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    paired = np.vstack([lone[::2], lone[1::2] + step, lone[1::2] - step])
    scenes = {
        "300 photons, on a background of 40": (lone, 1.3, 300, 40),
        "the same in and between cells": (lone, 1.3, 300, cell),
        "300 photons, spread over σ = 2": (lone, 2, 300, 40),
        "1000 photons, half in pairs 3 pixels apart": (paired, 1.3, 1000, 40),
    }
    rows = []
    for name, (points, sigma, photons, ground) in scenes.items():
        image = photographed(ground + spots(shape, points, sigma, photons), seed=100)
        scores = *matched(tv.find_spots(image).points, points), tuned_blobs(image, points)
        rows.append((name, *(f"{each:.2f}" for each in scores)))
    print_table("Spots", ["", "F1", "mean distance", "F1 of a tuned LoG"], rows)
    fields = (photographed(np.full(shape, 40), seed) for seed in range(100, 110))
    print("Spots on empty fields:", [len(tv.find_spots(each).points) for each in fields])


def crowded(data):
    pairs = labelled_images(data / "nuclei")["fluorescence"]
    image = max(pairs, key=lambda pair: pair[1].max() / pair[1].size * (pair[1].size > 2**17))[0]
    return np.pad(image, [(0, 2048 - n) for n in image.shape], "symmetric")


def speed(data):
    image = crowded(data)
    times = race({f.__name__: functools.partial(f, image) for f in (ours, otsu_watershed)}, 4)
    print_table("A crowded 2048² image", ["", "s"], [(k, f"{t:.2f}") for k, t in times.items()])
    with dask.config.set({"napari_tv.tile": 700**2}):
        tiled = tv.segment(da.from_array(image), objects=True)
    print(f"In {tiled.report.tiles} tiles against whole: F1 {f1(tiled.labels, ours(image)):.3f}")
    spot_speed()


def spot_speed(shape=(1501, 1403)):
    """The peer is told the spots' width and a threshold, and finds only whole pixels."""
    points = scattered_points(shape)
    light = np.zeros(shape)
    light[*np.round(points).astype(int).T] = 600
    image = photographed(40 + ndimage.gaussian_filter(light, 1.3))
    ways = {
        "find_spots": functools.partial(tv.find_spots, image),
        "blob_log": functools.partial(feature.blob_log, image / image.max(), 1.3, 1.3, 1, 0.05),
    }
    counts = len(ways["find_spots"]().points), len(ways["blob_log"]())
    times = race(ways, 4)
    rows = [(k, n, f"{times[k]:.2f}") for k, n in zip(ways, counts, strict=True)]
    print_table(f"{len(points)} spots on {shape[0]}×{shape[1]} pixels", ["", "found", "s"], rows)


def counted_slide(image, side):
    ours(image[:512, :512])  # the kernels are compiled
    lazy = da.tile(da.from_array(image), (10, 10))[:side, :side]
    started = time.perf_counter()
    count = len(tv.segment(lazy, objects=True).features["label"])
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF)
    return f"{side}²", count, f"{seconds:.1f}", f"{peak.ru_maxrss * 1024e-9:.2f}"


def slide(data):
    image = crowded(data)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [pool.apply(counted_slide, (image, side)) for side in (6325, 20_000)]
    print_table("A slide", ["pixels", "objects", "s", "peak GB"], rows)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    parts = {"nuclei": nuclei, "cells": cells, "spots": spot_scores, "speed": speed, "slide": slide}
    print_machine("scikit-image")
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]))
