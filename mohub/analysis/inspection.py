"""What a study holds, without solving it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from decomposition import outer_approximation, write_program
from mohub.errors import StudyError
from mohub.formulation.context import BuildContext, Extension
from mohub.formulation.formulation import formulate
from mohub.inputs.periods import typical_periods
from mohub.modelling.time import time_mode
from mohub.results.folder import plain, replacing
from mohub.series.sessions import SessionTable
from mohub.series.timeline import Timeline
from mohub.study.paths import all_changes
from mohub.study.study import Study
from mohub.workflows.checking import checked, checked_with_baseline
from mohub.workflows.solving import workers_for


def check(study: Study, *, chart: str | Path | None = None) -> dict[str, Any]:
    """Validate a study and its data, without solving it.

    Args:
        study: The study whose series, tables and scenarios are read and checked.
        chart: An `.html` file to write, with a chart of each series as it was read. By default none is written.

    Returns:
        Each series on the horizon under `series`, what was read for it under `sources`, and the `warnings`, beside the
            numbers of steps and scenarios.

    Raises:
        StudyError: The study or its data is invalid. Every mistake is listed.
    """
    if chart is not None and Path(chart).suffix != ".html":
        raise StudyError(f"{chart} must end in .html.")
    with workers_for(study, is_local=True):
        inputs, everything, scenarios = checked_with_baseline(study)
        if any(change.key.startswith("networks.") for change in all_changes(study)):
            formulate(inputs, scenarios)  # Only the equations show whether such a change can be solved.
    if chart is not None:
        from mohub.report.page import render_series

        with replacing(Path(chart)) as scratch:
            scratch.write_text(render_series(inputs), "utf-8")
    typical = typical_periods(inputs, scenarios)
    whole = time_mode(Timeline.of(study.horizon))
    sessions = {
        name: {"count": len(own), "energy": own.energy @ whole.session_shares(own), "most_at_once": own.most_at_once}
        for name, own in inputs.tables.items()
        if isinstance(own, SessionTable)
    }
    return plain(
        {
            "format": study.format,
            "name": study.name,
            "steps": study.horizon.steps,
            "step_hours": study.horizon.step,
            "from": inputs.timeline.label(0),
            "to": inputs.timeline.label(study.horizon.steps),
            "components": {name: component.type for name, component in study.components.items()},
            "samples": len(everything),
            "scenarios": len(scenarios),
            "series": inputs.series,
            "sources": {name: reading.source for name, reading in inputs.readings.items() if reading.source},
            "warnings": inputs.warnings,
        }
        | ({"periods": typical} if typical else {})
        | ({"sessions": sessions} if sessions else {})
    )


def write_model(study: Study, path: str | Path, *, extend: Extension | None = None) -> None:
    """Write the extensive form (deterministic equivalent) of a study as an LP or MPS file, for any MILP solver.

    Every complementarity constraint gets its binary, and a quadratic cost becomes an outer approximation with 40
    tangents for each square. Non-linear flow equations are relaxed to some of their tangents.

    Args:
        study: The study. The file minimises its first objective under its `limits`.
        path: The file to write, whose suffix, `.lp` or `.mps`, sets the format.
        extend: Called with each `HubModel` that is built, to add constraints or costs to it. By default nothing is
            added.

    Raises:
        StudyError: The suffix is another, or the study's data is invalid.
    """
    path = Path(path)
    if path.suffix not in (".lp", ".mps"):
        raise StudyError(f"{path} must end in .lp or .mps.")
    weights = {study.objectives[0]: 1.0}
    with workers_for(study, is_local=True):
        inputs, _, scenarios = checked(study)
        formulation = formulate(inputs, scenarios, BuildContext(extend))
        problem = formulation.problem
        if problem.curves:
            problem = outer_approximation(problem, weights)
    with replacing(path) as scratch:
        scratch.touch()
        write_program(problem, scratch, weights, study.limits, formulation.columns)
