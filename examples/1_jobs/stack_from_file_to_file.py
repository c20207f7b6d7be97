"""
A multichannel stack, from file to file
=======================================

Read a stack with its axes and voxel size, denoise it, and write it back with its calibration and
its channels' names. Each channel gets its own model and weight. In a terminal, the same job is
``napari-tv denoise stack.ome.tif -o clean.ome.tif``.
"""

import dataclasses
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import napari_tv as tv

nuclei = tv.samples.scene("nuclei")[8:24]
rims = 2 + 3 * np.hypot(*np.gradient(nuclei, axis=(1, 2)))
truth = 100 + 4 * np.array([nuclei, rims])
stack = tv.samples.photograph(np.array([nuclei, rims]))

with tempfile.TemporaryDirectory() as folder:
    source, target = Path(folder, "stack.ome.tif"), Path(folder, "clean.ome.tif")
    tv.io.write(source, tv.io.Picture(stack, "CZYX", (0.4, 0.1, 0.1), channels=["DNA", "envelope"]))

    picture = tv.io.read(source)
    result = tv.denoise(picture.data, axes=picture.axes, spacing=picture.spacing)
    tv.io.write(target, dataclasses.replace(picture, data=result.image))

print("models:", result.parameters["model"])
print(f"the energy is within {result.report.gap:.1e} of its minimum")

pictures = {}
for c, name in enumerate(picture.channels):
    pictures[f"{name}, as recorded"] = stack[c, 8]
    pictures[f"{name}, denoised"] = result.image[c, 8]

_, axes = plt.subplots(1, len(pictures), figsize=(11, 3.1), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray", vmin=100, vmax=240)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
