"""Keeping compiled code on disk, and never loading any that is damaged.

Numba hands the cached machine code to LLVM unchecked, and a zeroed sector then crashes the process.
So each of its files gets a checksum at its end, where unpickling does not look.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl

_SUM_BYTES = hashlib.sha256().digest_size
_MOST_PROCESSORS = 32  # so many names are tried sooner than the folder is listed


def cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Compile with Numba's disk cache, or without it if it cannot be written or read."""
    try:
        if not all(map(_is_intact, files := _files_of(function))):
            for path in files:
                path.unlink(missing_ok=True)
        compiled = compiler(cache=True)(function)
    except Exception:  # a full disk, or no writable folder; a real fault recurs below
        return compiler(cache=False)(function)
    with contextlib.suppress(OSError):  # it is then compiled again next time
        if not compiled.cache_hits:
            for path in itertools.filterfalse(_is_intact, _files_of(function)):
                with path.open("r+b") as file:
                    file.write(hashlib.sha256(file.read()).digest())
    return compiled


def folder_of(function: Callable[..., Any]) -> Path | None:
    """Where the function's code is kept, if any folder can be written."""
    try:
        return Path(CompileResultCacheImpl(function).locator.get_cache_path())
    except RuntimeError:
        return None


def _files_of(function: Callable[..., Any]) -> list[Path]:
    """List the index, and the code for each kind of processor that has used this cache."""
    cache = CompileResultCacheImpl(function)
    folder, name = Path(cache.locator.get_cache_path()), cache.filename_base
    codes = (folder / f"{name}.{k}.nbc" for k in range(1, _MOST_PROCESSORS + 1))
    return [each for each in (folder / f"{name}.nbi", *codes) if each.exists()]


def _is_intact(path: Path) -> bool:
    content = path.read_bytes()
    return hashlib.sha256(content[:-_SUM_BYTES]).digest() == content[-_SUM_BYTES:]
