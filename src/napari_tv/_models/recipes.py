"""How each task is tiled: above all, how wide a halo it needs.

A cut frees the regions that cross it from the regulariser's pull, which is `w` for each pixel of
their outline. That moves a region of width `h` by about `w / h`, so the halo grows in proportion to
the weight, and under a second-order model with its root. The factors were measured.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._stacks.axes import SPACE
from .._stacks.factors import read_factors
from .._stacks.stack import Stack
from .._tiles.recipe import Arguments, Recipe
from . import footprints
from .deconvolution.psfs import by_channel, marginal
from .methods import METHODS
from .regularising import REGULARISERS
from .request import CHECKS, read_requests

_LEAST = 6  # pixels
_FIRST_ORDER = 250  # pixels, for a weight as large as the data's range
_SECOND_ORDER = 50
_WIDENING = 1.5  # of a tile by a typical PSF
_FLOW = {1: 96, 2: 96, 3: 32}  # pixels, of which a motion may be about a third


def _reach(arguments: Arguments, sample: Stack, boost: float = 1) -> float:
    """That of a regulariser, in pixels of the finest axis."""
    span, model, noise = sample.span(0) or 1.0, arguments["model"], arguments.get("noise")
    level = np.mean(np.nan_to_num(np.ma.filled(sample.arranged[..., ::3], 0)), dtype=float)
    light = max(level - (arguments.get("offset") or 0), span / 4)
    stiffness = {  # of the data term, inverted: what turns a weight into an intensity
        "impulse": span / 10,
        "poisson": light,
        "mixed": math.sqrt((arguments.get("gain") or 1) * light),
    }.get(noise or "", 1.0)
    weight = boost * arguments["weight"] * (1 + arguments.get("refine", 0))
    if model == "tikhonov":
        return _LEAST + 6 * math.sqrt(weight * (1 if noise == "mixed" else stiffness))
    share: float = weight * stiffness / span
    second = _SECOND_ORDER * math.sqrt(share)
    if model in ("llt", "hessian", "gradient-fit"):
        return _LEAST + second
    slopes = 600, _FIRST_ORDER, min(60 + 1600 * share, _FIRST_ORDER)  # in a volume, noise holds on
    first = slopes[len(sample.space) - 1] * share
    return _LEAST + first + second * (model in ("tgv", "infconv", "tv-stokes"))


def _along(reach: float, sample: Stack) -> dict[str, float]:
    return {letter: max(reach / size, 3) for letter, size in sample.voxel.items()}


def _model(arguments: Arguments) -> str:
    return _checks.choice("model", arguments["model"], REGULARISERS)


@dataclass(frozen=True)
class Denoising(Recipe):
    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        return _along(_reach(arguments, sample), sample)

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        asked = {name: arguments[name] for name in CHECKS}
        requests = read_requests(stack, arguments["refine"], arguments["solver"], **asked)
        return footprints.denoising(requests, len(stack.space))

    def obstacle(self, arguments: Arguments) -> str:
        solver = _checks.choice("solver", arguments["solver"], METHODS)
        return f"solver={solver!r}" * METHODS[solver].newton


@dataclass(frozen=True)
class Deconvolving(Recipe):
    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        """Eight of the PSF's standard deviations, beyond the regulariser's reach."""
        psf, halo = np.abs(arguments["psf"]), _along(_reach(arguments, sample), sample)
        for axis, letter in enumerate(sample.voxel):
            offsets = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
            halo[letter] += 8 * math.sqrt(np.average(offsets**2, weights=marginal(psf, axis)))
        return halo

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        return _WIDENING * footprints.deconvolving(_model(arguments), len(stack.space))

    def for_channel(self, arguments: Arguments, stack: Stack, channel: int) -> Arguments:
        psfs = by_channel(arguments["psf"], stack, [a for a in stack.axes if a in SPACE])
        own = {"psf": psfs[channel % len(psfs)][1]}
        return arguments | own


@dataclass(frozen=True)
class Zooming(Recipe):
    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        factors = self.factors(arguments, sample).values()
        return _along(10 + _reach(arguments, sample, math.prod(factors) / max(factors)), sample)

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        frames = footprints.zooming(_model(arguments), len(stack.space)) + 1  # with the result
        return frames * math.prod(self.factors(arguments, stack).values())

    def factors(self, arguments: Arguments, stack: Stack) -> dict[str, int]:
        return read_factors(arguments["factor"], stack)

    def for_channel(self, arguments: Arguments, stack: Stack, channel: int) -> Arguments:
        factor = {"factor": list(self.factors(arguments, stack).values())}
        return arguments | factor


@dataclass(frozen=True)
class Inpainting(Recipe):
    companions: tuple[str, ...] = ("mask",)
    hiding: str | None = "mask"

    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        """It reaches round holes a few times as wide as the samples' widest."""
        from scipy import ndimage

        holes = (np.isnan(sample.frame(index).values * 1.0).any(0) for index in sample.indices())
        depth = max(ndimage.distance_transform_edt(each, sample.spacing).max() for each in holes)
        halo = _along(24 + 6 * depth + _reach(arguments, sample), sample)
        step = 32 if len(sample.space) < 3 else 8  # so that the tiles' coarse grids coincide
        return {letter: step * math.ceil(size / step) for letter, size in halo.items()}

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        return footprints.inpainting(arguments["model"], len(stack.space))

    def without_data(self, result: np.ndarray) -> None:
        raise ValueError("a hole covers a whole tile: raise napari_tv.halo in dask's configuration")


@dataclass(frozen=True)
class Segmenting(Recipe):
    companions: tuple[str, ...] = ("scribbles",)
    results: tuple[str, ...] = ("labels", "membership")

    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        """The weight over the contrast's square is the radius of the smallest object that stays."""
        means = np.reshape(arguments["means"], (arguments["phases"], -1))
        steps = [math.dist(a, b) for a, b in itertools.combinations(means, 2) if (a != b).any()]
        return _along(16 + 16 * arguments["weight"] / min(steps, default=math.inf) ** 2, sample)

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        phases = _checks.count("phases", arguments["phases"], 2)
        return footprints.segmenting(stack, phases, False) + phases / stack.frame_shape[0]

    def obstacle(self, arguments: Arguments) -> str:
        return "objects=True" * _checks.flag("objects", arguments["objects"])

    def landmarks(self, arguments: Arguments) -> dict[str, range]:
        if arguments["scribbles"] is None or arguments["means"] is not None:
            return {}
        return {"scribbles": range(1, _checks.count("phases", arguments["phases"], 2) + 1)}

    def for_channel(self, arguments: Arguments, stack: Stack, channel: int) -> Arguments:
        means = {"means": arguments["means"][channel]} if "C" in stack.axes else {}
        return arguments | means


@dataclass(frozen=True)
class Tracking(Recipe):
    images: tuple[str, ...] = ("reference", "moving")
    results: tuple[str, ...] = ("flow",)

    def halo(self, arguments: Arguments, sample: Stack) -> dict[str, float]:
        return _along(1 if arguments["model"] == "normal" else _FLOW[len(sample.space)], sample)

    def work_frames(self, arguments: Arguments, stack: Stack) -> float:
        return footprints.tracking(stack)
