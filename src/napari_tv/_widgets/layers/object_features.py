"""The table of objects as the features of a Labels layer."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Labels

from ..._stacks.arrays import to_numpy
from ..._tasks.segment.object_table import intensities


def as_features(table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """napari finds a label's row by the column `index`, but a row's label by its position.

    So the background has the first row.
    """
    rows = {
        name: np.insert(column, 0, np.nan if column.dtype.kind == "f" else 0)
        for name, column in table.items()
    }
    return {"index": rows.pop("label"), **rows}


def table_in(layer: Any) -> dict[str, np.ndarray] | None:
    """As `segment` gave it, with any columns that the user has added."""
    if not isinstance(layer, Labels) or "index" not in layer.features:
        return None
    rows = layer.features[layer.features["index"] > 0].rename(columns={"index": "label"})
    return {name: rows[name].to_numpy() for name in rows}


def columns_of_channels(channels: dict[int, Any], labels: np.ndarray) -> dict[str, np.ndarray]:
    """The intensities in a file's channels, which are layers of their own, by their numbers."""
    places = np.flatnonzero(labels := to_numpy(labels))
    owners = labels.ravel()[places].astype(np.intp) - 1
    return {
        f"{name}_c{c}": column
        for c, data in sorted(channels.items())
        for name, column in intensities(to_numpy(data)[None], places, owners)
    }
