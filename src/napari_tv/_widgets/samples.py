"""The entries of File > Open Sample."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _phantoms
from .layers import LayerData


def cells() -> list[LayerData]:
    return [_recorded(_phantoms.cells(), "cells", "YX", (0.16, 0.16), colormap="green")]


def nuclei() -> list[LayerData]:
    return [
        _recorded(_phantoms.nuclei(), "nuclei", "ZYX", _phantoms.NUCLEI_SPACING, colormap="cyan")
    ]


def crowd() -> list[LayerData]:
    return [_recorded(_phantoms.crowd(), "touching nuclei", "YX", (0.32, 0.32))]


def shapes() -> list[LayerData]:
    return [(_grainy(_phantoms.shapes()), {"name": "shapes"}, "image")]


def small_shapes() -> list[LayerData]:
    return [(_grainy(_phantoms.shapes(64)[..., 1]), {"name": "small shapes"}, "image")]


def _grainy(scene: np.ndarray) -> np.ndarray:
    noisy = scene + np.random.default_rng(0).normal(0, 0.04, scene.shape)
    return np.asarray(np.round(255 * noisy.clip(0, 1)), np.uint8)


def fibres() -> list[LayerData]:
    field = _phantoms.disturb(_phantoms.fibres(), 0.3).astype(np.float32)
    components = np.stack([field[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1))])
    return [(components, {"name": "fibres", "axis_labels": ("entry", "Y", "X")}, "image")]


def _recorded(
    photons: np.ndarray, name: str, axes: str, scale: tuple[float, ...], **looks: Any
) -> LayerData:
    image = _phantoms.photograph(photons)
    limits = np.percentile(image, [1, 99.9]).tolist()
    geometry = {"scale": scale, "axis_labels": tuple(axes), "units": ("µm",) * len(axes)}
    return image, {"name": name, "contrast_limits": limits, **geometry, **looks}, "image"
