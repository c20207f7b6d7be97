"""The motion of a movie's whole field as a table."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._stacks.axes import SPACE


def shift_table(result: Any, axes: str) -> dict[str, np.ndarray] | None:
    """A row for each frame, in pixels and degrees. None unless the result has `shifts`."""
    if getattr(result, "shifts", None) is None:
        return None
    time, *places = np.indices(result.matched.shape).reshape(result.matched.ndim, -1)
    table = {"frame": time} | {
        f"position{f'_{k}' * (len(places) > 1)}": at for k, at in enumerate(places)
    }
    letters = [letter.lower() for letter in axes if letter in SPACE]
    table |= {f"shift_{a}": result.shifts[:, k].ravel() for k, a in enumerate(letters)}
    if result.angles is not None and result.angles.ndim > result.matched.ndim:
        table |= {
            f"angle_{a}": result.angles[:, k].ravel() for k, a in enumerate(("xy", "xz", "yz"))
        }
    elif result.angles is not None:
        table["angle"] = result.angles.ravel()
    return table | {"matched": result.matched.ravel()}
