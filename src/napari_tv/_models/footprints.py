"""How many arrays of a frame's size each solve holds, for refusing a job and for sizing tiles."""

from __future__ import annotations

from .._stacks.stack import Stack
from .energy import ALL_MODELS, CANDIDATES
from .regularising import REGULARISERS
from .request import Request


def _fields(model: str, ndim: int, copies: int = 1) -> int:
    """The regulariser's own unknowns, with so many `copies` of the dual field."""
    kind = ALL_MODELS[model].regulariser
    return copies * kind.duals(ndim) + 2 * kind.extras(ndim)


def denoising(requests: list[Request], ndim: int) -> int:
    def frames(asked: Request) -> int:
        models = [asked.model] if asked.model else CANDIDATES
        fields = max(_fields(model, ndim, 1 + asked.method.fields) for model in models)
        if asked.model == "operator":  # its dual holds whole matrices
            fields *= 2
        plain = asked.noise == "gaussian" and not asked.refine
        return fields + (3 if plain and ALL_MODELS[models[0]].regulariser.keeps_range else 8)

    return max(map(frames, requests))


def deconvolving(model: str, ndim: int) -> int:
    """In frames that are widened by the PSF."""
    return 2 * _fields(model, ndim) + 14


def zooming(model: str, ndim: int) -> int:
    """In enlarged frames."""
    return _fields(model, ndim) + ndim + 8


def inpainting(model: str | None, ndim: int) -> int:
    return 2 * _fields(model, ndim) + 6 if model in REGULARISERS else 24


def segmenting(stack: Stack, phases: int, objects: bool) -> float:
    return (phases * (len(stack.space) + 6) + 12 * objects) / stack.frame_shape[0] + 2


def lifting(stack: Stack, levels: int) -> tuple[float, float]:
    """And its results, in whole images."""
    return (levels + 1) * (levels + 24) / stack.frame_shape[0], levels + 2


def tracking(stack: Stack) -> float:
    """Two pyramids, the warp's arrays, the tensor, and the flow's own."""
    samples, ndim = stack.frame_shape[0], len(stack.space)
    return 10 + (ndim * ndim + 5 * ndim + (ndim + 1) * (ndim + 2) / 2) / samples
