"""The Denoise widget."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.viewer import Viewer

from .._models.denoise import ImageResult, denoise
from .fields import Choice, NumberField
from .layers import LayerData, Source
from .panel import Panel

_MODELS = {
    "tv": ("Sharp edges", "Total variation (Rudin–Osher–Fatemi)."),
    "huber": ("Edges and gentle slopes", "Huber total variation."),
    "anisotropic": ("Edges along the axes", "Anisotropic total variation."),
    "tikhonov": ("Smooth everywhere", "Tikhonov regularisation, which blurs."),
}
_NOISES = {
    "gaussian": ("Even grain", "Gaussian noise, the same at all intensities."),
    "poisson": ("Photon counts", "Poisson noise, which grows with the intensity."),
    "impulse": ("Hot or dead pixels", "Impulse noise: the L1 data term."),
}


class DenoisePanel(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        self.model = Choice(_MODELS, label="Keep", tooltip="What the clean image looks like.")
        self.noise = Choice(_NOISES, label="Noise", tooltip="What the noise looks like.")
        self.weight = NumberField(
            label="Weight",
            blank="from the noise",
            tooltip="Larger is smoother. Give one number, or one for each channel.",
        )
        self.epsilon = NumberField(
            label="Slope limit",
            blank="from the noise",
            tooltip="Huber's epsilon: a change of more than this from pixel to pixel is an edge.",
        )
        self.offset = NumberField(
            label="Offset", blank="0", tooltip="The value that the camera gives in the dark."
        )
        controls = [self.model, self.epsilon, self.noise, self.offset, self.weight]
        super().__init__(napari_viewer, denoise, controls)
        self.model.changed.connect(self._show_what_applies)
        self.noise.changed.connect(self._show_what_applies)
        self._show_what_applies()

    def keywords(self) -> dict[str, Any]:
        model, noise = self.model.value, self.noise.value
        return {
            "model": model,
            "noise": noise,
            "weight": self.weight.number(),
            "epsilon": self.epsilon.number() if model == "huber" else None,
            "offset": self.offset.number() if noise == "poisson" else None,
        }

    def layers(self, result: ImageResult, source: Source) -> list[LayerData]:
        return [source.image_layer(result.image, "denoised")]

    def choices(self, result: ImageResult) -> str:
        weights = np.atleast_1d(result.parameters["weight"])
        return f"Weight {', '.join(f'{weight:.4g}' for weight in weights)}."

    def _show_what_applies(self) -> None:
        self.epsilon.visible = self.model.value == "huber"
        self.offset.visible = self.noise.value == "poisson"
