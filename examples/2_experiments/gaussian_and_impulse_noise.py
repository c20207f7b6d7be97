"""
Four models under two kinds of noise
====================================

A squared data term suits Gaussian noise, but a wild pixel pulls it hard. ROF can then only dim the
impulses, and the Mumford–Shah models keep many as tiny regions of their own. The absolute data term
of TV-L1 ignores how wrong a pixel is, and removes them cleanly.
"""

import matplotlib.pyplot as plt
import numpy as np

import napari_tv as tv

rng, truth = np.random.default_rng(0), tv.samples.scene("shapes")[2::4, 2::4, 1]
struck = rng.random(truth.shape) < 0.2
noises = {
    "Gaussian noise": truth + rng.normal(0, 0.08, truth.shape),
    "impulse noise": np.where(struck, rng.integers(0, 2, truth.shape), truth),
}
models = {
    "ROF": lambda f: tv.denoise(f, 0.1),
    "TV-L1": lambda f: tv.denoise(f, 0.7, noise="impulse"),
    "real-time Mumford–Shah": lambda f: tv.mumford_shah(f, 0.05, smoothness=5),
    "lifted Mumford–Shah": lambda f: tv.lift(f, 0.05, smoothness=5, tol=3e-3),
}

pictures, errors = {}, {}
for noise, noisy in noises.items():
    pictures[noise] = noisy
    for name, model in models.items():
        u = model(noisy).image
        errors[noise, name] = np.sqrt(np.mean((u - truth) ** 2))
        pictures[f"{name}\nerror {errors[noise, name]:.4f}"] = u

_, axes = plt.subplots(2, 5, figsize=(11, 5.4), layout="constrained")
for axis, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    axis.imshow(picture, "gray", vmin=0, vmax=1)
    axis.set(title=title, xticks=[], yticks=[])
plt.show()
