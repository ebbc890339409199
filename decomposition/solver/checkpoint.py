"""A solver's answers and cuts on disk, so that a killed run can be resumed."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import threading
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array
from decomposition.problem.spilling import spilled
from decomposition.problem.two_stage import ProblemError, TwoStageProblem
from decomposition.solver.answers import Answer, Plan
from decomposition.solver.migrations import migrated_facts, migrated_state
from decomposition.solver.solver import Solver

FORMAT = 2
_log = logging.getLogger(__name__)
_SAMPLE = "sample"


class OtherProblemError(ProblemError):
    """A checkpoint was written for a problem with other numbers."""


class Checkpoint:
    """Saves a solver's answers and Benders cuts in a folder, so that a killed run can be resumed.

    Making one restores into the solver whatever the folder holds, and attaches it to that solver. A solve that was
    finished is then answered at once, and an unfinished one starts from its incumbent and its cuts. The files hold
    arrays and JSON, never code. A failed write is logged as a warning, and does not end the solve.

    Args:
        folder: Where the files are kept. It is created if need be.
        solver: The solver to restore and then to save, before its first solve.

    Attributes:
        folder: Where the files are kept.

    Raises:
        ProblemError: If the folder was written for another problem or by a later release, or a file is damaged.
    """

    def __init__(self, folder: str | Path, solver: Solver) -> None:
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._header = {"format": FORMAT, "problem": fingerprint(solver.original), "rules": _rules(solver.original)}
        self._scaled = self._header["problem"] if solver.problem is solver.original else fingerprint(solver.problem)
        self._saved = time.monotonic()
        for path in sorted(self.folder.glob("answer-*.npz"), key=lambda path: path.stat().st_mtime_ns):
            self._restore_answer(solver, *self._read(path))
        path = self.folder / _state_file(solver)
        if path.exists():
            facts, state = self._read(path)
            # Benders cuts hold only in the units that they were made in. Cuts on curves are always in the user's.
            if facts["scaled"] == self._scaled or solver.original.curves:
                solver.algorithm.restore(migrated_state(state, solver.problem))
        solver.checkpoint = self
        _log.info(
            "The checkpoint in %s is attached. The solver has %d finished solves.", self.folder, len(solver.answers)
        )

    def save_answer(self, key: str, answer: Answer) -> None:
        """Write the result of one solve to disk, under its key in `Solver.answers`."""
        facts: dict[str, Any] = {"key": key, "status": answer.status, "value": answer.value, "bound": answer.bound}
        facts["warnings"] = answer.warnings
        arrays = {}
        if answer.plan is not None:
            facts |= {"values": answer.plan.values, "weights": answer.plan.weights}
            arrays["solution"] = answer.plan.solution
        self._write(f"answer-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npz", facts, arrays)

    def save_state(self, solver: Solver, now: bool) -> None:
        """Write the method's cuts to disk, if it has any: `now`, or else at most every 5 seconds."""
        is_due = now or time.monotonic() - self._saved > 5
        if is_due and (state := solver.algorithm.state()):
            self._write(_state_file(solver), {"scaled": self._scaled}, state)
            self._saved = time.monotonic()

    def attach_guide(self, guide: Solver) -> None:
        """Checkpoint the solver that works on a sample of the scenarios too, in the subfolder `sample`.

        A Pareto front over many scenarios is first traced on that sample, and calls this itself. A resumed front then
        finds the same points there, and so repeats the solves whose answers are stored. Stored work for a different
        sample is discarded.
        """
        try:
            try:
                Checkpoint(self.folder / _SAMPLE, guide)
            except ProblemError:  # Another number of workers can draw another sample.
                discard(self.folder / _SAMPLE)
                Checkpoint(self.folder / _SAMPLE, guide)
        except OSError as error:
            _log.warning("The checkpoint could not be kept up to date: %s.", error.strerror or error)

    def _restore_answer(self, solver: Solver, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        """Give the solver a stored plan, and its verdict too if that was final and passed every check."""
        plan = None
        if "solution" in arrays:
            first = arrays["solution"][0, : solver.problem.first_count].copy()
            plan = Plan(first, facts["values"], facts["weights"], spilled(arrays["solution"]))
            solver.plans.append(plan)
        # A verdict that was never checked stands only where the problem needs no scaling.
        is_trusted = facts["checked"] or solver.problem is solver.original
        if facts["status"] not in ("time_limit", "interrupted") and is_trusted and not facts["warnings"]:
            solver.answers[facts["key"]] = Answer(facts["status"], plan, facts["value"], facts["bound"])

    def _write(self, name: str, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
        partial = self.folder / f".{name}.{threading.get_ident()}.partial"
        try:
            # As `np.savez`, which in older NumPy leaves its archive open when the disk is full.
            with zipfile.ZipFile(partial, "w") as archive:
                for key, array in {"facts": json.dumps(self._header | facts), **arrays}.items():
                    with archive.open(f"{key}.npy", "w", force_zip64=True) as stream:
                        np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)
            os.replace(partial, self.folder / name)
        except OSError as error:
            _log.warning("The checkpoint could not be kept up to date: %s.", error.strerror or error)
            with suppress(OSError):
                partial.unlink()

    def _read(self, path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
        facts, arrays = _load(path)
        if any(facts.get(key, self._header[key]) != self._header[key] for key in ("problem", "rules")):
            raise OtherProblemError(
                f"{path}: The checkpoint belongs to another problem; its data or its model has changed."
            )
        return facts, arrays


def _state_file(solver: Solver) -> str:
    return f"state-{solver.algorithm.state_name}.npz"


def _load(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        facts = json.loads(str(arrays.pop("facts")))
    except Exception as error:  # A damaged archive fails in many ways.
        raise ProblemError(f"{path}: The checkpoint is damaged ({error}). Remove this file to go on.") from None
    if facts["format"] > FORMAT:
        raise ProblemError(f"{path}: The checkpoint was written by a later release.")
    return migrated_facts(facts), arrays


def stored_plans(folder: Path) -> Iterator[tuple[Array, dict[str, float], dict[str, float]]]:
    """The solution, values and weights of each plan in a checkpoint, whatever problem it was for."""
    for path in sorted(folder.glob("answer-*.npz")):
        facts, arrays = _load(path)
        if "solution" in arrays:
            yield arrays["solution"], facts["values"], facts["weights"]


def discard(folder: Path) -> None:
    """Remove a checkpoint's answers and cuts, and nothing else."""
    for path in [*folder.glob("answer-*.npz"), *folder.glob("state-*.npz"), *folder.glob(f"{_SAMPLE}/*.npz")]:
        path.unlink()


def fingerprint(problem: TwoStageProblem) -> str:
    """A digest of the problem's numbers, to single precision so that rounding in their making does not count."""
    arrays = [problem.probabilities, problem.integer, problem.matrix.row, problem.matrix.column, problem.constants]
    arrays += [problem.first_matrix.data, problem.first_row_lower, problem.first_row_upper]
    digest = hashlib.sha256(repr(problem.objectives).encode())
    for array in arrays + [part for vector in problem.vectors for part in (vector.base, vector.values)]:
        digest.update(np.ascontiguousarray(array, dtype=np.float32).tobytes())
    return digest.hexdigest()


def _rules(problem: TwoStageProblem) -> str:
    """A digest of the structure that `fingerprint` leaves out. A checkpoint may lack it."""
    ahead = sparse.coo_array(problem.first_matrix)
    squares = problem.squares
    parts = [ahead.row, ahead.col, problem.exclusive, squares.square, squares.root, squares.switch]
    digest = hashlib.sha256(str(problem.first_count).encode())
    for part in parts + [vector.index for vector in problem.vectors]:
        digest.update(np.ascontiguousarray(part, dtype=np.int64).tobytes() + b";")
    return digest.hexdigest()
