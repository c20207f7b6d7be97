"""Which files a command reads, and where each one's result goes."""

from __future__ import annotations

import glob
import os
from pathlib import Path

from .._files.formats import ENDINGS, ending, stem

_KEPT = {"zarr": ".ome.zarr", "ome": ".ome.tif", "npy": ".npy"}


def find(patterns: list[str], output: Path | None) -> list[Path]:
    """Files as named, the images in a folder, and a pattern's matches, without earlier results."""
    found: list[Path] = []
    for pattern in patterns:
        path = Path(pattern)
        if path.is_dir() and not ending(path):
            matches = list(path.iterdir())
        elif not path.exists() and glob.has_magic(pattern):
            matches = list(map(Path, glob.glob(pattern, recursive=True)))
        else:
            found.append(path)
            continue
        images = [each for each in matches if ending(each) and not each.name.startswith(".")]
        if output is not None:
            outside = [
                each for each in images if not each.resolve().is_relative_to(output.resolve())
            ]
            images = outside or images
        if not images:
            raise ValueError(f"{pattern} holds no image")
        found += sorted(images)
    return list({each.resolve(): each for each in found}.values())


def targets(inputs: list[Path], output: Path, form: str | None) -> list[Path]:
    """In a folder, results keep their names and the subfolders that tell them apart."""
    if ending(output):
        if len(inputs) > 1:
            raise ValueError(f"there are {len(inputs)} inputs, so -o must name a folder")
        return [output]
    if output.suffix[1:].isalpha() and not output.is_dir():
        raise ValueError(
            f"cannot write {output.suffix}: use .tif, .ome.tif, .ome.zarr, .png or .npy"
        )
    if form is not None and (form := f".{form.lower().lstrip('.')}") not in ENDINGS:
        raise ValueError(f"--format {form[1:]} is unknown; use tif, ome.tif, ome.zarr, png or npy")
    folders = [Path(os.path.abspath(each)).parent for each in inputs]
    top = os.path.commonpath(folders)
    return [
        output / folder.relative_to(top) / (stem(each) + (form or _usual_ending(each)))
        for each, folder in zip(inputs, folders, strict=True)
    ]


def with_tag(path: Path, tag: str) -> Path:
    return path.with_name(f"{stem(path)}_{tag}{path.name[len(stem(path)) :]}")


def _usual_ending(path: Path) -> str:
    return _KEPT.get(ENDINGS.get(ending(path), ""), ".tif")
