"""A task on many images, where no image's failure touches another."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import formats, writing
from .._files.ngff import plate_writing
from .._files.picture import FileError, Picture
from .._files.tables import write_table
from .._stacks.arrays import as_dask
from .._task_record import ResultArray, Task
from .._tasks.stabilize.shift_table import shift_table
from .._tiles.running import PendingReport, Runner
from .file_arguments import argument_files, described, solve
from .jobs import Job, Planner
from .listener import Listener, one_line
from .object_tables import table_of
from .paths import with_tag
from .records import fingerprint, is_finished, purpose_of, record_of
from .refused_options import fails_on_any_file
from .result_pictures import foreseen_picture, result_picture

_NO_EFFECT = ("backend", "workers")


@dataclass
class Batch:
    task: Task
    options: dict[str, Any]
    results: list[ResultArray]
    dtype: str | None
    overwrite: bool
    zarr_version: str = "0.4"
    client: Any = None
    refused: bool = field(default=False, init=False)
    """Whether it stopped at an option that no file could satisfy."""
    counted: list[Job] = field(default_factory=list, init=False)
    """Those that have a table of objects, from this run or an earlier."""

    def __post_init__(self) -> None:
        shaped = {each.name: each for each in self.task.results_for(**self.options)}
        self.results = [shaped[each.name] for each in self.results]
        self._taken: dict[Path, object] = {}
        self._doubted: set[str] = set()
        self._last_fingerprint: tuple[tuple[Path, ...], str] = (), ""

    def run(
        self, planner: Planner, outputs: list[Path], listener: Listener
    ) -> Iterator[dict[str, Any]]:
        """An entry for each image, as the report has it."""
        self._taken = {path.resolve(): path for path in planner.inputs}
        for k, (source, target) in enumerate(zip(planner.inputs, outputs, strict=True)):
            entry: dict[str, Any] = {"input": str(source), "warnings": [], "status": "skipped"}
            jobs = []
            with _failing_alone(entry, listener):
                jobs = planner.jobs(source, target)
            if not jobs:
                listener.tell(source, entry)
                yield entry
            for job in jobs:
                own = entry | {"warnings": entry["warnings"] * (job is jobs[0])}
                own |= {} if job.number is None else {"series": job.series.name}
                with listener.working_on(job) as tell, _failing_alone(own, listener):
                    own |= self._one(job, tell, job is not jobs[-1] or k + 1 < len(outputs))
                if self.options.get("objects") and own["status"] != "failed":
                    self.counted.append(job)
                listener.tell(job, own)
                yield own
                if self.refused:
                    return
            listener.file_ended()

    def _paths(self, job: Job) -> dict[ResultArray, tuple[Path, Path | None]]:
        """For each result, where it goes, and the plate that this lies in."""
        paths = {}
        for k, each in enumerate(self.results):
            whole = job.plate or job.target
            own = with_tag(whole, each.name) if k else whole
            paths[each] = own / job.target.relative_to(whole), job.plate and own
        return paths

    def _claim(self, job: Job) -> None:
        for path, plate in self._paths(job).values():
            whole = (plate or path).resolve()
            if any(
                each.is_relative_to(whole) for each in (job.source.resolve(), *job.series.files)
            ):
                alone = job.number is None and job.series.files == (whole,)
                alone &= not (whole / "labels").exists()  # of OME-Zarr; they would be lost with it
                if not (alone and self.overwrite):
                    advice = ", or --overwrite" * alone
                    raise FileError(f"its result would replace it: choose another -o{advice}")
            elif (owner := self._taken.setdefault(path.resolve(), job)) is not job:
                raise FileError(f"its result {path} is taken by {owner}")

    def _record(self, job: Job) -> str:
        options = {name: value for name, value in self.options.items() if name not in _NO_EFFECT}
        asked: dict[str, Any] = {"task": self.task.name, "input": job.source.name}
        asked |= {
            "options": self.task.recorded(options),
            "dtype": self.dtype,
            "result": self.results[0].name,
        }
        asked |= {"series": job.number} if job.number else {}
        asked |= {"sequence": job.along} if job.along else {}
        asked |= {"zarr_version": self.zarr_version} if self.zarr_version != "0.4" else {}
        files = (*job.series.files, *argument_files(self.task, self.options))
        if files != self._last_fingerprint[0]:
            self._last_fingerprint = files, fingerprint(files)
        return record_of(asked, self._last_fingerprint[1])

    def _one(self, job: Job, tell: Callable[..., Any], more_to_come: bool) -> dict[str, Any]:
        self._claim(job)
        paths, record = self._paths(job), self._record(job) if self.results else ""
        due = {
            each: (path, plate)
            for each, (path, plate) in paths.items()
            if self.overwrite or not is_finished(path, record)
        }
        for each in paths.keys() - due.keys():  # a run may have ended between these two steps
            self._enter(job, paths[each][1])
        if paths and not due:
            return {"status": "skipped", "output": str(job.target)}
        picture = formats.in_memory_if_small(job.series.load())
        picture = described(picture, self.task, self.options)
        for each, (path, plate) in due.items():
            self._require_writable(foreseen_picture(each, picture, self.dtype), path, plate)
        if self.client is not None and isinstance(picture.data, np.ndarray):
            picture = replace(picture, data=as_dask(picture.data))
        result, started = self._solved(picture, tell, more_to_come), time.perf_counter()
        if not paths:
            return {"status": "done", "noise": dataclasses.asdict(result)}
        if (features := getattr(result, "features", None)) is not None:
            write_table(table_of(job), features, self.overwrite)
        if (shifts := shift_table(result, picture.axes)) is not None:
            write_table(table_of(job, "shifts"), shifts, self.overwrite)
        report = getattr(result, "report", None)
        along = [report.outcomes] if isinstance(report, PendingReport) else []
        runner = Runner(tell, self.options.get("workers"), self.client)
        for each, (path, plate) in reversed(due.items()):
            narrow = plate is None and writing.written_kind(path) not in ("zarr", "npy")
            made = result_picture(self.task, each, result, picture, self.dtype, narrow)
            if plate is not None:
                plate_writing.begin_plate(plate, self.zarr_version, self.overwrite)
            made = replace(made, record=record)
            how = self.overwrite, runner, along, self.zarr_version
            outcomes = writing.write(path, made, *how, purpose_of(record, each.name, result))
            self._enter(job, plate)
        if isinstance(report, PendingReport):
            report = report.settled(outcomes[0], time.perf_counter() - started)
        entry: dict[str, Any] = {"status": "done", "output": str(job.target), "axes": picture.axes}
        entry |= {} if features is None else {"objects": len(features["label"])}
        return entry | _about(result, report, picture)

    def _require_writable(self, foreseen: Picture, path: Path, plate: Path | None) -> None:
        if plate is not None:
            plate_writing.require_own_plate(plate, self.zarr_version, self.overwrite)
        writing.require_writable(path, foreseen, self.overwrite)

    def _solved(self, picture: Picture, tell: Callable[..., Any], more_to_come: bool) -> Any:
        try:
            return solve(self.task, picture, self.options, tell)
        except (ValueError, TypeError) as error:
            if more_to_come and str(error) not in self._doubted:
                self._doubted.add(str(error))
                self.refused = fails_on_any_file(self.task, self.options, error)
            raise

    def _enter(self, job: Job, plate: Path | None) -> None:
        if plate is not None and job.series.place is not None:
            plate_writing.enter_field(plate, job.series.place, self.zarr_version)


@contextlib.contextmanager
def _failing_alone(entry: dict[str, Any], listener: Listener) -> Iterator[None]:
    """An error becomes the entry's status, and warnings go into it too."""
    with listener.noting_warnings(entry["warnings"]):
        try:
            yield
        except CancelledError:
            raise
        except Exception as error:
            entry |= {"status": "failed", "error": one_line(error)}


def _about(result: Any, report: Any, picture: Picture) -> dict[str, Any]:
    if report is None:
        return {}
    fields = {name: value for name, value in vars(report).items() if name != "history"}
    parameters = {k: v for k, v in result.parameters.items() if not hasattr(v, "shape")}
    return {"spacing": picture.spacing, "parameters": parameters, "report": fields}
