"""
The weight by maximum likelihood
================================

If the noise is Gaussian and the prior is ``exp(−TV)``, the most likely weight is the variance of
the residual, ``w = mean((u − f)²)``. One can iterate that. But the prior has no unit, so the answer
depends on the scale of the intensities: it collapses to zero for one scale, and flattens the image
for another. The automatic weight, from Stein's risk estimate, is the same at every scale.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import napari_tv as tv

truth = data.camera()[::4, ::4] / 255
noisy = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)

_, axis = plt.subplots(figsize=(6.5, 4), layout="constrained")
ends = {}
for scale in (1, 4, 10, 30, 255):
    image, weights = scale * noisy, [0.1 * scale]
    while len(weights) < 10 and weights[-1] > 1e-5 * scale:
        weights.append(np.mean((tv.denoise(image, weights[-1]).image - image) ** 2))
    axis.semilogy(np.divide(weights, scale), "o-", label=f"intensities up to {scale}")
    ends[scale] = weights[-1] / scale
chosen = tv.denoise(noisy, model="tv", noise="gaussian").parameters["weight"]
axis.axhline(chosen, color="k", linestyle=":", label="the automatic weight")
axis.set(xlabel="round", ylabel="the weight, for intensities up to 1")
axis.legend()
plt.show()
