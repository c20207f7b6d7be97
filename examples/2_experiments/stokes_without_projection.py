"""
TV-Stokes without its projection
================================

The first step of TV-Stokes smooths the gradient, and keeps it the gradient of some image. Without
that constraint the step is ROF on each component alone, which is easy to write out. The field then
has a curl, so it is the gradient of no image, and the second step can follow it only in part. The
error is much the same, but the level curves take other ways.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import napari_tv as tv

truth = data.astronaut()[60:188, 160:288].mean(axis=-1)
noisy = truth + np.random.default_rng(0).normal(0, 15, truth.shape)
weight, weight2 = 30, 20

gradient = [np.diff(noisy, axis=a, append=np.take(noisy, [-1], a)) for a in (0, 1)]
field = tv.denoise(np.array(gradient), weight2, axes="CYX").image
normals = field / np.sqrt(np.square(field).sum(axis=0) + (weight2 / 100) ** 2)
normals[0, -1] = normals[1, :, -1] = 0
divergence = sum(np.diff(normals[a], axis=a, prepend=0) for a in (0, 1))

results = {
    "with the projection": tv.denoise(noisy, weight, model="tv-stokes", weight2=weight2).image,
    "without": tv.denoise(noisy - weight * divergence, weight).image,
}

curl = np.diff(field[0], axis=1)[:-1] - np.diff(field[1], axis=0)[:, :-1]

_, axes = plt.subplots(2, 4, figsize=(11, 5.9), layout="constrained")
for (top, bottom), (title, u) in zip(
    axes.T[:3], ({"the truth": truth} | results).items(), strict=True
):
    top.imshow(u, "gray", vmin=0, vmax=255)
    top.set_title(title if u is truth else f"{title}: error {np.std(u - truth):.1f}")
    bottom.contour(u, np.arange(30, 240, 25), colors="k", linewidths=0.6)
    bottom.set(aspect=1, ylim=(127, 0))
axes[0, 3].imshow(curl, "RdBu_r", vmin=-6, vmax=6)
axes[0, 3].set_title("the free field's curl")
axes[1, 3].imshow(np.subtract(*results.values()), "RdBu_r", vmin=-12, vmax=12)
axes[1, 3].set_xlabel("the difference of the results")
plt.setp(axes, xticks=[], yticks=[])
plt.show()
