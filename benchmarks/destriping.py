"""`destripe` with no arguments, against PyVSNR tuned on the truth.

python benchmarks/destriping.py DATA

DATA/denoise_fmd holds the references `*_gt.png` of the Fluorescence Microscopy Denoising set. The
constants were settled on the first, third, fifth and seventh of them by name, and the figures are
for the others.
"""

import functools
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pyvsnr
from timing import print_machine, print_table, race

import napari_tv as tv
from napari_tv import _phantoms

SIGMA = 8
STRIPES = {  # the angle and the length
    "whole rows": (0, np.inf),
    "fading over 40 pixels": (0, 40),
    "whole lines at 30°": (30, np.inf),
}


def psnr(image, truth):
    return 10 * np.log10(255**2 / np.mean(np.square(image - truth)))


def vsnr(f, angle, length, level):
    gabor = {
        "name": "Gabor",
        "noise_level": level,
        "sigma": (min(length, 1000), 0.1),
        "theta": angle,
    }
    u = 255 * np.squeeze(pyvsnr.vsnr2d(f / 255, [gabor], algo="numpy", norm=False))
    return u + (f.mean() - u.mean())


def main(folder):
    print_machine("pyvsnr")
    truths = [iio.imread(path).astype(float) for path in sorted(folder.glob("*_gt.png"))[1::2]]
    rows = []
    for name, (angle, length) in STRIPES.items():
        figures = []
        for seed, truth in enumerate(truths):
            f = np.float32(truth + SIGMA * _phantoms.stripes(len(truth), angle, length, 0, seed))
            peers = [
                functools.partial(vsnr, f, angle, length, 10**k) for k in np.arange(-1, 3, 0.5)
            ]
            best, peer = max(
                ((psnr(each(), truth), each) for each in peers), key=lambda pair: pair[0]
            )
            ours = functools.partial(tv.destripe, f, backend="cpu")
            quality = psnr(f, truth), psnr(ours().image, truth), best
            figures.append((*quality, *race({"ours": ours, "peer": peer}, 5).values()))
        *quality, own, other = np.mean(figures, axis=0)
        rows.append(
            (name, *(f"{each:.1f}" for each in quality), f"{1e3 * own:.0f}", f"{own / other:.2f}")
        )
    print_table(
        "PSNR in dB",
        ["stripes", "data", "`destripe`", "tuned PyVSNR", "ms", "over PyVSNR's time"],
        rows,
    )
    change = max(np.abs(tv.destripe(truth).stripes).max() / np.ptp(truth) for truth in truths)
    print(f"\nWith no stripes added, no pixel changes by more than {change:.2%} of the range.")


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "denoise_fmd")
