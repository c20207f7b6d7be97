"""The public functions as commands: what each reads besides the image, and what it writes."""

from __future__ import annotations

from typing import NamedTuple


class Task(NamedTuple):
    example: str
    results: tuple[str, ...] = ("image",)
    """The first is written by default."""
    movie: bool = False


TASKS = {
    "denoise": Task("cells.tif -o clean.tif --weight 12"),
    "deconvolve": Task("stack.tif -o sharp.tif --psf confocal --na 1.4 --wavelength 0.52"),
    "inpaint": Task("scan.tif -o mended.tif --mask dead_pixels.tif"),
    "zoom": Task("stack.tif -o isotropic.tif --factor isotropic"),
    "segment": Task("plate/ -o nuclei/ --objects", ("labels", "membership")),
    "mumford_shah": Task(
        "photo.png -o edges.tif --result edges", ("image", "edges", "cartoon", "labels")
    ),
    "lift": Task("small.png -o smooth.tif --levels 16", ("image", "volume")),
    "optical_flow": Task("before.tif -o flow.tif --moving after.tif", ("flow",)),
    "motion": Task("movie.tif -o flow.ome.zarr", ("flow",), movie=True),
    "warp": Task("after.tif -o registered.tif --flow flow.tif"),
    "stabilize": Task("movie.tif -o still.tif --reference 0", ("image", "flow"), movie=True),
    "split_background": Task("movie.tif -o moving.tif", ("foreground", "background"), movie=True),
    "denoise_tensors": Task("field.npy -o smooth.npy --weight 0.3"),
    "estimate_noise": Task("'*.tif' --report noise.json", ()),
}
