"""The discrepancy rule: the weight at which what is removed is as large as the noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._stacks.frame import Frame
from .._stacks.job import Job
from .energy import Energy
from .noise_level import noise_level, noisy_pixels

_ROUNDS = 12
_CLOSE_ENOUGH = 0.005  # in the logarithm of the residual
_REACH = math.log(30)  # how far the weight may move from the first guess
_TRIAL_TOL, _TRIAL_ITERATIONS = 1e-3, 500


def choose_weight(energy: Energy, crops: list[Frame], sigma: float | None, job: Job) -> float:
    """The weight for `energy`, whose own is ignored. It is zero for data without noise."""
    if not crops:
        return 0.0
    data = [np.asarray(crop.values, np.float64) for crop in crops]
    counted = np.concatenate([noisy_pixels(f).ravel() for f in data])
    if not counted.any():
        return 0.0
    size = _residual_size(energy.noise if sigma is None else "gaussian", energy.offset, counted)
    target = _expected_size(energy, data, size) if sigma is None else sigma
    if not target > 0:
        return 0.0

    def excess(log_weight: float) -> float:
        trial = replace(energy, weight=math.exp(log_weight))
        results = [np.empty(f.shape) for f in data]
        for crop, result in zip(crops, results, strict=True):
            state = job.monitor.trial(trial.steps(crop, job), _TRIAL_TOL, _TRIAL_ITERATIONS)
            crop.units.from_work(job.backend.download(state.u), result)
        return math.log(max(size(results, data) / target, 1e-3))

    level = sigma or noise_level(data) or target
    return math.exp(_root(excess, math.log(_first_guess(energy, data, level)), job))


Size = Callable[[list[np.ndarray], list[np.ndarray]], float]


def _residual_size(noise: str, offset: float, counted: np.ndarray) -> Size:
    """How the distance of results from the data is measured under each kind of noise."""

    def size(results: list[np.ndarray], data: list[np.ndarray]) -> float:
        u, f = (
            np.concatenate([each.ravel() for each in images])[counted] for images in (results, data)
        )
        if noise == "impulse":
            return float(np.mean(np.abs(u - f)))
        if noise == "poisson":
            u, f = _stabilised(u, offset), _stabilised(f, offset)
        return math.sqrt(np.mean((u - f) ** 2))

    return size


def _expected_size(energy: Energy, data: list[np.ndarray], size: Size) -> float:
    if energy.noise == "impulse":  # what a small median filter removes
        return size(list(map(_median_filtered, data)), data)
    if energy.noise == "poisson":
        return noise_level(_stabilised(f, energy.offset) for f in data)
    return noise_level(data)


def _stabilised(image: np.ndarray, offset: float) -> np.ndarray:
    """The square root makes the variance of shot noise about the same at every intensity."""
    return np.asarray(np.sqrt(np.maximum(image - offset, 0)))


def _median_filtered(image: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    window = (1, *(3, 3)[: image.ndim - 1])
    window = (1,) * (image.ndim - len(window)) + window
    filled = np.nan_to_num(image, nan=np.nanmedian(image))
    return np.asarray(ndimage.median_filter(filled, window))


def _first_guess(energy: Energy, data: list[np.ndarray], level: float) -> float:
    """Balance the slopes of data term and regulariser at a residual and a gradient of `level`."""
    slope = {"gaussian": level, "impulse": 0.7}.get(energy.noise)
    if slope is None:
        slope = level / float(np.mean([np.nanmean(f) - energy.offset for f in data]))
    return slope / level if energy.model == "tikhonov" else slope


def _root(excess: Callable[[float], float], start: float, job: Job) -> float:
    """Where a rising function is zero: by secants, and by halving where they leave the bracket."""
    low, high = start - _REACH, start + _REACH
    x, slope, last = start, 0.4, None
    for _ in range(_ROUNDS):
        y = excess(x)
        if abs(y) < _CLOSE_ENOUGH or job.monitor.stopped:
            break
        low, high = (x, high) if y < 0 else (low, x)
        if last is not None:
            slope = max((y - last[1]) / (x - last[0]), 0.01)
        last = x, y
        x -= min(max(y / slope, -1.0), 1.0)
        if not low < x < high:
            x = (low + high) / 2
        if high - low < 0.05:
            break
    return x
