"""PNG, JPEG and NPY, which record no axes and no calibration."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from .._stacks.axes import parse_axes
from .picture import READ_WHOLE, FileError, Picture
from .raw import RawArray


def read_photo(path: Path, png: bool) -> Picture:
    import imagecodecs
    from PIL import Image

    with Image.open(path) as image:  # it refuses an absurd size
        image.load()
        png = png and image.format == "PNG"  # Pillow would cut 16-bit colour to 8
        plain = image.convert("RGB") if image.mode in ("CMYK", "P") else image
        data = imagecodecs.png_decode(path.read_bytes()) if png else np.asarray(plain)
    return Picture(data, "YXS"[: data.ndim])


def require_photo(picture: Picture, png: bool) -> None:
    kind, types = ("PNG", ("uint8", "uint16")) if png else ("JPEG", ("uint8",))
    if picture.axes not in ("YX", "YXS") or picture.data.shape[2:] > (3 + png,):
        raise FileError(f"{kind} cannot hold the axes {picture.axes}: write a TIFF file")
    if picture.data.dtype.name not in types:
        raise FileError(
            f"{kind} cannot hold {picture.data.dtype}: write a TIFF, or use --dtype {types[-1]}"
        )


def write_photo(path: Path, data: np.ndarray, png: bool) -> None:
    import imagecodecs

    data = np.ascontiguousarray(data)
    path.write_bytes(imagecodecs.png_encode(data) if png else imagecodecs.jpeg8_encode(data, 95))


def read_npy(path: Path) -> Picture:
    try:
        mapped = np.load(path, mmap_mode="r")
    except ValueError as error:
        raise FileError(f"it is truncated, or no NPY file of numbers ({error})") from None
    shape = mapped.shape
    axes = "Q" * len(shape) if len(shape) > 3 else parse_axes(None, shape)
    if mapped.nbytes <= READ_WHOLE or not mapped.flags.c_contiguous:
        return Picture(mapped, axes)
    return Picture(RawArray(path, mapped.offset, shape, mapped.dtype), axes)


def create_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> RawArray:
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_2_0(file, header)
        offset = file.tell()
        file.truncate(offset + math.prod(shape) * dtype.itemsize)
    return RawArray(path, offset, shape, dtype)
