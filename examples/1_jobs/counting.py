"""
Counting nuclei under uneven light
==================================

With ``objects=True``, ``segment`` evens out the light, finds the outlines, splits touching nuclei
and measures each one. ``features`` is a dictionary of columns, which ``pandas.DataFrame`` takes as
it is.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.color import label2rgb

import napari_tv as tv

scene = tv.samples.scene("crowd")
image = tv.samples.photograph(scene + np.linspace(0, 25, scene.shape[1]))

result = tv.segment(image, objects=True, spacing=(0.32, 0.32))
areas = result.features["area"]

_, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
left.imshow(image, "gray")
left.set(title="as recorded", xticks=[], yticks=[])
middle.imshow(label2rgb(result.labels))
middle.set(title=f"{len(areas)} nuclei", xticks=[], yticks=[])
right.hist(areas, 15)
right.set(xlabel="area in µm²", ylabel="nuclei")
plt.show()
