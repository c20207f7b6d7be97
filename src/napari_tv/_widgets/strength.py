"""Solving at a multiple of a weight that may have yet to be chosen."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def strengthened(
    solve: Callable[..., Any], keywords: dict[str, Any], strength: float
) -> dict[str, Any]:
    """`keywords` with the weight multiplied. If it is open, `solve` first makes its choices."""
    if strength == 1:
        return keywords
    if keywords.get("weight") is None:
        keywords = keywords | solve(**keywords | {"tol": 0, "max_iter": 0}).parameters
    return keywords | {"weight": np.multiply(keywords["weight"], strength).tolist()}
