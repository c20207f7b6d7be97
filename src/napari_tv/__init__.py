"""Total variation image processing with a certificate of convergence.

>>> import napari_tv as tv
>>> tv.denoise([[0, 9], [1, 8]], weight=1).report.converged
True

Only the names below are public. They load on first use, so importing the package is instant.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from . import psf
    from ._models.deconvolution.deconvolve import deconvolve
    from ._models.denoise import ImageResult, denoise
    from ._models.inpainting.inpaint import inpaint
    from ._models.lift import LiftResult, lift
    from ._models.motion.background import BackgroundResult, split_background
    from ._models.motion.flow import FlowResult, motion, optical_flow
    from ._models.motion.stabilize import StabilizedResult, stabilize
    from ._models.motion.warping import warp
    from ._models.mumford_shah import MumfordShahResult, mumford_shah
    from ._models.noise import NoiseEstimate, estimate_noise
    from ._models.phases.segment import Segmentation, segment
    from ._models.tensors import denoise_tensors
    from ._models.zoom import zoom
    from ._solvers.report import ConvergenceWarning, Report

__version__ = "0.1.0"
__all__ = [
    "BackgroundResult",
    "ConvergenceWarning",
    "FlowResult",
    "ImageResult",
    "LiftResult",
    "MumfordShahResult",
    "NoiseEstimate",
    "Report",
    "Segmentation",
    "StabilizedResult",
    "deconvolve",
    "denoise",
    "denoise_tensors",
    "estimate_noise",
    "inpaint",
    "lift",
    "motion",
    "mumford_shah",
    "optical_flow",
    "psf",
    "segment",
    "split_background",
    "stabilize",
    "warp",
    "zoom",
]

_HOMES = {
    "BackgroundResult": "._models.motion.background",
    "ConvergenceWarning": "._solvers.report",
    "FlowResult": "._models.motion.flow",
    "ImageResult": "._models.denoise",
    "LiftResult": "._models.lift",
    "MumfordShahResult": "._models.mumford_shah",
    "NoiseEstimate": "._models.noise",
    "Report": "._solvers.report",
    "Segmentation": "._models.phases.segment",
    "StabilizedResult": "._models.motion.stabilize",
    "deconvolve": "._models.deconvolution.deconvolve",
    "denoise": "._models.denoise",
    "denoise_tensors": "._models.tensors",
    "estimate_noise": "._models.noise",
    "inpaint": "._models.inpainting.inpaint",
    "lift": "._models.lift",
    "motion": "._models.motion.flow",
    "mumford_shah": "._models.mumford_shah",
    "optical_flow": "._models.motion.flow",
    "segment": "._models.phases.segment",
    "split_background": "._models.motion.background",
    "stabilize": "._models.motion.stabilize",
    "warp": "._models.motion.warping",
    "zoom": "._models.zoom",
}


def __getattr__(name: str) -> object:
    if name == "psf":
        return _import_module(".psf", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
