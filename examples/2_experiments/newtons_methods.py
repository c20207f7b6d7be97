"""
Newton's methods
================

Newton's method on the smoothed energy converges only from nearby, so it has to sharpen the energy
slowly. Chan, Golub and Mulet made the dual field an unknown of its own, and the semismooth methods
follow them. They need few steps, but each solves a linear system, so the first-order method still
arrives sooner.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import napari_tv as tv

noisy = data.camera()[::8, ::8] / 255 + np.random.default_rng(0).normal(0, 0.1, (64, 64))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
steps = {}
for solver in ("lagged-diffusivity", "newton", "cgm", "hintermueller-stadler", "pdas", "zhu-chan"):
    tv.denoise(noisy[:8, :8], 0.1, solver=solver, tol=1e-6)  # so that compiling is not timed
    report = tv.denoise(noisy, 0.1, solver=solver, tol=1e-6).report
    _, iterations, seconds, _, gaps = np.array(report.history[1:]).T
    gaps = np.minimum.accumulate(gaps)  # each sharpening of the energy raises it for a while
    left.loglog(iterations, gaps, label=solver)
    right.loglog(seconds, gaps)
    steps[solver] = report.iterations
left.set(xlabel="steps", ylabel="the least gap so far")
right.set_xlabel("seconds")
left.legend()
plt.show()
