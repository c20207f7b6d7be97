"""Files and folders that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from .picture import FileError

_PREFIX = ".napari-tv-"


@contextlib.contextmanager
def whole_or_nothing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to, in a hidden folder beside `path`. On success it takes that name."""
    _require_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    mine = f"{_PREFIX}{socket.gethostname()}-"
    _remove_leftovers(path.parent, mine)
    folder = Path(tempfile.mkdtemp(prefix=f"{mine}{os.getpid()}.", dir=path.parent)).resolve()
    new, old = folder / "new" / path.name, folder / "old"
    try:
        new.parent.mkdir()
        yield new
        if new.is_file():
            with new.open("r+b") as file:
                os.fsync(file.fileno())
        _require_free(path, overwrite)
        if path.is_dir():  # a folder cannot be replaced in one step
            path.rename(old)
        new.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(folder, ignore_errors=True)


def _require_free(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise FileError(f"{path} exists already")
    if path.is_dir() and not any(
        (path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")
    ):
        raise FileError(f"{path} is a folder, and no Zarr store, so it is not replaced")


def _remove_leftovers(folder: Path, mine: str) -> None:
    """Those of this machine's processes that were killed."""
    for name in os.listdir(folder):
        pid = name.removeprefix(mine).partition(".")[0]
        dead = name.startswith(mine) and pid.isdigit() and not psutil.pid_exists(int(pid))
        if dead and not (folder / name / "old").exists():
            shutil.rmtree(folder / name, ignore_errors=True)
