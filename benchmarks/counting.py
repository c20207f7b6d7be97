"""Counting nuclei, against Otsu's threshold with a watershed.

    python benchmarks/counting.py DATA

`DATA/nuclei` and its folders hold pairs `*_image.png` and `*_labels.png`, or `*_img*.tif` and
`*_mask*.tif`. In the order of their paths, the constants were settled on the first, the third and
so on of each kind. The others are the held-out half.
"""

import functools
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import feature, filters, segmentation
from timing import print_machine, print_table, race

import napari_tv as tv


def f1(found, truth):
    """The share of objects, found and true, that have a partner with which they mostly overlap."""
    common = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(common, (found.ravel(), truth.ravel()), 1)
    union = common.sum(axis=0) + common.sum(axis=1, keepdims=True) - common
    matches = np.sum((common > union / 2)[1:, 1:])
    return 2 * matches / (len(np.unique(found)) + len(np.unique(truth)) - 2)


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


def main(folder):
    kinds, rows = labelled_images(folder), []
    for name, change in (("under a vignette", vignetted), ("with noise", noisy)):
        kinds[f"fluorescence, {name}"] = [change(*pair) for pair in kinds["fluorescence"]]
    for kind, pairs in sorted(kinds.items()):
        peer = functools.partial(otsu_watershed, dark=kind == "stained")
        scores = np.array(
            [[f1(count(image), truth) for count in (ours, peer)] for image, truth in pairs]
        )
        halves = (f"{scores[k::2, 0].mean():.3f}" if len(pairs) > k else "" for k in (0, 1))
        rows.append((kind, len(pairs), *halves, *(f"{each:.3f}" for each in scores.mean(axis=0))))
        if kind == "stained":
            print("Stained, one by one:", scores[:, 0].round(2))
    print_table("F1", ["", "images", "settled on", "held out", "all", "Otsu, all"], rows)

    image = max(
        kinds["fluorescence"],
        key=lambda pair: pair[1].max() / pair[1].size * (pair[1].size > 2**17),
    )[0]
    image = np.pad(image, [(0, 2048 - n) for n in image.shape], "symmetric")
    times = race(
        {count.__name__: functools.partial(count, image) for count in (ours, otsu_watershed)},
        rounds=4,
    )
    print_table(
        "A crowded 2048² image", ["", "s"], [(name, f"{t:.2f}") for name, t in times.items()]
    )


if __name__ == "__main__":
    print_machine("scikit-image")
    main(Path(sys.argv[1], "nuclei"))
