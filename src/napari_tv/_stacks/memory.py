"""Refusing a job that cannot fit, before it starts."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

_ALWAYS_FITS = 50_000_000
_CGROUP = Path("/sys/fs/cgroup")


def fits(needed: int) -> bool:
    return needed <= _ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: int, shape: tuple[int, ...]) -> None:
    if not fits(needed):
        raise MemoryError(
            f"An image of shape {shape} needs {format_bytes(needed)} of memory, and "
            f"{format_bytes(available_bytes())} is free."
        )


def format_bytes(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{math.ceil(count / 1e6)} MB"


def available_bytes() -> int:
    """Free memory, within a container's limit if there is one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError, KeyError):  # no limit reads as "max"
        limit = int((_CGROUP / "memory.max").read_text())
        used = dict(line.split() for line in (_CGROUP / "memory.stat").read_text().splitlines())
        free = min(free, limit - int(used["anon"]))
    return free
