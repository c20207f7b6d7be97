"""
Inpainting by five tight frames
===============================

All five repeat one step: shrink the coefficients of a redundant transform, and put the known pixels
back. They differ in the rule for shrinking. Those that shrink more along an edge than across it
carry the edge through the holes. These are the published settings.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import draw, metrics

import napari_tv as tv

large = np.full((512, 512), 70.0)
large[draw.disk((210, 300), 150)] = 150
large[draw.polygon([470, 180, 440], [40, 130, 330])] = 230
truth = large.reshape(128, 4, 128, 4).mean(axis=(1, 3))
y, x = np.mgrid[:128, :128]
mask = ((x + y // 3) % 18 < 4) | (y % 26 < 3)

pictures, scores = {"the data": truth * ~mask}, {}
for model in ("framelet", "haar", "haar-oriented", "eed", "eed-adaptive"):
    u = tv.inpaint(truth * ~mask, mask, model=model, published=True, data_range=255).image
    scores[model] = metrics.peak_signal_noise_ratio(truth, u, data_range=255)
    pictures[f"{model}: {scores[model]:.1f} dB"] = u

_, axes = plt.subplots(2, 3, figsize=(9, 6.4), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray", vmin=0, vmax=255)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
