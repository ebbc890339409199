"""Sensitivity analysis: one study run under many changes."""

from __future__ import annotations

import hashlib
import json
import logging
import pickle
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decomposition import Clock, Workers
from mohub.analysis.additions import Additions, NotPortable
from mohub.errors import InfeasibleError, NoPlanError, StudyError, UnboundedError, quoted, suggestion
from mohub.formulation.context import BuildContext, Extension
from mohub.progress import Tracker
from mohub.results.folder import replacing, to_json, using
from mohub.results.results import Results
from mohub.results.tables import column_for
from mohub.study.paths import idle_changes
from mohub.study.study import Origin, Study
from mohub.workflows.checking import checked
from mohub.workflows.incidents import incidents
from mohub.workflows.run import solve_study
from mohub.workflows.solving import workers_for

_log = logging.getLogger(__name__)

_MOST_CASES, _CHAIN = 10_000, 4
_UNITS = ""  # Where a stored row has the units of its sizes. No objective or size can have this name.
OWN_COLUMNS = ("case", "status", "note", "component", "outage")


@dataclass(frozen=True)
class SweepCase:
    """`settings` are the case's columns in the table, and `changes` what they do to the study."""

    name: str
    settings: dict[str, Any]
    changes: dict[str, Any]


def sweep(
    study: Study,
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    scale: Mapping[str, Sequence[float]] | None = None,
    variants: Sequence[str] | None = None,
    grid: bool = False,
    out: str | Path | None = None,
    workers: int | None = None,
    on_row: Callable[[dict[str, Any]], None] | None = None,
    extend: Extension | None = None,
) -> pd.DataFrame:
    """Run a sensitivity analysis: solve a study as it is, and again for each change of it.

    Args:
        study: The base case.
        vary: Dotted keys, each with the values to try, such as `{"battery.capacity": [100, 200]}`.
        scale: Names of series, each with the factors to multiply it by.
        variants: Names under the study's `variants`; all of them if nothing else is asked.
        grid: Try every combination of `vary` and `scale` (a full factorial), not one change at a time.
        out: A folder that keeps finished rows, so that a second call goes on where the first stopped.
        workers: How many cases are solved side by side; by default `solver.workers`, or one for each core.
        on_row: Called with each finished row, as a dictionary.
        extend: Called with each `HubModel` that is built, to add constraints or costs to it. By default nothing is
            added.

    Returns:
        A row for each case, with its settings, status, objectives, optimality gap and sizes. An infeasible case is a
            row whose `note` says why.

    Raises:
        StudyError: There is nothing to sweep, or a change makes the study invalid.
    """
    axes = [
        [SweepCase(f"{key}={value}", {key: value}, {key: value}) for value in values]
        for key, values in (vary or {}).items()
    ]
    axes += [[_scaled(study, name, factor) for factor in factors] for name, factors in (scale or {}).items()]
    if np.prod([len(axis) for axis in axes], dtype=float) > _MOST_CASES and grid:
        raise StudyError(f"The grid has more than the limit of {_MOST_CASES:,} cases.")
    cases = [_joined(parts) for parts in product(*axes)] if grid and axes else [case for axis in axes for case in axis]
    for name in study.variants if variants is None and not axes else variants or ():
        if name not in study.variants:
            raise StudyError(f"There is no variant {quoted(name)}. {suggestion(name, study.variants)}")
        cases.append(SweepCase(name, {}, study.variants[name]))
    if not cases:
        raise StudyError(
            "There is nothing to sweep. Give keys to vary or series to scale, or add 'variants' to the study."
        )
    return run_cases(study, [SweepCase("base", {}, {}), *cases], out, workers, on_row, extend)


def _scaled(study: Study, name: str, factor: Any) -> SweepCase:
    if name not in study.series:
        raise StudyError(f"There is no series {quoted(name)} to scale. {suggestion(name, study.series)}")
    if isinstance(factor, bool) or not isinstance(factor, int | float):
        raise StudyError(f"The series {quoted(name)} must be scaled by numbers, not by {quoted(factor)}.")
    if study.uncertainty.scenarios:
        raise StudyError("A scenario file holds final values, so its series cannot be scaled.")
    series, written = study.series[name], study.origin.data["series"][name]
    keys = dict(written) if isinstance(written, Mapping) else {"data" if series.data is not None else "values": written}
    changes = {f"series.{name}": keys | {"scale": series.scale * factor, "offset": series.offset * factor}}
    return SweepCase(f"{name}×{factor:g}", {f"{name}×": factor}, changes)


def _joined(parts: Sequence[SweepCase]) -> SweepCase:
    settings = {key: value for part in parts for key, value in part.settings.items()}
    return SweepCase(
        ", ".join(part.name for part in parts), settings, {k: v for part in parts for k, v in part.changes.items()}
    )


def run_cases(
    study: Study,
    cases: Sequence[SweepCase],
    out: str | Path | None,
    workers: int | None,
    on_row: Callable[[dict[str, Any]], None] | None,
    extend: Extension | None = None,
) -> pd.DataFrame:
    """Neighbouring cases run in short chains, each starting from the plan before it, and the chains run side by
    side.
    """
    with using(Path(out)) if out else nullcontext(), workers_for(study, cores=workers) as own:
        return _run_cases(study, cases, out, own, on_row, extend)


