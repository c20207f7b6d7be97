"""Make the manual's pictures from the samples: `make pictures`."""

import re
import time
from pathlib import Path

import matplotlib.pyplot as plt
import napari
import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_tv as tv
from napari_tv._widgets import sample_layers

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def gallery(name, panels):
    figure, axes = plt.subplots(
        1, len(panels), figsize=(2.3 * len(panels), 2.6), layout="constrained"
    )
    first = next(iter(panels.values()))
    low, high = np.percentile(first, [0.5, 99.8])
    for axis, (title, image) in zip(axes, panels.items(), strict=True):
        if image.ndim == 3:
            axis.imshow(np.clip(image / 255, 0, 1), interpolation="nearest")
        elif image.dtype == np.int32:
            colours = np.random.default_rng(0).uniform(0.3, 1, (image.max() + 1, 3))
            axis.imshow(colours[image] * (image > 0)[..., None], interpolation="nearest")
        else:
            axis.imshow(image, "gray", vmin=low, vmax=high, interpolation="nearest")
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    figure.savefig(FOLDER / f"{name}.jpg", dpi=90, pil_kwargs={"quality": 90})


def before_and_after():
    image = tv.samples.photograph(tv.samples.scene("cells") / 2)
    part, clean = np.s_[50:290, 40:340], tv.denoise(image).image
    gap = np.full((240, 4), np.inf)
    both = np.hstack([image[part], gap, clean[part]])
    grey = np.clip((both - 100) / (np.percentile(clean, 99.8) - 100), 0, 1) ** 0.8
    picture = Image.fromarray(np.uint8(255 * grey))
    picture.resize((906, 360), Image.Resampling.BILINEAR).save(
        FOLDER / "before_after.jpg", quality=88
    )


def galleries():
    cells, shapes, crowd = (
        each()[0][0] for each in (sample_layers.cells, sample_layers.shapes, sample_layers.crowd)
    )
    before_and_after()
    for name, image, part in (
        ("cells", cells, np.s_[120:280, 120:280]),
        ("shapes", shapes, np.s_[40:200, 40:200]),
    ):
        models = ("tv", "haar-tv", "tv-hessian", "hessian")
        gallery(
            name,
            {"data": image[part]} | {m: tv.denoise(image, model=m).image[part] for m in models},
        )
    (blurred, *_), (psf, *_) = sample_layers.blurred_cells()
    part, sharp = np.s_[120:280, 120:280], tv.deconvolve(blurred, psf, background=None)
    gallery(
        "deconvolved",
        {"data": blurred[part] - sharp.parameters["background"], "deconvolve": sharp.image[part]},
    )
    shadowed = sample_layers.shadowed_cells()[0][0]
    gallery("destriped", {"data": shadowed, "destripe": tv.destripe(shadowed).image})
    (mask, *_), (scratched, *_) = sample_layers.scratched()
    coarse = sample_layers.coarse_shapes()[0][0]
    mended = {"scratched": scratched, "inpaint": tv.inpaint(scratched, mask).image}
    gallery("mended", mended | {"coarse": coarse, "zoom": tv.zoom(coarse, 4).image})
    objects = {"nuclei": crowd, "segment, objects=True": tv.segment(crowd, objects=True).labels}
    gallery("regions", objects | {"shapes": shapes, "mumford_shah": tv.mumford_shah(shapes).image})


def what_denoising_removes():
    image, part = sample_layers.cells()[0][0], np.s_[120:280, 120:280]
    clean = tv.denoise(image).image
    removed = image - clean + np.percentile(image[part], [0.5, 99.8]).mean()
    panels = {"data": image, "denoise": clean, "the difference": removed}
    gallery("denoised", {title: each[part] for title, each in panels.items()})


def what_stabilising_sharpens():
    movie = sample_layers.drifting()[0][0]
    still = tv.stabilize(movie, model="drift").image
    means = {"mean of all frames": movie.mean(axis=0), "mean after stabilize": still.mean(axis=0)}
    gallery("stabilised", {"one frame": movie[0]} | means)


