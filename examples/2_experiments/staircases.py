"""
Staircases
==========

Total variation charges a flight of steps no more than a ramp of the same height, so the model of
Rudin, Osher and Fatemi turns smooth shading into terraces. The fourth-order model has none, but
softens the edge. TV-Stokes lies between them: it keeps the edge, and its level curves are far
smoother than those of ROF. The level curves show the terraces best, and the error shows where each
model has done harm.
"""

import matplotlib.pyplot as plt
import numpy as np

import napari_tv as tv

y, x = np.mgrid[-1:1:128j, -1:1:128j]
truth = 60 + 110 * np.exp(-2 * (x**2 + y**2)) + 70 * (x + y / 3 > 0.35)
noisy = truth + np.random.default_rng(0).normal(0, 20, truth.shape)

results = {
    "ROF": tv.denoise(noisy, 35).image,
    "fourth order": tv.denoise(noisy, 40, model="llt").image,
    "TV-Stokes": tv.denoise(noisy, 50, model="tv-stokes", weight2=30).image,
}

_, axes = plt.subplots(3, 4, figsize=(10, 7.8), layout="constrained")
for (top, middle, bottom), (title, u) in zip(
    axes.T, ({"data": noisy} | results).items(), strict=True
):
    top.imshow(u, "gray", vmin=40, vmax=230)
    top.set_title(title)
    middle.contour(truth if u is noisy else u, np.arange(64, 230, 8), colors="k", linewidths=0.6)
    middle.set(aspect=1, ylim=(127, 0), xlabel="the truth's level curves" if u is noisy else "")
    bottom.imshow(u - truth, "RdBu_r", vmin=-30, vmax=30)
    bottom.set_xlabel(f"error {np.sqrt(np.mean((u - truth) ** 2)):.1f}")
plt.setp(axes, xticks=[], yticks=[])
plt.show()
