"""Inpainting against scikit-image's biharmonic method, and the five frame methods.

    python benchmarks/inpainting.py [DATA]

`DATA` holds `set12/*.png`, `denoise_fmd/*_gt.png` and `nuclei/*_image.png`.
"""

import collections
import functools
import itertools
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import interpolate
from skimage import data, metrics, restoration, transform
from timing import print_machine, print_table, race

import napari_tv as tv
from napari_tv._tasks.inpaint.frame_models import TIGHT_FRAME_MODELS

MODELS = ["tv", "huber", "tgv", "hessian", *TIGHT_FRAME_MODELS]
SHIPPED = "astronaut brick cat cell clock coffee coins grass gravel immunohistochemistry moon text"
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
    return np.asarray(picture.reduce(4), np.float32), np.asarray(text.convert("L")) > 0


def under_text():
    clean, mask = drawing_and_text()
    cubic = clean.copy()
    cubic[mask] = interpolate.griddata(
        np.argwhere(~mask), clean[~mask], np.argwhere(mask), "cubic", 70
    )
    rows = [("cubic interpolation", f"{psnr(clean, cubic):.1f}", "")]
    for model in MODELS:
        ways = [{}, {"published": True}][: 1 + (model in TIGHT_FRAME_MODELS)]
        found = [tv.inpaint(clean * ~mask, mask, model=model, **way).image for way in ways]
        rows.append((f"`{model}`", *[*(f"{psnr(clean, u):.1f}" for u in found), ""][:2]))
    header = ["", "PSNR", "with `published=True`"]
    print_table(f"A drawing with {mask.mean():.0%} under text", header, rows)


def pictures(folder, half):
    """`(kind, the middle 256² in grey)`. Half 0 settled the constants, and half 1 is reported."""

    def files(pattern):
        return [iio.imread(path) for path in sorted(folder.glob(pattern))]

    kinds = {
        "Set12": files("set12/*.png"),
        "scikit-image": [getattr(data, name)() for name in SHIPPED.split()],
        "fluorescence": files("denoise_fmd/*_gt.png"),
        "nuclei": files("nuclei/*_image.png")[:12],
    }
    for kind, images in kinds.items():
        for image in images[half::2]:
            grey = image[..., :3].mean(axis=-1) if image.ndim == 3 else image
            y, x = (n // 2 - 128 for n in grey.shape)
            if min(y, x) >= 0:
                yield kind, grey[y : y + 256, x : x + 256].astype(np.float32)


def masks():
    rng = np.random.default_rng(0)
    blocks = np.kron(rng.random((32, 32)) < 0.1, np.ones((8, 8), bool))
    return {
        "70 % scattered": rng.random((256, 256)) < 0.7,
        "text": drawing_and_text()[1],
        "blocks": blocks,
    }


def held_out(folder):
    leads, speeds = collections.defaultdict(list), collections.defaultdict(list)
    for (kind, clean), (name, mask) in itertools.product(pictures(folder, 1), masks().items()):
        ways = {
            "ours": lambda f=clean * ~mask, m=mask: tv.inpaint(f, m).image,
            "peer": functools.partial(restoration.inpaint_biharmonic, clean * ~mask, mask),
        }
        ours, peer = (psnr(clean, way()) for way in ways.values())
        times = race(ways, rounds=1)
        speeds[name].append(times["peer"] / times["ours"])
        for group in (kind, "all"):
            leads[group, name].append(ours - peer)
    groups = sorted(dict.fromkeys(group for group, _ in leads), key=lambda group: group == "all")
    rows = [
        (g, len(leads[g, "text"]), *(f"{np.mean(leads[g, name]):+.2f}" for name in speeds))
        for g in groups
    ]
    rows.append(("worst image", "", *(f"{min(leads['all', name]):+.2f}" for name in speeds)))
    rows.append(("times faster", "", *(f"{np.median(each):.1f}" for each in speeds.values())))
    print_table("The lead over biharmonic inpainting, in dB", ["", "images", *speeds], rows)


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
        held_out(Path(sys.argv[1]))
    under_text()
    large_hole()
