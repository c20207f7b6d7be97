"""A chain of steps on many images, where no image's failure touches another."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._files import formats, writing
from .._files.formats import with_tag
from .._files.ngff import plate_writing
from .._files.stamps import Stamps
from .._files.uploading import local_twin
from .._files.urls import as_url
from .._recipes.chain import Chain, Origin, Output
from .._recipes.chain_run import ChainRun
from .._recipes.file_arguments import argument_files
from .._recipes.result_pictures import asked_type, blank
from .._recipes.scratch import Scratch, purpose_of
from .._recipes.stand_ins import fails_on_any_file
from .._runner.tiles.cluster import SCHEDULER_LOST, is_lost
from .._runner.tiles.running import PendingReport, Runner
from .._sentences import Doubt, Sentence
from .._solvers.report import Report
from .._stacks.arrays import as_dask, is_lazy
from .entries import entry_of
from .interrupts import HeldInterrupt
from .job_tables import are_there, replacing, table_path, tables_of
from .jobs import Job, Planner
from .listener import Listener, one_line
from .own_files import Claims
from .page import Page
from .pairing import paired
from .records import command_of, fingerprint, is_finished, is_same_command, record_of
from .side_by_side import SideBySide, gains_side_by_side

_Places: TypeAlias = dict[Output, tuple[Path, Path | None]]
"""For each result, where it goes, and the plate that this lies in."""


class _Inputs(NamedTuple):
    """The files that an image's results are made from, as they were when its work began."""

    files: tuple[Path, ...]
    stamps: Stamps
    fingerprint: str