def _run_cases(
    study: Study,
    cases: Sequence[SweepCase],
    out: str | Path | None,
    workers: Workers,
    on_row: Callable[[dict[str, Any]], None] | None,
    extend: Extension | None,
) -> pd.DataFrame:
    studies = [_changed(study, case) for case in cases]
    folder = None if out is None else Path(out) / "rows"
    if folder:
        folder.mkdir(exist_ok=True)
    additions = Additions.present(extend)
    jobs = [
        (case.name, each.origin, folder and folder / f"{_digest(each, additions)}.json")
        for case, each in zip(cases, studies)
    ]
    chains = [jobs[start : start + _CHAIN] for start in range(0, len(jobs), _CHAIN)]
    rows: list[dict[str, Any]] = []
    units: dict[str, str] = {}

    def collect(finished: Any) -> None:
        for chain in finished:
            for row in chain:
                units.update(row.pop(_UNITS, {}))
                rows.append({"case": cases[len(rows)].name, **cases[len(rows)].settings, **row})
                if on_row:
                    on_row(rows[-1])

    if min(workers.count, len(chains)) > 1 and (packed := additions.packed()):
        with workers.jobs() as submit, suppress(NotPortable):
            for future in [submit(_run_chain_elsewhere, packed, chain) for chain in chains]:
                chain, warnings = future.result()
                for warning in warnings:
                    _log.warning(warning)
                collect([chain])
    with Workers(1):
        collect(_run_chain(extend, chain) for chain in chains[-(-len(rows) // _CHAIN) :])
    settings = list(dict.fromkeys(key for case in cases for key in case.settings))
    table = pd.DataFrame(rows)
    table = table[["case", *settings, *(c for c in table if c not in ("case", "note", *settings)), "note"]]
    table.attrs = {"settings": settings, "units": units}
    return table


def _changed(study: Study, case: SweepCase) -> Study:
    try:
        return study.with_values(case.changes | {"solver.workers": 1})
    except StudyError as error:
        named = (
            replace(fault, message=f"{fault.message} (In the case {quoted(case.name)}.)") for fault in error.faults
        )
        raise StudyError(*named) from None


def _digest(study: Study, additions: Additions) -> str:
    """Changes with the study's keys, with its data, and with the user's own code."""
    inputs, everything, _ = checked(study)
    digest = hashlib.sha256(repr(study.origin.data).encode() + additions.fingerprint(study))
    digest.update(repr(study.components if study.catalogues else "").encode())
    digest.update(pickle.dumps(inputs.tables) if inputs.tables else b"")
    everything = inputs.cases[0].everything if inputs.cases else everything
    for values in (*inputs.series.values(), *map(everything.table, everything.names), everything.probabilities):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()[:24]


def _run_chain_elsewhere(
    packed: bytes, chain: list[tuple[str, Origin, Path | None]]
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows, and the warnings that were logged, which no handler would hear in a worker process."""
    with incidents() as warnings:
        return _run_chain(Additions.installed(packed).extend, chain), warnings


def _run_chain(extend: Extension | None, chain: list[tuple[str, Origin, Path | None]]) -> list[dict[str, Any]]:
    rows, start = [], None
    for name, origin, stored in chain:
        if stored and stored.exists():
            rows.append(json.loads(stored.read_text("utf-8")))
            continue
        row, solution = _run_case(Study.from_origin(origin), extend, start)
        start = start if solution is None else solution
        rows.append(row)
        if stored and row["status"] not in ("time_limit", "no_plan"):
            with replacing(stored) as scratch:
                scratch.write_text(to_json(row | {"case": name}), "utf-8")
    return [{key: value for key, value in row.items() if key != "case"} for row in rows]


def _run_case(study: Study, extend: Extension | None, start: Any) -> tuple[dict[str, Any], Any]:
    tracker = Tracker(Clock(study.solver.time_limit * 3600), None)
    try:
        with tracker.outside_the_limit():
            ready = checked(study)
        results, solution = solve_study(ready, tracker, BuildContext(extend), start=start)
    except (InfeasibleError, NoPlanError) as error:
        text = " ".join(str(error).split())
        status = (
            "no_plan"
            if isinstance(error, NoPlanError)
            else "unbounded"
            if isinstance(error, UnboundedError)
            else "infeasible"
        )
        return {"status": status, "note": text}, None
    return row_of(results) | {_UNITS: units_of_sizes(results)}, solution


def units_of_sizes(results: Results) -> dict[str, str]:
    return {name: results.dataset[name].attrs["units"] for name in results.summary.get("sizes", ())}


def row_of(results: Results) -> dict[str, Any]:
    summary = results.summary
    objectives = {column_for(name, OWN_COLUMNS): value for name, value in results.objectives.items()}
    row: dict[str, Any] = {
        "status": results.status,
        **objectives,
        "lost_load": summary["lost_load"],
        "gap": summary["gap"],
    }
    row |= {f"lost_load.{carrier}": lost for carrier, lost in summary["lost_load_by_carrier"].items()}
    if (economics := summary.get("economics")) and results.study.economics:
        row = row | {"investment": economics["investment"], "npv": economics["npv"]}
    notes = [*["The audit failed."] * (not summary["audit"]["passed"]), *idle_changes(results.study)]
    return row | summary.get("sizes", {}) | {"note": " ".join(notes)}
