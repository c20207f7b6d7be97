"""The tables of counted objects: one for each image, and one for the whole batch."""

from __future__ import annotations

import csv
import os
from pathlib import Path

from .._files import formats
from .._files.atomic import whole_or_nothing
from .jobs import Job

_OWN_COLUMNS = ["file", "series"]


def table_of(job: Job, what: str = "objects") -> Path:
    whole = job.plate or job.target
    field = "".join(f"_{part}" for part in job.target.relative_to(whole).parts)
    return whole.with_name(f"{formats.stem(whole)}{field}_{what}.csv")


def join_tables(jobs: list[Job], folder: Path) -> Path | None:
    """All their rows in `objects.csv`, which says again what they say, and so may be replaced."""
    if len(jobs) < 2:
        return None
    path, rows, names = folder / "objects.csv", [], dict.fromkeys(_OWN_COLUMNS)
    top = os.path.commonpath([job.source.absolute().parent for job in jobs])
    for job in jobs:
        own = os.path.relpath(job.source, top), job.series.name * (job.number is not None)
        with table_of(job).open(newline="", encoding="utf-8") as file:
            table = csv.DictReader(file)
            rows += [
                dict(zip(_OWN_COLUMNS, map(_as_text, own), strict=True)) | row for row in table
            ]
            names |= dict.fromkeys(table.fieldnames or ())
    ours = path.is_file() and path.read_bytes().startswith(",".join(_OWN_COLUMNS).encode())
    with whole_or_nothing(path, ours) as new, new.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(names))
        writer.writeheader()
        writer.writerows(rows)
    return path


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that begins as a formula does."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name
