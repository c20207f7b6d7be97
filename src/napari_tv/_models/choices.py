"""Asking a solving function what it would choose, without having it solve."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

_ASKING = ContextVar("asking", default=False)


class _Answer(Exception):
    """Carries the parameters out of the function."""


def announce(parameters: dict[str, Any]) -> dict[str, Any]:
    """A function calls this between choosing and solving. It ends there if it was only asked."""
    if _ASKING.get():
        raise _Answer(parameters)
    return parameters


def choices_of(call: Callable[[], Any]) -> dict[str, Any]:
    """The `parameters` that the result would have, but for `weight2`, which follows the weight."""
    token = _ASKING.set(True)
    try:
        parameters = call().parameters
    except _Answer as answer:
        (parameters,) = answer.args
    finally:
        _ASKING.reset(token)
    return {name: value for name, value in parameters.items() if name != "weight2"}
