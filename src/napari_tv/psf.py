"""Point spread functions for `deconvolve`: from the optics, or from the image of a bead."""

from ._models.deconvolution.measured import prepare
from ._models.deconvolution.optics import confocal, gaussian, widefield

__all__ = ["confocal", "gaussian", "prepare", "widefield"]
