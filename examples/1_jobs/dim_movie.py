"""
A dim movie
===========

With a few photons in a pixel, one frame does not hold enough to restore fine structure.
``temporal=True`` lets each frame draw on its neighbours, wherever they show the same thing.
"""

import matplotlib.pyplot as plt
import numpy as np

import napari_tv as tv

scene = tv.samples.scene("cells")[150:310, 150:330] / 4
photons = np.array([scene[:, t : t + 160] for t in range(13)])  # it creeps to the left
movie, truth = tv.samples.photograph(photons), 100 + 4 * photons

results = {
    "as recorded": movie,
    "frame by frame": tv.denoise(movie, axes="TYX").image,
    "with its neighbours": tv.denoise(movie, axes="TYX", temporal=True).image,
}
errors = {name: np.sqrt(np.mean((frames - truth) ** 2)) for name, frames in results.items()}

pictures = {f"{name}: error {errors[name]:.1f}": frames[6] for name, frames in results.items()}
pictures["the truth"] = truth[6]

_, axes = plt.subplots(1, len(pictures), figsize=(11, 3.1), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray", vmin=100, vmax=truth.max())
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
