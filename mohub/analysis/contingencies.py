"""N-1 contingency analysis: each component out in turn, known beforehand and as a surprise to the fixed plan."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decomposition import Clock, OutOfTime
from mohub.analysis.evaluation import Reopened
from mohub.analysis.sweeps import SweepCase, on_cores, row_of, run_cases, units_of_sizes
from mohub.components.equipment import Equipment
from mohub.errors import StudyError, quoted, suggestion
from mohub.formulation.assembly import Extension
from mohub.inputs.cases import crossed
from mohub.inputs.inputs import Inputs
from mohub.progress import Tracker
from mohub.results.dataset import expected
from mohub.results.folder import check_ours
from mohub.results.results import Results
from mohub.schema import Daily, Span
from mohub.schema.times import parse_window
from mohub.simulation.stored_plans import Outcomes
from mohub.study.study import Study
from mohub.workflows.collecting import lost_load_by_carrier
from mohub.workflows.run import run_on_workers
from mohub.workflows.workers import workers_for
from uncertainty import ScenarioSet


def contingencies(
    study: Study,
    components: Sequence[str] | None = None,
    window: Any = "00:00-24:00",
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    on_row: Callable[[dict[str, Any]], None] | None = None,
    extend: Extension | None = None,
) -> pd.DataFrame:
    """Run an N-1 contingency analysis, in which each component or network branch is out in turn.

    If the outage is `known`, the hub is planned again around it. As a `surprise`, the first-stage decisions stay as
    they were, and only the recourse reacts, though over the whole horizon. Network branches can only be a surprise.

    Args:
        study: The study, which is solved first without any added outage.
        components: The names of the components and branches (`carrier.branch`) that fail; by default all that can.
        window: When each is out: a daily window such as `"07:00-15:00"`, or `{"from": STAMP, "to": STAMP}`. By default
            it is out throughout.
        out: A folder that keeps the finished rows of known outages, so that a second call need not solve them again.
        workers: How many cores to use, and so how many known outages are solved side by side. By default it is
            `solver.workers`, or all.
        on_row: Called with each finished row, as a dictionary.
        extend: If given, it is called with each `HubModel` that is built, to add constraints or costs to it.

    Returns:
        A row for the base case and for each outage, with its status, its objectives and the lost load by carrier.

    Raises:
        StudyError: A name is nothing that can fail, or the window is invalid.
        InfeasibleError: The base case is infeasible or unbounded.
    """
    equipment = [name for name, component in study.components.items() if isinstance(component, Equipment)]
    fallible = [*equipment, *study.branches]
    names = list(components or fallible)
    for name in names:
        if name not in fallible:
            raise StudyError(f"{quoted(name)} is nothing that can fail. {suggestion(name, fallible)}")
    try:
        parsed = parse_window(window)
    except ValueError as error:
        raise StudyError(f"The outage {error}") from None

    if out:
        check_ours(Path(out))
    cases = []
    for name in (name for name in names if name in equipment):
        planned = _written(study, name).get("outages") or []
        changes = {f"components.{name}.outages": [*(planned if isinstance(planned, list) else [planned]), window]}
        cases.append(SweepCase(f"{name} out, known", {"component": name, "outage": "known"}, changes))
    base = on_cores(study, workers)
    if study.uncertainty.reduce:
        base = base.with_values({"uncertainty.reduce.evaluate": False})
    tell = on_row or (lambda _: None)
    with workers_for(base) as own:
        results = run_on_workers(base, None, None, extend)
        rows = [{"case": "base", "component": "", "outage": "", **row_of(results)}]
        tell(rows[0])
        if cases:
            rows += run_cases(study, cases, out, own, on_row, extend).to_dict("records")
        for name, outcome in zip_longest(names, _surprises(results, names, parsed, extend)):
            row = {"case": f"{name} out, surprise", "component": name, "outage": "surprise", "note": ""}
            rows.append(row | (outcome or {"status": "no_plan", "note": "The time limit struck."}))
            tell(rows[-1])
    table = pd.DataFrame(rows)
    table.attrs = {"settings": [], "units": units_of_sizes(results)}
    return table


def _written(study: Study, name: str) -> dict[str, Any]:
    """A component's keys in the file. A unit of a catalogue has those of the catalogue's component."""
    listed = study.origin.data["components"]
    above = [listed[own] for own, offer in study.catalogues.items() if name in offer.sizes]
    return {key: value for keys in (*above, listed.get(name, {})) for key, value in keys.items()}


def _hit(inputs: Inputs, scenarios: ScenarioSet, name: str, window: Daily | Span) -> ScenarioSet:
    key, working = f"{name}.working", np.tile(inputs.timeline.coverage([window]) == 0, (len(scenarios), 1))
    both = working * (scenarios.table(key) if key in scenarios.names else 1.0)
    return ScenarioSet(scenarios.data.assign({key: (("scenario", "time"), both)}), scenarios.probabilities)


def _surprises(
    results: Results, names: Sequence[str], window: Daily | Span, extend: Extension | None
) -> Iterator[dict[str, Any]]:
    """The outcome of each outage for the fixed plan, while there is time. It comes in every year and future."""
    if "plans" not in results.details:
        note = "A rolling run fixes nothing ahead, so only the known outage is worked out."
        yield from ({"status": "skipped", "note": note} for _ in names)
        return
    tracker = Tracker(Clock(results.study.solver.time_limit * 3600))
    with suppress(OutOfTime):
        plan = Reopened.of(results, results.chosen, extend, tracker)
        for name in names:
            cases = [replace(case, scenarios=_hit(plan.inputs, case.scenarios, name, window)) for case in plan.cases]
            outcomes = Outcomes.of(plan.inputs, cases, plan.fixed.on(cases, tracker))
            yield _row(outcomes, plan.inputs, crossed(cases))


def _row(outcomes: Outcomes, inputs: Inputs, scenarios: ScenarioSet) -> dict[str, Any]:
    if outcomes.is_infeasible:
        note = "The fixed plan cannot be carried out, even with all load shed that may be."
        return {"status": "infeasible", "note": note}
    if outcomes.warnings:
        return {"status": "no_plan", "note": "No operation was found that keeps the networks' limits."}
    row: dict[str, Any] = {"status": "evaluated"}
    for carrier, amount in lost_load_by_carrier(outcomes.plan, inputs, scenarios).items():
        row[f"lost_load.{carrier}"] = amount
    for name in ("cost", "emissions", "lost_load"):
        row[name] = expected(outcomes.plan[f"total.{name}"], inputs, scenarios)
    return row