def what_tracking_follows():
    movie = sample_layers.time_lapse()[0][0]
    result = tv.track(tv.segment(movie, axes="TYX", objects=True).labels)
    figure, axes = plt.subplots(1, 3, figsize=(6.9, 2.6), layout="constrained")
    colours = np.random.default_rng(0).uniform(0.3, 1, (result.labels.max() + 1, 3))
    for axis, t, title in zip(axes, (0, -1), ("first frame", "last frame"), strict=False):
        axis.imshow(colours[result.labels[t]] * (result.labels[t] > 0)[..., None])
        axis.set_title(title, fontsize=10)
    axes[2].imshow(movie[-1], "gray")
    for number in np.unique(result.tracks[:, 0]):
        *_, y, x = result.tracks[result.tracks[:, 0] == number].T
        axes[2].plot(x, y, color=colours[int(number)])
    axes[2].set_title("tracks", fontsize=10)
    for axis in axes:
        axis.set_axis_off()
    figure.savefig(FOLDER / "tracks.jpg", dpi=90, pil_kwargs={"quality": 90})


def views(name, panels):
    """Each panel is a picture and its pixel's size. A gamma of one half lets faint light show."""
    shapes = [np.multiply(image.shape, pixel) for image, pixel in panels.values()]
    widths = [width / height for height, width in shapes]
    _, axes = plt.subplots(
        1, len(panels), figsize=(2.4 * sum(widths), 2.7), width_ratios=widths, layout="constrained"
    )
    for axis, (title, (image, pixel)) in zip(axes, panels.items(), strict=True):
        shown = np.sqrt(image - image.min())
        axis.imshow(shown, "gray", aspect=pixel[0] / pixel[1], interpolation="nearest")
        axis.set_title(title, fontsize=10)
        axis.set_axis_off()
    plt.savefig(FOLDER / f"{name}.jpg", dpi=90, pil_kwargs={"quality": 90})


def deconvolution_tutorial():
    """Run the tutorial's own code, and draw what it made."""
    page, made = (FOLDER.parent / "deconvolving.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), made)
    usual = made["spacing"]

    def section(psf, spacing=usual):
        reach = np.minimum(np.divide(2.5, spacing).round().astype(int), np.array(psf.shape) // 2)
        middle = np.array(psf.shape) // 2
        return psf[*map(slice, middle - reach, middle + reach + 1)][:, reach[1]], spacing[::2]

    sampled = {}
    for spacing in (0.1, 0.04, 0.04), usual, (1.25, 0.35, 0.35):
        psf = tv.psf.widefield(**made["optics"] | {"spacing": spacing}, depth=26)
        sampled["{1} µm by {0} along Z".format(*spacing)] = section(psf, spacing)
    views("psf_sampling", sampled)
    above = made["bead_stack"].max(axis=0), usual[1:]
    views("psf_beads", {"beads": above, "psf.prepare": section(made["measured"].psf)})
    psfs = {"nominal": made["nominal"], "true": made["true"], "psf.fit": made["fitted"].psf}
    views("psf_aberration", {title: section(psf) for title, psf in psfs.items()})
    stacks = made["stack"], made["before"].image, made["after"].image
    sides = ((each.max(axis=1), usual[::2]) for each in stacks)
    views("psf_results", dict(zip(("data", "nominal PSF", "fitted PSF"), sides, strict=True)))


def screenshot(name, sample, widget, act, theme="dark"):
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(1280, 720)
    viewer.open_sample("napari-tv", sample)
    panel = viewer.window.add_plugin_dock_widget("napari-tv", widget)[1]

    def wait():
        end = time.perf_counter() + 1
        preview = getattr(panel, "preview", None)
        while panel.busy or (preview and preview.pending) or time.perf_counter() < end:
            QApplication.processEvents()
            time.sleep(0.01)

    wait()
    viewer.reset_view()
    act(panel)
    wait()
    picture = Image.fromarray(viewer.window.screenshot(flash=False)).convert("RGB")
    picture.save(FOLDER / f"{name}.jpg", quality=85)
    viewer.close()


def preview(panel):
    panel.live.value = True


if __name__ == "__main__":
    screenshot("preview", "cells", "Denoise", preview)
    screenshot("objects", "crowd", "Count", lambda panel: panel.run())
    screenshot("flow", "time_lapse", "Optical flow", lambda panel: panel.run())
    plt.switch_backend("agg")
    galleries()
    what_denoising_removes()
    what_stabilising_sharpens()
    what_tracking_follows()
    deconvolution_tutorial()