@dataclass
class Batch:
    chain: Chain
    dtype: str | None
    overwrite: bool
    zarr_version: str = "0.4"
    client: Any = None
    page: Page | None = None
    refused: bool = field(default=False, init=False)
    """Whether it stopped at an option that no file could satisfy."""
    cut_off: bool = field(default=False, init=False)
    """Whether it stopped because its cluster's scheduler was lost."""
    finished: list[Job] = field(default_factory=list, init=False)
    """Those that have their results, from this run or an earlier."""
    doubtful: list[Job] = field(default_factory=list, init=False)
    """Those of this run whose results were written, but failed a check."""
    dropped: set[str] = field(default_factory=set, init=False)
    """The kinds of table that went with the results that it replaced."""

    def __post_init__(self) -> None:
        self._claims = Claims((), ())
        self._tried_refusals: set[str] = set()
        self._inputs, self._interrupt = _Inputs((), Stamps(()), ""), HeldInterrupt()

    def run(
        self, planner: Planner, outputs: list[Path], listener: Listener
    ) -> Iterator[dict[str, Any]]:
        """An entry for each image, as the report has it."""
        self._claims = Claims((*planner.inputs, *files_read_by(self.chain)), outputs)
        with self._side_by_side(planner, outputs) as self._ahead:
            for k, (source, target) in enumerate(zip(planner.inputs, outputs, strict=True)):
                with listener.noting_warnings([]):  # each file's own turn gives those
                    self._ahead.turn_to(k)
                yield from self._file(planner, source, target, listener, k + 1 < len(outputs))
                if self.refused or self.cut_off:
                    return
                listener.file_ended()

    def _side_by_side(self, planner: Planner, outputs: list[Path]) -> SideBySide:
        """Files whose results seem to be there are left to their own turn."""
        suits = self.client is None and not planner.along and gains_side_by_side(self.chain)
        due = {
            k: planner.inputs[k]
            for k, target in enumerate(outputs if suits else ())
            if self.overwrite or not (as_url(target) or os.path.exists(target))
        }
        return SideBySide(self.chain, due, files_read_by(self.chain))

    def _file(
        self, planner: Planner, source: Path, target: Path, listener: Listener, more_to_come: bool
    ) -> Iterator[dict[str, Any]]:
        entry: dict[str, Any] = {"input": str(source), "warnings": [], "status": "skipped"}
        jobs = []
        with self._failing_alone(entry, listener):
            jobs = planner.jobs(source, target)
        if not jobs:
            self._tell(source, entry, listener)
            yield entry
        for job in jobs:
            own = entry | {"warnings": entry["warnings"] * (job is jobs[0])}
            own |= {} if job.number is None else {"series": job.series.name}
            try:
                yield self._done(job, own, listener, more_to_come or job is not jobs[-1])
            finally:
                self._interrupt.release()
            if self.refused or self.cut_off:
                return

    def _done(
        self, job: Job, entry: dict[str, Any], listener: Listener, more_to_come: bool
    ) -> dict[str, Any]:
        with listener.working_on(job) as tell, self._failing_alone(entry, listener):
            entry |= self._one(job, tell, more_to_come)
        if entry["status"] == "done" and any(isinstance(w, Doubt) for w in entry["warnings"]):
            entry["doubtful"] = True
            self.doubtful.append(job)
        if entry["status"] != "failed":
            self.finished.append(job)
        self._tell(job, entry, listener)
        return entry

    def _tell(self, subject: Job | Path, entry: dict[str, Any], listener: Listener) -> None:
        if self.page is not None:
            self.page.add(subject, entry)
        listener.tell(subject, entry)

    @contextlib.contextmanager
    def _failing_alone(self, entry: dict[str, Any], listener: Listener) -> Iterator[None]:
        """An error becomes the entry's status, and warnings go into it too."""
        with listener.noting_warnings(entry["warnings"]):
            try:
                yield
            except Exception as error:
                if isinstance(error, CancelledError) and self.client is None:  # by the listener
                    raise
                self.cut_off = self.client is not None and is_lost(self.client)
                cause = SCHEDULER_LOST if self.cut_off else one_line(error)
                for note in getattr(error, "__notes__", ()):
                    cause = Sentence(cause, "." * (not cause.endswith(".")), f" {note}")
                entry |= {"status": "failed", "error": cause}

    @property
    def doubts(self) -> str:
        """A sentence that names the doubtful images, or nothing if there are none."""
        if not self.doubtful:
            return ""
        count = len(self.doubtful)
        subject = "1 result is" if count == 1 else f"{count} results are"
        return f"{subject} doubtful: {', '.join(map(str, self.doubtful))}"

    def _paths(self, job: Job) -> _Places:
        paths = {}
        for each in self.chain.outputs:
            whole = job.plate or job.target
            own = with_tag(whole, each.tag) if each.tag else whole
            paths[each] = own / job.target.relative_to(whole), job.plate and own
        return paths

    def _claim(self, job: Job, also_read: list[Path]) -> bool:
        """Claim the names of its results and tables, as `Claims.take` does."""
        tables = (table_path(job.target, job.plate, kind) for kind in self.chain.tables)
        wanted = *self._paths(job).values(), *((each, None) for each in tables)
        return self._claims.take(job, wanted, also_read, self.overwrite)

    def _look_at_inputs(self, job: Job, also_read: list[Path]) -> None:
        """The series of one file share a look, as it may read all of that."""
        if (files := (*job.series.files, *also_read)) != self._inputs.files:
            known_by = fingerprint(files) if self.chain.outputs else ""
            self._inputs = _Inputs(files, Stamps(files), known_by)

    def _record(self, job: Job) -> str:
        asked = command_of(self.chain, job.series.load)
        asked |= {"input": job.source.name, "dtype": self.dtype}
        asked |= {"series": job.number} if job.number else {}
        asked |= {"sequence": job.along} if job.along else {}
        asked |= {"zarr_version": self.zarr_version} if self.zarr_version != "0.4" else {}
        return record_of(asked, self._inputs.fingerprint, job.series_name)

    def _one(self, job: Job, tell: Callable[..., Any], more_to_come: bool) -> dict[str, Any]:
        chain = paired(self.chain, job)
        in_place = self._claim(job, also_read := files_read_by(chain))
        self._look_at_inputs(job, also_read)
        paths = self._paths(job)
        record = self._record(job) if paths else ""
        with _checks.held_warnings():
            if in_place and is_same_command(job.series.load().record, record):
                return {"status": "skipped", "output": str(job.target)}
        due = {
            each: (path, plate)
            for each, (path, plate) in paths.items()
            if self.overwrite or not is_finished(path, record)
        }
        for each in paths.keys() - due.keys():  # a run may have ended between these two steps
            self._enter(job, paths[each][1])
        if paths and not due:
            self._warn_of_lost_tables(job)
            return {"status": "skipped", "output": str(job.target)}
        picture = formats.in_memory_if_small(job.series.load())
        if self.client is not None and isinstance(picture.data, np.ndarray):
            picture = replace(picture, data=as_dask(picture.data))
        run = ChainRun(chain, picture)
        with self._scratch(job, record) as scratch:
            self._require_writable(run, due)
            run = self._ahead.finished(job, tell) or self._solved(run, scratch, tell, more_to_come)
            return self._stored(job, run, due, record, tell)

    def _stored(
        self, job: Job, run: ChainRun, due: _Places, record: str, tell: Callable[..., Any]
    ) -> dict[str, Any]:
        outputs = self.chain.outputs
        if not outputs and is_lazy(run.input.data):
            self._inputs.stamps.require_unchanged()
        if not outputs and not self.chain.tables:
            return {"status": "done"} | entry_of(run, {})
        output = str(job.target if outputs else table_path(job.target, job.plate, "objects"))
        first_is_due = not outputs or outputs[0] in due  # the tables belong to that
        tables = tables_of(run, job, bool(outputs)) if first_is_due else {}
        if not outputs and not self.overwrite and are_there(job, tables):
            return {"status": "skipped", "output": output}
        self._interrupt.hold()
        with replacing(job, tables, bool(outputs), self.overwrite) as dropped:
            reports = self._write(job, due, run, record, tell)
        self.dropped |= dropped
        if self.page is not None:
            self.page.look_at(job, run)
        return {"status": "done", "output": output} | entry_of(run, reports)

    def _warn_of_lost_tables(self, job: Job) -> None:
        for kind in self.chain.tables:
            if not (path := table_path(job.target, job.plate, kind)).exists():
                _checks.warn(f"its table {path} is missing: to make both again, add --overwrite")

    def _write(
        self, job: Job, due: _Places, run: ChainRun, record: str, tell: Callable[..., Any]
    ) -> dict[int, Report]:
        """Write the arrays. It returns the reports of lazy ones, which are complete only now."""

        def progress(done: float) -> None:
            self._interrupt.heed()
            tell(done)

        runner, settled = self._runner(progress), dict[int, Report]()
        stamps = self._inputs.stamps if is_lazy(run.input.data) else Stamps(())
        for each, (path, plate) in reversed(due.items()):
            product, started = run.product(each.place), time.perf_counter()
            report: Any = getattr(product.result, "report", None)
            pending = isinstance(report, PendingReport) and each.place not in settled
            narrow = plate is None and writing.written_kind(path) not in ("zarr", "npy")
            made = product.picture(
                each.array, asked_type(each.array, run.input, self.dtype), narrow
            )
            if plate is not None:
                plate_writing.begin_plate(plate, self.zarr_version, self.overwrite)
            purpose = purpose_of(record, each.tag or each.array.name, product.result)
            along = [report.outcomes] if pending else []
            how = self.overwrite, runner, along, self.zarr_version, purpose
            found = writing.write(
                path, replace(made, record=record), *how, stamps.require_unchanged
            )
            self._enter(job, plate)
            if pending:
                settled[each.place] = report.settled(found[0], time.perf_counter() - started)
        return settled

    def _runner(self, progress: Callable[[float], object]) -> Runner:
        workers = (step.options.get("workers") for step in self.chain.steps)
        return Runner(progress, next(filter(None, workers), None), self.client)

    @contextlib.contextmanager
    def _scratch(self, job: Job, record: str) -> Iterator[Scratch]:
        """It lies beside the result, where a cluster reaches it, and outlives an interruption."""
        whole = job.plate or job.target
        beside = local_twin(url) if (url := as_url(whole)) else whole
        folder = beside.with_name(f".{beside.name}.steps") if record else None
        scratch = Scratch(self._runner(float), folder, record)
        try:
            yield scratch
        except (ValueError, TypeError):
            scratch.remove()
            raise
        scratch.remove()

    def _require_writable(self, run: ChainRun, due: _Places) -> None:
        foreseen = run.foreseen()
        for each, (path, plate) in due.items():
            if plate is not None:
                plate_writing.require_own_plate(plate, self.zarr_version, self.overwrite)
            made = foreseen[Origin(each.place, each.array.name)]
            made = blank(made, asked_type(each.array, run.input, self.dtype))
            writing.require_writable(path, made, self.overwrite)

    def _solved(
        self, run: ChainRun, scratch: Scratch, tell: Callable[..., Any], more_to_come: bool
    ) -> ChainRun:
        try:
            run.run(tell, scratch, all_tables=False)
        except (ValueError, TypeError) as error:
            if more_to_come and len(self.chain) == 1 and str(error) not in self._tried_refusals:
                self._tried_refusals.add(str(error))
                (step,) = self.chain.steps
                self.refused = fails_on_any_file(step.task, step.options, error)
            raise
        return run

    def _enter(self, job: Job, plate: Path | None) -> None:
        if plate is not None and job.series.place is not None:
            plate_writing.enter_field(plate, job.series.place, self.zarr_version)


def files_read_by(chain: Chain) -> list[Path]:
    """List those that masks, PSFs and the like are read from."""
    return [
        path
        for link in chain.links
        for path in argument_files(
            link.step.task, {k: v for k, v in link.step.options.items() if k not in link.inputs}
        )
    ]
