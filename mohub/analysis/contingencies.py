"""Each component out in turn: known beforehand, and as a surprise to the fixed plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decomposition import Clock
from mohub.analysis.sweeps import Case, row_of, run_cases
from mohub.components.base import Equipment
from mohub.errors import StudyError, quoted, suggestion
from mohub.formulation.context import Extension
from mohub.formulation.formulation import formulate
from mohub.results.dataset import with_totals
from mohub.results.folder import check_ours
from mohub.schema.times import parse_window
from mohub.study.study import Study
from mohub.workflows.collecting import lost_load_by_carrier
from mohub.workflows.out_of_sample import operated, stored_policy
from mohub.workflows.run import run
from mohub.workflows.stored_plans import first_stage, reopened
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
    """Two rows for each component, with the lost load by carrier.

    If the outage is `known`, the hub is planned again around it. As a `surprise`, what was decided ahead stays as it
    was, and only the recourse reacts, though over the whole horizon. Network branches can only be a surprise.
    `extend` is as for `run`.
    """
    equipment = [name for name, component in study.components.items() if isinstance(component, Equipment)]
    names = list(components or [*equipment, *study.branches])
    for name in names:
        if name not in (*equipment, *study.branches):
            raise StudyError(
                f"{quoted(name)} is nothing that can fail. {suggestion(name, [*equipment, *study.branches])}"
            )
    try:
        parsed = parse_window(window)
    except ValueError as error:
        raise StudyError(f"The outage {error}") from None

    if out:
        check_ours(Path(out))
    results = run(
        study.with_values({"uncertainty.reduce.evaluate": False} if study.uncertainty.reduce else {}), extend=extend
    )
    rows = [{"case": "base", "component": "", "outage": "", **row_of(results)}]
    if on_row:
        on_row(rows[0])
    cases = []
    for name in (name for name in names if name in equipment):
        planned = study.origin.data["components"][name].get("outages") or []
        changes = {f"components.{name}.outages": [*(planned if isinstance(planned, list) else [planned]), window]}
        cases.append(Case(f"{name} out, known", {"component": name, "outage": "known"}, changes))
    if cases:
        rows += run_cases(study, cases, out, workers, on_row, extend).to_dict("records")

    if "plans" not in results.details:
        note = "A rolling run fixes nothing ahead, so only the known outage is worked out."
        for name in names:
            rows.append(_surprise(name) | {"status": "skipped", "note": note})
            if on_row:
                on_row(rows[-1])
        return pd.DataFrame(rows)
    clock = Clock(study.solver.time_limit * 3600)
    own, stored, _ = reopened(results, results.chosen, extend, clock)
    inputs, scenarios = own.inputs, own.scenarios
    policy = stored_policy(own, stored, clock)
    working = np.tile(inputs.timeline.coverage([parsed]) == 0, (len(scenarios), 1)).astype(float)
    for name in names:
        key = f"{name}.working"
        both = working * (scenarios.table(key) if key in scenarios.names else 1)
        hit = ScenarioSet(scenarios.data.assign({key: (("scenario", "time"), both)}), scenarios.probabilities)
        formulation = formulate(inputs, hit, own.context)
        found = operated(formulation, first_stage(formulation, stored), policy, stored["values"], clock)
        row = _surprise(name)
        if found is None:
            row |= {"status": "no_plan", "note": "The time limit struck."}
        elif found.faults or (found.unproven.any() and not np.isnan(found.solution[~found.unproven]).any()):
            row |= {"status": "no_plan", "note": "No operation was found that keeps the networks' limits."}
        elif np.isnan(found.solution).any():
            row |= {
                "status": "infeasible",
                "note": "The fixed plan cannot be carried out, even with all load shed that may be.",
            }
        else:
            plan = with_totals(formulation.quantities(found.solution), inputs)
            lost = lost_load_by_carrier(plan, inputs, hit)
            row |= {"status": "evaluated"} | {f"lost_load.{carrier}": amount for carrier, amount in lost.items()}
            row |= {
                total: float(plan[f"total.{total}"].values @ hit.probabilities)
                for total in ("cost", "emissions", "lost_load")
            }
        rows.append(row)
        if on_row:
            on_row(row)
    return pd.DataFrame(rows)


def _surprise(name: str) -> dict[str, Any]:
    return {"case": f"{name} out, surprise", "component": name, "outage": "surprise", "note": ""}
