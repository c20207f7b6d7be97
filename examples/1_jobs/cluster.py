"""
A large volume on a cluster
===========================

Given a dask or zarr array, a function returns at once with a lazy result, which is solved tile by
tile when you compute it. With a ``Client``, the tiles go to its workers. Here those are threads; on
a real cluster, pass the scheduler's address. This needs the package's extra ``cluster``.
"""

import dask
import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from dask.distributed import Client

import napari_tv as tv

volume = tv.samples.photograph(tv.samples.scene("nuclei"))
options = {"weight": 14, "spacing": (4, 1, 1)}

with dask.config.set({"napari_tv.tile": 600_000}):  # voxels; by default this volume is one tile
    lazy = tv.denoise(da.from_array(volume), **options)
with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None):
    tiled = lazy.image.compute()

whole = tv.denoise(volume, **options).image
seams = np.abs(tiled - whole).max() / np.ptp(volume)
print(f"tiled and whole differ by at most {seams:.2%} of the range")

pictures = {
    "as recorded": volume[16],
    f"in {lazy.report.tiles} tiles": tiled[16],
    "whole": whole[16],
}

_, axes = plt.subplots(1, len(pictures), figsize=(10, 3.6), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray", vmin=100, vmax=240)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
