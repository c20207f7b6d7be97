"""
Deconvolving a widefield stack
==============================

A widefield microscope spreads each point into a double cone, so every slice lies in the haze of all
the others. Given the point spread function, ``deconvolve`` chooses the rest. Compute that function
for the whole depth of the stack, or the haze from afar will stay. Each volume is shown at its own
contrast.
"""

import matplotlib.pyplot as plt
from scipy import signal

import napari_tv as tv

spacing = (0.4, 0.2, 0.2)
scene = 20 * (tv.samples.scene("nuclei")[:, ::2, ::2] - 2)
psf = tv.psf.widefield(na=0.9, wavelength=0.52, spacing=spacing, depth=len(scene))
stack = tv.samples.photograph(signal.fftconvolve(scene, psf, "same").clip(0))

sharp = tv.deconvolve(stack, psf, spacing=spacing).image

truth = 100 + 4 * scene
_, axes = plt.subplots(2, 3, figsize=(9, 5.3), height_ratios=(3, 2), layout="constrained")
volumes = {"the truth": truth, "as recorded": stack, "deconvolved": sharp}
for (above, side), (title, volume) in zip(axes.T, volumes.items(), strict=True):
    above.imshow(volume[16], "gray", vmin=100, vmax=volume.max())
    side.imshow(volume[:, 48], "gray", vmin=100, vmax=volume.max(), aspect=2)
    above.set(title=title, xticks=[], yticks=[])
    side.set(xlabel="from the side", xticks=[], yticks=[])
plt.show()
