"""What a run writes: its results, and the checkpoint from which it can go on."""

from __future__ import annotations

import hashlib
import json
import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from decomposition import Checkpoint, Clock, OtherProblemError, Plan, Solver, discard, stored_plans
from mohub.errors import Fault, StudyError, WriteError
from mohub.formulation.formulation import Formulation
from mohub.report.page import render_report
from mohub.results.files import with_written_times, write_csv, write_schedule, write_study
from mohub.results.folder import MARK, replacing, staging, to_json, using, writing
from mohub.results.migrations import first_stage_by_position, stopped_with_results
from mohub.results.netcdf import write_dataset
from mohub.results.results import Results
from mohub.results.summary import StoredPlan
from mohub.series.timeline import Array
from mohub.simulation.stored_plans import completed, known_first_stage
from mohub.study.study import Study, read_origin

_log = logging.getLogger(__name__)

MAY_CHANGE = ("solver", "front", "compromise")
CHANGED_MODEL = "The model has changed since the checkpoint was written."
# The share of the time limit that may go into making stored plans fit a changed model.
_TIME_FOR_STARTS = 0.3


def write_results(results: Results, folder: str | Path) -> None:
    """Write a results folder: the summary, the dataset, CSV tables, the HTML report and a copy of the study.

    Args:
        results: The results of a run.
        folder: Where they go. It is created if need be, and earlier results in it are replaced.

    Raises:
        StudyError: The folder holds anything but mohub's results.
        WriteError: The files cannot be written.
    """
    _log.info("Writing the results to %s.", folder)
    with staging(Path(folder)) as scratch:
        write_tables(results, ("decisions", "bids", "sessions", "charging"), scratch, Path(folder))
        write_study(results.study, scratch)
        write_dataset(results.dataset, scratch / "results.nc")
        write_schedule(results, scratch / "schedule.csv")
        write_csv(results.front.reset_index(), scratch / "front.csv")
        (scratch / "report.html").write_text(render_report(results), "utf-8")
        (scratch / "details.json").write_text(to_json(results.details, indent=None), "utf-8")
        (scratch / "summary.json").write_text(to_json(results.summary), "utf-8")


def write_tables(results: Results | None, names: Sequence[str], scratch: Path, folder: Path) -> None:
    """An empty table is written only in the place of an earlier one in `folder`, so that no stale decisions stay."""
    for name in names:
        table = getattr(results, name)() if results else pd.DataFrame()
        if len(table) or (folder / f"{name}.csv").exists():
            write_csv(with_written_times(table), scratch / f"{name}.csv")


@dataclass(frozen=True)
class RunCheckpoint:
    """The folder `checkpoint` within a results folder. Changed data is refused.

    After a change of the model, as between releases, the stored plans serve as starts, and every bound is proven again.
    """

    out: Path

    @property
    def folder(self) -> Path:
        return self.out / "checkpoint"

    def begin(self, study: Study) -> None:
        """An earlier checkpoint goes only once the new one is written."""
        with staging(self.folder) as scratch:
            write_study(study, scratch)
            (scratch / "data.sha256").write_text(_digest(scratch))
            for path in set(self.folder.iterdir()) - {scratch, self.folder / MARK}:
                shutil.rmtree(path) if path.is_dir() else path.unlink()

    def copy_to(self, out: Path) -> None:
        with using(self.out), writing(out):
            RunCheckpoint(out).remove()
            shutil.copytree(self.folder, out / "checkpoint")

    @property
    def holds_work(self) -> bool:
        return any(self.folder.glob("*.npz")) or any(self.folder.glob("window-*.nc"))

    @contextmanager
    def saving(self, name: str) -> Iterator[Path]:
        """A scratch file that joins the checkpoint. If it cannot be written, the run goes on without it."""
        try:
            with replacing(self.folder / name) as scratch:
                yield scratch
        except WriteError as error:
            _log.warning("The checkpoint could not be kept up to date: %s", error.faults[0].message.partition(": ")[2])

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def refuse_changed_data(self) -> None:
        """A checkpoint without a digest is compared with the results that its run wrote on stopping, if it did."""
        recorded = self.folder / "data.sha256"
        then = None
        if recorded.is_file():
            then = recorded.read_text()
        elif stopped_with_results(self.out):
            then = _digest(self.out)
        if then not in (None, _digest(self.folder)):
            message = "The study or its data has changed since this checkpoint was written. Run the study anew."
            raise StudyError(Fault(message, (), str(self.folder)))

    def _read(self, name: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            return dict(json.loads((self.folder / name).read_text("utf-8")))
        return {}

    def attach(self, formulation: Formulation, solver: Solver, clock: Clock) -> list[str]:
        """Give a solver what the folder holds, and let it save there. Returns warnings."""
        warnings = []
        if formulation.problem.curves:  # Their numbers are not in the problem that the solver's checkpoint knows.
            self.refuse_changed_data()
        try:
            Checkpoint(self.folder, solver)
        except OtherProblemError:
            self.refuse_changed_data()
            starts, clock = list(self._starts(formulation)), clock.part(_TIME_FOR_STARTS)
            distinct = {first.tobytes(): (first, stored) for first, stored in starts}.values()
            plans = [completed(formulation, first, stored, clock) for first, stored in distinct]
            kept = [solver.adopt(plan.solution, plan.weights) for plan in plans if isinstance(plan, Plan)]
            discard(self.folder)
            Checkpoint(self.folder, solver)
            warnings.append(
                f"{CHANGED_MODEL} {len(kept)} of its plans served as starts, and the rest was solved again."
            )
        columns = {name: [int(own[0]), len(own)] for name, own in formulation.first_stage.items()}
        with self.saving("columns.json") as scratch:
            scratch.write_text(json.dumps(columns), "utf-8")
        return warnings

    def _starts(self, formulation: Formulation) -> Iterator[tuple[Array, StoredPlan]]:
        """First stages by name where the names are known, and else by position if the shape is still the same."""
        columns = self._read("columns.json")
        details = self._read("../details.json") if stopped_with_results(self.out) else {}
        named: list[StoredPlan] = details.get("plans", [])
        for solution, values, weights in stored_plans(self.folder):
            first = {name: solution[0, start : start + count] for name, (start, count) in columns.items()}
            stored: StoredPlan = {"first": first, "threshold": None, "weights": weights, "values": values}
            if columns:
                named.append(stored)
                continue
            guess = first_stage_by_position(formulation.problem, solution)
            if guess is not None:
                yield guess, stored
        for stored in named:
            yield known_first_stage(formulation, stored), stored


def _digest(folder: Path) -> str:
    """Of a stored study, less the keys that may change on resuming, and of its tables."""
    keys = {key: value for key, value in read_origin(folder).data.items() if key not in MAY_CHANGE}
    digest = hashlib.sha256(json.dumps(keys, default=str).encode())
    for path in sorted(folder.glob("data/*")):
        with path.open("rb") as table:
            digest.update(hashlib.file_digest(table, "sha256").digest())
    return digest.hexdigest()
