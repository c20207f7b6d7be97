"""
Sweeps of step and penalty
==========================

The dual methods get faster as their step grows, until it passes ``2/L``, which is ¼ in the plane.
Split Bregman converges for any penalty, but a poor one costs many times the iterations. That is why
it adapts its penalty unless you fix it with ``step``.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import napari_tv as tv

noisy = data.camera()[::4, ::4] / 255 + np.random.default_rng(0).normal(0, 0.1, (128, 128))


def gap_after_100(solver, step):
    return tv.denoise(noisy, 0.1, solver=solver, step=step, tol=0, max_iter=100).report.gap


steps, penalties = np.linspace(0.025, 0.3, 12), np.geomspace(0.1, 1000, 13)
gaps = {
    name: [gap_after_100(name, s) for s in steps] for name in ("chambolle", "projected-gradient")
}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for solver, values in gaps.items():
    left.semilogy(steps, values, "o-", label=solver)
left.axvline(1 / 4, color="grey", linestyle=":")
left.set(xlabel="step", ylabel="the gap after 100 iterations")
right.loglog(
    penalties, [gap_after_100("split-bregman", p) for p in penalties], "C2o-", label="split-bregman"
)
right.axhline(gap_after_100("split-bregman", None), color="grey", label="with its own penalty")
right.set_xlabel("penalty")
left.legend()
right.legend()
plt.show()
