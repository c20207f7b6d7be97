"""
Removing the drift of a stage
=============================

``model="drift"`` shifts each frame as a whole, so that cells keep their own motion. The mean over
time shows how well it worked: it is smeared before, and sharp after.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import napari_tv as tv

path = np.random.default_rng(0).normal((0.5, -0.3), 0.6, (30, 2)).cumsum(axis=0)
path -= path[0]
scene = tv.samples.scene("cells")[100:400, 100:400]
frames = [ndimage.shift(scene, step, order=1)[30:-30, 30:-30] for step in path]
movie = tv.samples.photograph(np.array(frames))

result = tv.stabilize(movie, model="drift")

_, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for axis, title, frames in ((left, "before", movie), (middle, "after", result.image)):
    axis.imshow(frames.mean(axis=0), "gray")
    axis.set(title=f"the mean over time, {title}", xticks=[], yticks=[])
right.plot(path[:, 1], path[:, 0], "k-", label="the stage's path")
right.plot(result.shifts[:, 1], result.shifts[:, 0], "o", label="found")
right.set(xlabel="X in pixels", ylabel="Y in pixels")
right.legend()
plt.show()
