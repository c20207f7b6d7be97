"""
Colours and background by the SVD
=================================

Take the frames of a movie as the columns of a matrix. Its first singular vector is the scene that
they share, and what is left is whatever moves. Take the three colours of a photograph as the
frames, and the first singular vector is an image of one tint that holds nearly all of it.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import napari_tv as tv

photograph = data.astronaut()[::2, ::2]
colours = tv.split_background(photograph, 1, axes="YXT")
share = np.square(colours.background).sum() / np.square(photograph, dtype=float).sum()

y, x = np.mgrid[:256, :256]
swimmer = np.array([np.hypot(y - 60 - 5 * t, x - 20 - 9 * t) < 7 for t in range(24)])
bleaching = np.linspace(4, 2, 24)[:, None, None]
movie = (
    tv.samples.photograph(bleaching * tv.samples.scene("cells")[::2, ::2] + 60 * swimmer) - 100.0
)
parts = tv.split_background(movie, 1)

pictures = {
    "a photograph": photograph,
    f"rank 1: {share:.1%} of its energy": colours.background.clip(0, 255) / 255,
    "the rest, doubled": (0.5 + colours.foreground / 128).clip(0, 1),
    "a frame": movie[12],
    "the background": parts.background[12],
    "the foreground": parts.foreground[12],
}

_, axes = plt.subplots(2, 3, figsize=(9, 6.4), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray")
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
