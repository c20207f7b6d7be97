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
