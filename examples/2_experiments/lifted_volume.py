"""
The lifted volume
=================

The Mumford–Shah energy is not convex in the image. It has a convex relaxation in the volume under
the image's graph: 1 below the graph, and 0 above. The result is the surface where that volume is ½.
A cut through it shows that the solution is nearly binary, though nothing forces it to be.
"""

import matplotlib.pyplot as plt
import numpy as np

import napari_tv as tv

truth = tv.samples.scene("shapes")[2::4, 2::4, 1]
noisy = truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)

result = tv.lift(noisy, 0.04, levels=16, tol=3e-3)

figure = plt.figure(figsize=(11, 3.6), layout="constrained")
left, right = figure.add_subplot(131), figure.add_subplot(133)
left.imshow(noisy, "gray")
left.axhline(24, color="orange")
left.set(title="the data, and a row of it", xticks=[], yticks=[])
middle = figure.add_subplot(132, projection="3d")
middle.plot_surface(*np.mgrid[:64, :64], result.image, cmap="viridis", rcount=64, ccount=64)
middle.set(title="the ½-isosurface", xticks=[], yticks=[], zticks=[])
step = np.ptp(noisy) / 15
extent = (-0.5, 63.5, noisy.min() - step, noisy.max() + step)
right.imshow(result.volume[:, 24], "Blues", origin="lower", aspect="auto", extent=extent, vmax=1.5)
right.plot(noisy[24], ".", color="orange")
right.set(title="the volume above that row", xlabel="X", ylabel="intensity")
plt.show()
