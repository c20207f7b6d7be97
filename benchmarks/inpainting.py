"""Inpainting against scikit-image's biharmonic method, and the five frame methods.

    python benchmarks/inpainting.py [DATA]

`DATA/set12` holds grey PNG files.
"""

import functools
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import interpolate
from skimage import data, metrics, restoration, transform
from timing import print_machine, print_table, race

import napari_tv as tv

PUBLISHED = {
    "framelet": 33.3,
    "haar": 36.4,
    "haar-oriented": 36.6,
    "eed": 36.8,
    "eed-adaptive": 38.6,
}
MODELS = ["tv", "huber", "tgv", "hessian", *PUBLISHED]
psnr = functools.partial(metrics.peak_signal_noise_ratio, data_range=255)


def drawing_and_text():
    """Flat shapes, drawn four times too large and reduced, and a mask of lettering."""
    picture, text = Image.new("L", (1024, 1024), 70), Image.new("1", (256, 256))
    pen = ImageDraw.Draw(picture)
    pen.rectangle((96, 96, 527, 463), 200)
    pen.ellipse((420, 280, 920, 780), 140)
    pen.polygon([(90, 930), (290, 520), (600, 900)], 235)
    pen.polygon([(780, 60), (930, 170), (820, 330), (660, 210)], 10)
    pen, font = ImageDraw.Draw(text), ImageFont.load_default(17)
    words = "Five ways to mend a picture after letters have been written all over it. " * 2
    for line in range(11):
        pen.text((2, 2 + 23 * line), words[7 * line :], 1, font)
    return np.asarray(picture.reduce(4), np.float32), np.asarray(text)


def under_text():
    clean, mask = drawing_and_text()
    cubic = clean.copy()
    cubic[mask] = interpolate.griddata(
        np.argwhere(~mask), clean[~mask], np.argwhere(mask), "cubic", 70
    )
    rows = [("cubic interpolation", f"{psnr(clean, cubic):.1f}", 29.4)]
    for model in MODELS:
        found = tv.inpaint(clean * ~mask, mask, model=model).image
        rows.append((f"`{model}`", f"{psnr(clean, found):.1f}", PUBLISHED.get(model, "")))
    print_table(f"A drawing with {mask.mean():.0%} under text", ["", "PSNR", "published"], rows)


def scattered(folder):
    rows = []
    for path in sorted(folder.glob("*.png")):
        clean = iio.imread(path).astype(np.float32)
        mask = np.random.default_rng(0).random(clean.shape) < 0.7
        ways = {
            "ours": lambda f=clean * ~mask, m=mask: tv.inpaint(f, m).image,
            "peer": functools.partial(restoration.inpaint_biharmonic, clean * ~mask, mask),
        }
        scores, times = [psnr(clean, way()) for way in ways.values()], race(ways, rounds=2)
        rows.append((path.stem[3:], *scores, times["peer"] / times["ours"]))
    rows.append(("mean", *np.mean([row[1:] for row in rows], axis=0)))
    rows = [(name, f"{a:.2f}", f"{b:.2f}", f"{gain:.0f}") for name, a, b, gain in rows]
    print_table(
        "70 % of the pixels missing", ["image", "`inpaint`", "biharmonic", "times faster"], rows
    )


def large_hole():
    f = transform.resize(data.camera(), (2048, 2048)).astype(np.float32)
    f += np.random.default_rng(0).normal(0, 0.1, f.shape)
    mask = np.zeros(f.shape, bool)
    mask[600:900, 900:1200] = True
    ways = {("denoise", "tv"): functools.partial(tv.denoise, f, 0.1)}
    ways["inpaint", None] = functools.partial(tv.inpaint, f, mask)
    for model in MODELS[:4]:
        ways["denoise", model] = functools.partial(tv.denoise, f, 0.1, model=model)
        ways["inpaint", model] = functools.partial(tv.inpaint, f, mask, model=model)
    times, rows = race(ways, rounds=2), []
    for model in (None, *MODELS[:4]):
        t = times["inpaint", model]
        shares = (f"{t / times['denoise', peer]:.1f}" for peer in ("tv", model or "tv"))
        rows.append((f"`{model}`" if model else "default", f"{t:.2f}", *shares))
    header = ["", "s", "in ROF solves", "in denoising solves of that model"]
    print_table("A hole of 300² in 2048²", header, rows)


if __name__ == "__main__":
    print_machine("scikit-image")
    if len(sys.argv) > 1:
        scattered(Path(sys.argv[1], "set12"))
    under_text()
    large_hole()
