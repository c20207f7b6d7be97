"""OME-Zarr: versions 0.4 and 0.5 are read, and 0.4 is written, as Fiji reads that."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from .._stacks.axes import SPACE, parse_axes
from .._tiles.running import Runner
from .picture import RECORD_KEY, FileError, Picture, unit_factor

_ORDER = "TCZYX"
_KINDS = {"T": "time", "C": "channel"} | dict.fromkeys(SPACE, "space")
_CHUNKS = {2: (1024, 1024), 3: (64, 128, 128)}
_COARSEST = 1024  # pixels along Y and X, from which no further level is made
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def read(path: Path) -> Picture:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return Picture(node, "Q" * node.ndim if node.ndim > 3 else parse_axes(None, node.shape))
    if "multiscales" not in (notes := _notes(node)) and "0" in node:  # as bioformats2raw writes
        notes = _notes(node := node["0"])
    if "multiscales" not in notes:
        raise FileError("it is no OME-Zarr image; for a plate, name the folder of one field")
    pyramid = notes["multiscales"][0]
    first, *coarser = (node[level["path"]] for level in pyramid["datasets"])
    named = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
    axes = "".join(a["name"].upper() if a["name"] in list("tczyxTCZYX") else "Q" for a in named)
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (pyramid["datasets"][0], pyramid):
        for step in owner.get("coordinateTransformations", ()):
            factor = step.get("scale", 1)
            scale, shift = scale * factor, shift * factor + step.get("translation", 0)
    units = {letter: axis.get("unit") for letter, axis in zip(axes, named, strict=True)}
    kept = [(k, a) for k, a in enumerate(axes) if a in SPACE or (a == "T" and units[a])]
    names = tuple(each.get("label", "") for each in notes.get("omero", {}).get("channels", ()))
    return replace(
        Picture(first, axes).measured({a: (scale[k], units[a]) for k, a in kept}),
        origin={a: float(shift[k]) * (unit_factor(a, units[a]) or 1) for k, a in kept},
        record=node.attrs.get(RECORD_KEY),
        channels=names * all(names),
        coarser=tuple(coarser),
    )


def _notes(group: Any) -> Any:
    return group.attrs.get("ome", dict(group.attrs))


def write(
    path: Path, picture: Picture, runner: Runner, store: Callable[[Any, Any, Runner], None]
) -> None:
    """`store(data, target, runner)` fills the finest level. The others are made from it."""
    import dask.array as da

    axes = _named(picture.axes)
    order = sorted(range(len(axes)), key=lambda k: _ORDER.index(axes[k]))
    data, axes = da.asarray(picture.data).transpose(order), "".join(axes[k] for k in order)
    steps = picture.steps | picture.voxel
    scale = np.array([steps.get(letter, 1.0) for letter in axes])
    shift = np.array([picture.origin.get(letter, 0.0) for letter in axes])
    group = zarr.open_group(path, mode="w", zarr_format=2)
    datasets: list[dict[str, Any]] = []

    def add_level(data: Any, share: tuple[float, float]) -> Any:
        wanted = dict(zip("ZYX"[::-1], _CHUNKS[2 + ("Z" in axes)][::-1], strict=False))
        chunks = [min(wanted.get(a, 1), c[0]) for a, c in zip(axes, data.chunks, strict=True)]
        target = group.create_array(
            str(len(datasets)),
            shape=data.shape,
            dtype=data.dtype,
            chunks=chunks,
            compressors={"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1},
            chunk_key_encoding={"name": "v2", "separator": "/"},
            fill_value=0,
            config={"write_empty_chunks": True},  # looking for them takes a pass of its own
        )
        if any(n % c for c, sizes in zip(chunks, data.chunks, strict=True) for n in sizes[:-1]):
            data = data.rechunk([s[0] // c * c for c, s in zip(chunks, data.chunks, strict=True)])
        store(
            data, target, replace(runner, progress=lambda x: runner.progress(np.dot(share, (1, x))))
        )
        moves = [{"type": "scale", "scale": scale.tolist()}]
        moves += [{"type": "translation", "translation": shift.tolist()}]
        datasets.append({"path": str(len(datasets)), "coordinateTransformations": moves})
        return target

    level = add_level(data, (0, 0.9))
    while (
        max(n for a, n in zip(axes, level.shape, strict=True) if a in "YX" or a == axes[-1])
        > _COARSEST
    ):
        finest = min(h for a, h in zip(axes, scale, strict=True) if a in SPACE)
        sizes = zip(axes, scale, level.shape, strict=True)
        factors = np.array([1 + (a in SPACE and n > 1 and h < 1.5 * finest) for a, h, n in sizes])
        mean = data.dtype != np.int32  # labels are picked
        scale, shift = scale * factors, shift + mean * scale * (factors - 1) / 2
        left = 0.1 / 2 ** (len(datasets) - 1)
        level = add_level(_halved(level, factors, mean), (1 - left, left / 2))

    units = dict.fromkeys(SPACE * picture.calibrated, "micrometer")
    units |= {"T": "second"} if "T" in picture.steps else {}
    described = [
        {"name": a.lower(), "type": _KINDS[a]} | ({"unit": units[a]} if a in units else {})
        for a in axes
    ]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": described, "datasets": datasets}]
    if picture.channels and "C" in picture.axes:
        finishing = replace(runner, progress=lambda _: runner.progress(1.0))
        group.attrs["omero"] = _omero(picture.channels, level, axes.index("C"), finishing)
    if picture.record:
        group.attrs[RECORD_KEY] = picture.record


def _omero(names: tuple[str, ...], level: Any, axis: int, runner: Runner) -> dict[str, Any]:
    """The format takes a channel's name only together with a colour and a range to display."""
    import dask.array as da

    values = da.from_array(level, name=False)
    finite = da.where(da.isfinite(values), values, 0)
    others = tuple(k for k in range(level.ndim) if k != axis)
    lows, highs = np.array(runner(finite.min(others), finite.max(others)), float)
    highs = np.where(highs > lows, highs, lows + 1)  # viewers refuse an empty range
    channels = [
        {
            "label": name,
            "color": colour,
            "window": {"min": low, "start": low, "end": high, "max": high},
            "active": True,
        }
        for name, colour, low, high in zip(
            names, itertools.cycle(_COLOURS), lows.tolist(), highs.tolist(), strict=False
        )
    ]
    return {"channels": channels}


