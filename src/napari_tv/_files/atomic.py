"""Files and folders that appear whole or not at all."""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
import shutil
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from .formats import ending, is_zarr, stem
from .picture import FileError

_MINE = f".napari-tv-{socket.gethostname()}-"


@contextlib.contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to, in a hidden folder beside `path`. On success it takes that name."""
    _require_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_leftovers(path.parent)
    # On Windows, what is made in a folder of `mkdtemp` stays private to its owner for good.
    folder = (path.parent / f"{_MINE}{os.getpid()}.{secrets.token_hex(4)}").resolve()
    new, old = folder / "new" / path.name, folder / "old"
    try:
        new.parent.mkdir(parents=True)
        yield new
        if new.is_file():
            with new.open("r+b") as file:
                os.fsync(file.fileno())
        _require_free(path, overwrite)
        try:
            if path.is_dir():  # a folder cannot be replaced in one step
                path.rename(old)
            new.replace(path)
        except PermissionError:
            if not os.path.lexists(path):
                raise
            raise FileError(
                f"{path} cannot be replaced, perhaps because another program has it open. "
                f"The new one is kept as {_keep_beside(new, path).name}"
            ) from None
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)


def _keep_beside(new: Path, path: Path) -> Path:
    first = stem(path) if ending(path) else path.stem
    tags = (f"_new{k if k > 1 else ''}" for k in itertools.count(1))
    names = (path.with_name(first + tag + path.name[len(first) :]) for tag in tags)
    return new.rename(next(name for name in names if not os.path.lexists(name)))


def require_possible(path: Path, overwrite: bool) -> Path:
    """That it may be written, as far as that can be known without making its folder.

    It returns the nearest folder on the way to it that exists.
    """
    _require_free(path, overwrite)
    folder = next(each for each in path.absolute().parents if os.path.lexists(each))
    if not folder.is_dir():
        raise FileError(f"{path} cannot be written: {folder} is no folder")
    try:
        with tempfile.TemporaryDirectory(prefix=f"{_MINE}{os.getpid()}.", dir=folder) as trial:
            Path(trial, path.name).touch()
    except OSError as error:
        raise FileError(f"{path} cannot be written: {error.strerror}") from None
    return folder


def _require_free(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise FileError(f"{path} exists already")
    if path.is_dir() and not is_zarr(path):
        raise FileError(f"{path} is a folder, and no Zarr store, so it is not replaced")


def _remove_leftovers(folder: Path) -> None:
    """Those of this machine's processes that were killed."""
    for name in os.listdir(folder):
        pid = name.removeprefix(_MINE).partition(".")[0]
        dead = name.startswith(_MINE) and pid.isdigit() and not psutil.pid_exists(int(pid))
        if dead and not (folder / name / "old").exists():
            shutil.rmtree(folder / name, ignore_errors=True)
