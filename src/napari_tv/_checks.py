"""Checks and warnings. Each error names the argument, its value and what would be right."""

from __future__ import annotations

import contextlib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


def one_of(name: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name}={value!r} is unknown; choose from {', '.join(map(repr, known))}")
    return value


def number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(found := float(value)):
        raise ValueError(f"{name} must be finite, not {found}")
    return found


def positive(name: str, value: Any) -> float:
    if (found := number(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, not {found:g}")
    return found


def not_negative(name: str, value: Any) -> float:
    if (found := number(name, value)) < 0:
        raise ValueError(f"{name} must be zero or positive, not {found:g}")
    return found


def unbounded(name: str, value: Any) -> float:
    """A positive number, or infinity."""
    return (
        math.inf if isinstance(value, numbers.Real) and value == math.inf else positive(name, value)
    )


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def count(name: str, value: object, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def index(name: str, value: object, size: int) -> int:
    """One that may count from the end."""
    if (found := count(name, value, -size)) >= size:
        raise ValueError(f"{name}={found} is out of range: there are {size}")
    return found % size


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    level, caller = 1, inspect.currentframe()
    while caller is not None and caller.f_globals.get("__name__", "").startswith("napari_tv."):
        level, caller = level + 1, caller.f_back
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Hold warnings back in a list. Unlike a filter, it acts on one thread."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
