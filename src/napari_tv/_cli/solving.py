"""One file through one function: its arguments from the file, and its results as pictures."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import formats
from .._files.picture import FileError, Picture
from .._stacks.arrays import is_dask, to_numpy
from .._stacks.axes import SPACE, parse_axes, parse_spacing
from .options import FILES
from .tasks import TASKS

OPTICS = ("gaussian", "widefield", "confocal")


def public(name: str) -> Any:
    return getattr(importlib.import_module("napari_tv"), name)


def described(picture: Picture, task: str, options: dict[str, Any]) -> Picture:
    """With the axes and the spacing that were given in place of the file's."""
    shape, axes = tuple(picture.data.shape), options.get("axes")
    if task == "denoise_tensors":
        space = SPACE[2 - len(shape) :] if axes is None else axes.upper()
        return replace(picture, axes=space.rjust(len(shape) - 2, "Q") + "QQ")
    if axes is None and not set(picture.axes) & set(SPACE):
        raise FileError(f"it has the shape {shape} and names no axes: give --axes, such as TZYX")
    if axes is None and TASKS[task].movie and not set(picture.axes) & set("TQ"):
        axes = picture.axes.replace("Z", "T")  # ImageJ calls any pile of images slices
    axes = parse_axes(axes or picture.axes, shape)
    steps = {a: step for a, step in picture.steps.items() if a in axes}
    if (spacing := options.get("spacing")) is not None:
        sizes = np.ravel(spacing).tolist()
        steps |= zip(parse_spacing(sizes, axes), sizes, strict=True)
    return replace(picture, axes=axes, steps=steps)


def solve(
    task: str, picture: Picture, options: dict[str, Any], progress: Callable[..., Any]
) -> Any:
    function, arguments = public(task), dict(options)
    known = inspect.signature(function).parameters
    optics: dict[str, Any] = {
        name: arguments.pop(name) for name in ("na", "wavelength", "index") if name in options
    }
    prepare = arguments.pop("prepare", False)
    for name in (*FILES, "reference"):
        if isinstance(value := arguments.get(name), str):
            made = name == "psf" and value in OPTICS
            arguments[name] = (
                _psf(value, picture, optics) if made else _read(name, value, picture, prepare)
            )
    axes = picture.axes[: -2 if task == "denoise_tensors" else None]
    shared = {
        "axes": axes,
        "spacing": options.get("spacing", picture.spacing),
        "progress": progress,
    }
    shared["spacing"] = tuple(np.ravel(shared["spacing"]).tolist())
    return function(picture.data, **arguments | {k: v for k, v in shared.items() if k in known})


def _read(name: str, path: str, image: Picture, prepare: bool) -> Any:
    if name == "psf" and "," in path and not Path(path).exists():
        return [_read(name, each, image, prepare) for each in path.split(",")]
    try:
        other = formats.read(Path(path))
    except FileError as error:
        raise FileError(f"--{name} {path}: {error}") from None
    if name == "flow":  # its components went where the format had room
        return np.moveaxis(
            to_numpy(other.data),
            other.axes.find("C") * ("C" not in image.axes and "C" in other.axes),
            0,
        )
    if name == "psf" and prepare:
        both = other.calibrated and image.calibrated
        sizes = {"spacing": other.spacing, "image_spacing": image.spacing} if both else {}
        return public("psf").prepare(to_numpy(other.data), **sizes)
    return other.data


def _psf(kind: str, picture: Picture, optics: dict[str, Any]) -> list[np.ndarray]:
    if not {"na", "wavelength"} <= set(optics):
        raise ValueError(f"--psf {kind} needs --na and --wavelength")
    if not any(letter in picture.steps for letter in SPACE):
        raise ValueError(f"--psf {kind} needs the voxel size in µm: give --spacing")
    letters = [letter for letter in picture.axes if letter in SPACE]
    usual = sorted(letters, key=SPACE.index)
    spacing = [picture.spacing[letters.index(letter)] for letter in usual]
    rest = {"refractive_index": optics["index"]} if "index" in optics else {}
    return [
        getattr(public("psf"), kind)(
            na=optics["na"], wavelength=each, spacing=spacing, **rest
        ).transpose([usual.index(letter) for letter in letters])
        for each in np.ravel(optics["wavelength"]).tolist()
    ]


def result_picture(
    task: str, field: str, result: Any, source: Picture, dtype: str | None
) -> Picture:
    data, axes = getattr(result, field, result), source.axes
    if field not in ("image", "cartoon", "foreground", "background", "volume"):
        axes = axes.replace("S", "")
    if field == "flow" and task != "optical_flow":
        axes = axes.replace("C", "") if task == "stabilize" else axes
        axes = axes.replace("T" if "T" in axes else "Q", "", 1)
        axes = "T" + ("Q" if "C" in axes else "C") + axes
    elif data.ndim > len(axes):
        axes = ("Q" if "C" in axes else "C") + axes
    steps, origin = dict(source.steps), dict(source.origin)
    if task == "zoom":
        centred = result.parameters["sampling"] == "mean"
        for letter, step in zip((a for a in axes if a in SPACE), source.spacing, strict=True):
            steps[letter] = (
                step * source.data.shape[axes.index(letter)] / data.shape[axes.index(letter)]
            )
            origin[letter] = origin.get(letter, 0) + centred * (steps[letter] - step) / 2
    if dtype == "same" and field in ("image", "cartoon", "background"):
        data = _converted(data, np.dtype(source.data.dtype))
    elif dtype not in (None, "same"):
        data = _converted(data, np.dtype(dtype), exact=field == "labels")
    channels = source.channels * ("C" in source.axes)
    return Picture(data, axes, steps, source.calibrated, None, origin, channels)


def _converted(data: Any, dtype: np.dtype, exact: bool = False) -> Any:
    """Rounded and clipped. One bit becomes a byte of 0 or 1, and a missing value 0."""
    if is_dask(data):
        stored = _converted(np.zeros(1), dtype).dtype
        return data.map_blocks(_converted, dtype, exact, meta=np.empty([0] * data.ndim, stored))
    if dtype.kind == "f":
        return data.astype(dtype.newbyteorder("="))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if exact and data.max() > high:
        raise FileError(f"{dtype} cannot hold the label {data.max()}")
    top = high if high < 2**53 else np.nextafter(high, 0)
    out = np.empty(data.shape, np.uint8 if dtype.kind == "b" else dtype.newbyteorder("="))
    for plane in np.ndindex(data.shape[:-2]):  # each stays in the cache
        rounded = np.rint(data[plane], dtype=np.float32 if dtype.itemsize < 4 else np.float64)
        rounded[np.isnan(rounded)] = 0
        out[plane] = rounded.clip(low, top, out=rounded)
    return out
