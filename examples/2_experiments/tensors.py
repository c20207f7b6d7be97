"""
A field of tensors
==================

Each ellipse is a symmetric matrix, such as a diffusion tensor. Its entries are denoised together,
so that they share their edges. ``component`` keeps every eigenvalue within the data's range,
``infconv`` also keeps gradual changes, and ``operator`` respects the product of matrices.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import EllipseCollection

import napari_tv as tv

truth = tv.samples.scene("fibres")[::3, ::3]
noise = np.random.default_rng(0).normal(0, 0.3, truth.shape)
fields = {"the data": truth + (noise + noise.swapaxes(-2, -1)) / 2}
for model in ("component", "infconv", "operator"):
    fields[model] = tv.denoise_tensors(fields["the data"], model=model).image
errors = {name: np.linalg.norm(field - truth) for name, field in fields.items()}

_, axes = plt.subplots(1, 4, figsize=(12, 3.4), layout="constrained")
places = np.argwhere(np.ones(truth.shape[:2]))[:, ::-1]
for axis, (name, field) in zip(axes, fields.items(), strict=True):
    values, vectors = np.linalg.eigh(field.reshape(-1, 2, 2))
    short, long = values.T.clip(0.05) / np.linalg.eigvalsh(truth).max()
    angles = np.degrees(np.arctan2(vectors[:, 0, 1], vectors[:, 1, 1])) % 180
    where = {"units": "xy", "offsets": places, "offset_transform": axis.transData}
    axis.add_collection(EllipseCollection(long, short, angles, array=long - short, **where))
    axis.set(title=f"{name}: error {errors[name]:.1f}", aspect=1, xticks=[], yticks=[])
    axis.autoscale()
plt.show()
