"""Writing a table as CSV."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from .atomic import whole_or_nothing


def write_table(path: Path, columns: dict[str, np.ndarray], overwrite: bool) -> None:
    rows = [list(columns), *zip(*(each.tolist() for each in columns.values()), strict=True)]
    if path.is_file() and not overwrite:  # from a run that was killed just after writing it
        with path.open(newline="", encoding="utf-8", errors="replace") as file:
            if list(csv.reader(file)) == [list(map(str, row)) for row in rows]:
                return
    with whole_or_nothing(path, overwrite) as new, new.open("w", newline="", encoding="utf-8") as f:
        csv.writer(f).writerows(rows)
