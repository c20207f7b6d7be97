"""
Shadows in a light sheet
========================

``destripe`` finds the stripes' angle, their length and whether they multiply the light. Always look
at what it has removed: that should show stripes, and nothing of the specimen's detail.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import napari_tv as tv

rays = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(700, 700)), (1, 80))
shade = ndimage.rotate(rays / rays.std(), -10, reshape=False)[94:606, 94:606]
photons = 30 * (tv.samples.scene("cells") + 8)
image, truth = tv.samples.photograph(photons * np.exp(0.15 * shade)), 100 + 4 * photons

result = tv.destripe(image)

title = f"the stripes, at {result.parameters['angle']:.0f}°"
pictures = {"as recorded": image, "without stripes": result.image, title: result.stripes}

_, axes = plt.subplots(1, len(pictures), figsize=(10, 3.6), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray")
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
