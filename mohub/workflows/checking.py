"""A study checked, described or written as a model, all without a solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from decomposition import outer_approximation, write_program
from mohub.errors import StudyError, quoted, suggestion
from mohub.formulation.assembly import BuildContext, Extension
from mohub.formulation.formulation import formulate
from mohub.inputs.cases import crossed, mean_case, with_cases
from mohub.inputs.doubts import horizon_warnings
from mohub.inputs.inputs import Inputs
from mohub.inputs.periods import PeriodChoice, choice_of, typical_periods, with_periods
from mohub.inputs.preparing import prepare, refuse_oversized
from mohub.inputs.scenarios import all_scenarios, reduced, with_forecast, with_single_outages
from mohub.modelling.time import time_mode
from mohub.pareto.tracing import METHODS
from mohub.results.folder import plain, replacing
from mohub.series.sessions import SessionTable
from mohub.series.timeline import Timeline
from mohub.study.baseline import baseline_of, in_the_baseline
from mohub.study.investment import all_changes
from mohub.study.study import Study
from mohub.workflows.workers import workers_for
from uncertainty import ScenarioSet


class CheckedStudy(NamedTuple):
    """A study's inputs, all its scenarios, and those that are planned on."""

    inputs: Inputs
    everything: ScenarioSet
    scenarios: ScenarioSet


def checked(study: Study, choose_periods: Callable[[Inputs], PeriodChoice | None] = lambda _: None) -> CheckedStudy:
    inputs, method = prepare(study), study.front.method
    if method not in METHODS:
        raise inputs.error(("front", "method"), f"cannot be {quoted(method)}. {suggestion(method, METHODS)}")
    if study.has_cases:  # All futures and years have the same periods.
        inputs = with_cases(inputs)
        inputs = inputs.on(with_periods(*mean_case(inputs), choose_periods(inputs)).timeline)
        refuse_oversized(inputs, sum(len(case.scenarios) for case in inputs.cases))
        everything = crossed(inputs.cases, everything=True)
        planned = crossed(inputs.cases)
    else:
        everything = all_scenarios(inputs)
        planned = with_forecast(inputs, with_single_outages(inputs, reduced(inputs, everything)))
        everything = with_single_outages(inputs, everything)
        inputs = with_periods(inputs.fitted_to(planned), planned, choose_periods(inputs))
        refuse_oversized(inputs, len(planned))
    inputs.warnings.extend(horizon_warnings(inputs))
    return CheckedStudy(inputs, everything, planned)


def checked_baseline(ready: CheckedStudy) -> CheckedStudy:
    """The study's baseline, on the same periods."""
    inputs, study = ready.inputs, ready.inputs.study
    baseline = baseline_of(study)
    if not (study.has_cases or (study.economics and study.economics.baseline)):
        return ready._replace(inputs=replace(inputs, study=baseline))
    try:
        return checked(baseline, lambda _: choice_of(inputs.timeline))
    except StudyError as error:
        raise in_the_baseline(study, error) from None


def checked_with_baseline(study: Study) -> CheckedStudy:
    """A fault in the baseline's own keys shows before any solve."""
    ready = checked(study)
    if study.economics and study.economics.baseline:
        checked_baseline(ready)
    return ready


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
        extend: If given, it is called with each `HubModel` that is built, to add constraints or costs to it.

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
