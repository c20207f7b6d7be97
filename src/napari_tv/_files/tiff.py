"""TIFF, with ImageJ's and OME's metadata."""

from __future__ import annotations

import contextlib
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from .. import _checks
from .picture import READ_WHOLE, RECORD_KEY, FileError, Picture
from .raw import RawArray

_CLASSIC_BYTES = 3_900_000_000
_MOST_COMPRESSION = 100_000
_PRINTERS_PIXEL = 20.0  # µm: a larger one in inches or centimetres is a size for paper
_DAMAGE = re.compile("corrupt|invalid (page )?offset|invalid value offset|missing|failed to r")


@dataclass(frozen=True)
class _CompressedArray:
    """It opens the file for each read, so that it can be sent to another process."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, window: Any) -> np.ndarray:
        return np.asarray(tifffile.imread(self.path, series=0, level=0, selection=window))


def read(path: Path) -> Picture:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        if not file.series:
            raise FileError("it holds no image")
        series = file.series[0]
        if len(file.series) > 1:
            _checks.warn(f"it holds {len(file.series)} series, and only the first is read")
        _require_complete(series, path.stat().st_size)
        page, shape = series.keyframe, tuple(series.shape)
        axes = "".join(letter if letter in "TCZYXS" else "Q" for letter in series.axes)
        data: Any
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and _holds_colours(file, page):
            data, axes = (page.colormap.T >> 8).astype(np.uint8)[series.asarray()], axes + "S"
        elif series.nbytes <= READ_WHOLE:
            data = series.asarray()
        elif series.dataoffset is not None:
            data = RawArray(
                path, series.dataoffset, shape, series.dtype.newbyteorder(file.byteorder)
            )
        else:
            chunks = (*[1] * (len(shape) - len(page.shape)), *page.shape)
            data = _CompressedArray(path, shape, series.dtype, chunks)
        return _described(Picture(data, axes), file, page)


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs that a file is cut short, and returns what is left of it."""
    log, handler = logging.getLogger("tifffile"), BufferingHandler(10**6)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
    if any(_DAMAGE.search(record.getMessage()) for record in handler.buffer):
        raise FileError("it is truncated or damaged")


def _require_complete(series: Any, size: int) -> None:
    page = series.keyframe
    packed = series.size * page.bitspersample // 8
    if packed > size * (
        1 if page.compression == 1 and not series.is_multifile else _MOST_COMPRESSION
    ):
        raise FileError(
            f"it is truncated or damaged: it claims the shape {series.shape}, in {size:,} bytes"
        )
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise FileError(f"it is damaged: it claims the shape {series.shape}, but lacks the data")


def _holds_colours(file: Any, page: Any) -> bool:
    """A palette that only brightens, or any of ImageJ's, is a way to display intensities."""
    steps = np.diff(page.colormap.astype(int).sum(axis=0))
    return not (file.is_imagej or file.is_ome or (steps >= 0).all() or (steps <= 0).all())


def _described(picture: Picture, file: Any, page: Any) -> Picture:
    x, y = (1 / each if each > 0 else None for each in page.resolution)
    if file.is_ome:
        image = ElementTree.fromstring(file.ome_metadata).find("{*}Image")
        pixels = None if image is None else image.find("{*}Pixels")
        if image is not None and pixels is not None:
            return _from_ome(picture, image, pixels)
    notes = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    if "unit" in notes or "spacing" in notes or "finterval" in notes:
        unit = notes.get("unit")
        plane = "cm" if page.resolutionunit == 3 else unit
        steps = {"X": (x, plane), "Y": (y, notes.get("yunit", plane))}
        steps["Z"] = notes.get("spacing", 1.0), notes.get("zunit", unit)  # ImageJ leaves out a 1
        picture = picture.measured(steps | {"T": (notes.get("finterval"), notes.get("tunit"))})
    elif page.resolutionunit in (2, 3):
        unit = "inch" if page.resolutionunit == 2 else "cm"
        sized = picture.measured({"X": (x, unit), "Y": (y, unit)})
        picture = sized if sized.steps.get("X", math.inf) < _PRINTERS_PIXEL else picture
    return replace(picture, record=notes.get(RECORD_KEY))


def _from_ome(picture: Picture, image: Any, pixels: Any) -> Picture:
    steps = {
        letter: (pixels.get(f"PhysicalSize{letter}"), pixels.get(f"PhysicalSize{letter}Unit", "µm"))
        for letter in "ZYX"
    }
    steps["T"] = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit")
    names = tuple(each.get("Name", "") for each in pixels.findall("{*}Channel"))
    text = image.findtext("{*}Description", "")
    record = text if text.startswith(f'{{"{RECORD_KEY}"') else None
    return replace(picture.measured(steps), record=record, channels=names * all(names))


def create(path: Path, picture: Picture, ome: bool) -> RawArray:
    """An empty file in ImageJ's form if that can hold the picture, else in OME's, else plain."""
    axes, shape, dtype = picture.axes, tuple(picture.data.shape), picture.data.dtype
    steps, big = picture.steps, math.prod(shape) * dtype.itemsize > _CLASSIC_BYTES
    rgb = axes.endswith("YXS") and shape[-1] in (3, 4)
    options: dict[str, Any] = {"photometric": "rgb" if rgb else "minisblack"}
    if axes.endswith("YXS") and not rgb:
        options["planarconfig"] = "contig"
    x, y = (1 / steps.get(letter, 1.0) for letter in "XY")
    unit = "micron" if picture.calibrated else "pixel" if set(steps) - {"T"} else None
    notes = {"unit": unit, "spacing": steps.get("Z")}
    metadata: dict[str, Any] = notes | {"finterval": steps.get("T"), RECORD_KEY: picture.record}
    unitless = {"resolution": (x, y), "resolutionunit": "NONE"}
    metric = {"resolution": (1e4 * x, 1e4 * y), "resolutionunit": "CENTIMETER"}
    options |= metric if picture.calibrated else unitless

    known = dtype.name in ("uint8", "uint16", "float32") and not big
    if not ome and known and re.fullmatch("T?Z?C?YX" + "S?" * (rgb and dtype == "uint8"), axes):
        options |= {"imagej": True, **unitless}
        metadata["mode"] = "composite" if "C" in axes else None
    elif re.fullmatch("[TZC]*YXS?", axes) and dtype.name not in ("int64", "uint64", "float16"):
        metadata = {"Description": picture.record, "TimeIncrement": steps.get("T")}
        metadata |= {f"PhysicalSize{a}": steps.get(a) for a in "ZYX"}
        if not picture.calibrated:
            metadata |= {f"PhysicalSize{a}Unit": "pixel" for a in "ZYX" if a in steps}
        if picture.channels and "C" in axes:
            metadata["Channel"] = {"Name": list(picture.channels)}
        options["ome"] = True
    elif ome:
        raise FileError(f"OME-TIFF cannot hold {dtype} on the axes {axes}: end its name in .tif")
    metadata = {name: value for name, value in metadata.items() if value is not None}
    offset, _ = tifffile.imwrite(
        path,
        shape=shape,
        dtype=dtype,
        bigtiff=big,
        metadata=metadata | {"axes": axes},
        returnoffset=True,
        **{"ome": False} | options,
    )
    return RawArray(path, offset, shape, dtype)
