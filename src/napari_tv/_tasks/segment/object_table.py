"""The table of a segmentation's objects."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._stacks.stack import Index, Stack
from .objects import at_the_border


class ObjectTable:
    """Numbers the objects of all rasters in one sequence, and collects their features.

    `stack` has all channels, and `unit` is the length of its finest voxel side. If only one
    `channel` is segmented, the table does not tell which.
    """

    def __init__(self, stack: Stack, unit: float, channel: int | None) -> None:
        self._stack, self._unit, self._channel = stack, unit, channel
        self._tables: list[dict[str, np.ndarray]] = []
        self.count = 0

    def add(self, index: Index, labels: np.ndarray, outside: np.ndarray | None) -> np.ndarray:
        """Measure a raster's objects, which are numbered from 1, and give their final labels."""
        stack, places = self._stack, np.flatnonzero(labels > 0)
        index = index if self._channel is None else (self._channel, *index[1:])
        owners = labels.ravel()[places].astype(np.intp) - 1
        numbers = 1 + np.arange(len(sizes := np.bincount(owners)))
        lights = [
            dict(intensities(stack.values((c, *index[1:])), places, owners))
            for c in range(stack.channels)
        ]
        table: dict[str, np.ndarray] = {"label": self.count + numbers, "size": sizes}
        table |= {name: own for name, own in lights[index[0]].items() if name.startswith("mean")}
        for name, at in stack.position(index).items():
            if name != "C" or self._channel is None:
                table[name] = np.full(len(sizes), at)
        table |= self._geometry(np.unravel_index(places, labels.shape), owners, sizes)
        table["touches_border"] = np.isin(numbers, at_the_border(labels, outside))
        table |= lights[index[0]]
        for c, own in enumerate(lights if stack.channels > 1 else []):
            table |= {f"{name}_c{c}": column for name, column in own.items()}
        self._tables.append(table)
        if self.count:
            labels[labels > 0] += self.count
        self.count += len(sizes)
        return labels

    def features(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate([t[name] for t in self._tables]) for name in self._tables[0]}

    def _geometry(
        self, at: tuple[np.ndarray, ...], owners: np.ndarray, sizes: np.ndarray
    ) -> dict[str, np.ndarray]:
        """In the units of the spacing. The axes are those of the ellipse with the same moments."""
        sides, ndim = self._unit * np.array(self._stack.spacing), len(at)
        centres = [np.bincount(owners, each) / sizes for each in at]
        offsets = [each - centre[owners] for each, centre in zip(at, centres, strict=True)]
        spread = np.empty((len(sizes), ndim, ndim))
        for i, j in itertools.combinations_with_replacement(range(ndim), 2):
            moment = np.bincount(owners, offsets[i] * offsets[j]) / sizes * (sides[i] * sides[j])
            spread[:, i, j] = spread[:, j, i] = moment
        axes = 2 * np.sqrt((ndim + 2) * np.linalg.eigvalsh(spread).clip(0))
        measure = sizes * math.prod(sides)
        named = zip(self._stack.space.lower(), centres, sides, strict=True)
        return {f"centroid_{letter}": centre * side for letter, centre, side in named} | {
            ("length", "area", "volume")[ndim - 1]: measure,
            "equivalent_diameter": (measure * (1, 4 / np.pi, 6 / np.pi)[ndim - 1]) ** (1 / ndim),
            "major_axis": axes[:, -1],
            "minor_axis": axes[:, 0],
            "eccentricity": np.sqrt(1 - ((axes[:, 0] + 1e-300) / (axes[:, -1] + 1e-300)) ** 2),
        }


def intensities(
    values: np.ndarray, places: np.ndarray, owners: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Columns for each colour sample, over the known values at the objects' flat `places`."""
    count = owners.max(initial=-1) + 1
    for k, sample in enumerate(values):
        own = np.ma.filled(sample.ravel()[places].astype(float), np.nan)
        known = slice(None) if np.isfinite(own).all() else np.isfinite(own)
        own, whose, tag = own[known], owners[known], f"_{k}" * (len(values) > 1)
        totals, sizes = np.bincount(whose, own, count), np.bincount(whose, minlength=count)
        most = np.full(count, -np.inf)
        np.maximum.at(most, whose, own)
        yield f"mean_intensity{tag}", totals / np.where(sizes > 0, sizes, np.nan)
        yield f"max_intensity{tag}", np.where(sizes > 0, most, np.nan)
        yield f"total_intensity{tag}", totals.astype(float)