def _named(axes: str) -> str:
    """Colour and unknown axes take the places that are free."""
    given = axes
    for letter in sorted((a for a in axes if a not in _ORDER), key=lambda a: a != "S"):
        free = [a for a in ("C" if letter == "S" else "TC") if a not in axes]
        if not free:
            raise FileError(f"OME-Zarr cannot hold the axes {given}: write a TIFF or NPY file")
        axes = axes.replace(letter, free[0], 1)
    return axes


def _halved(level: Any, factors: np.ndarray, mean: bool) -> Any:
    import dask.array as da

    growth = [2 if k > 1 else 1 for k in factors]
    blocks = da.from_array(level, tuple(np.multiply(level.chunks, growth).tolist()), name=False)
    chunks = [
        tuple(math.ceil(n / k) for n in s) for k, s in zip(factors, blocks.chunks, strict=True)
    ]
    shrink = functools.partial(_shrunk, factors=factors, mean=mean)
    return blocks.map_blocks(shrink, chunks=chunks, dtype=level.dtype, meta=blocks._meta)


def _shrunk(block: np.ndarray, factors: np.ndarray, mean: bool) -> np.ndarray:
    if not mean:
        return block[tuple(slice(None, None, k) for k in factors)]
    total = block
    for axis in np.flatnonzero(factors > 1):
        lines = np.moveaxis(total, axis, 0)
        pairs = lines[::2].astype(np.result_type(block, np.float32))
        pairs[: len(lines) // 2] += lines[1::2]
        pairs[: len(lines) // 2] /= 2
        total = np.moveaxis(pairs, 0, axis)
    return np.asarray(total if block.dtype.kind == "f" else total.round(), block.dtype)
