"""A stored plan over several years or futures, run on other scenarios."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import formulate
from mohub.inputs.cases import crossed
from mohub.inputs.inputs import Case, Inputs
from mohub.results.cases import joined_plan
from mohub.results.dataset import with_totals
from mohub.results.summary import Sections, StoredPlan
from mohub.workflows.out_of_sample import NO_TIME_FOR_ALL, evaluated, outcome_table, replayed, stored_policy
from mohub.workflows.progress import Tracker
from mohub.workflows.stored_plans import first_stage


def replayed_cases(
    planned: Sequence[Case], other: Inputs, stored: StoredPlan, context: BuildContext, tracker: Tracker
) -> xr.Dataset | None:
    """The totals and the lost load on the scenarios of `other`'s cases, or None if time runs out.

    They are NaN in a future and scenario that has no recourse in some year. Each year's limits enter as the prices
    that keep them on the planned scenarios.
    """
    context, plans = replace(context, by_scenario=True, without_risk=True), []
    for case, fresh, decided in zip(planned, other.cases, stored["cases"]):
        if tracker.clock.expired:
            return None
        tracker.begin(f"running the plan on {len(fresh.scenarios)} scenarios in {case.title}")
        with tracker.outside_the_limit():
            own = formulate(case.inputs, case.scenarios, context)
            hit = (
                own
                if fresh is case
                else formulate(replace(fresh.inputs, fitted=case.inputs.fitted), fresh.scenarios, context)
            )
        policy = stored_policy(own, decided, tracker.clock)
        if (solution := replayed(hit, first_stage(hit, decided), policy, decided["values"], tracker.clock)) is None:
            return None
        plan = with_totals(hit.case.quantities(solution), fresh.inputs)
        failed = np.isnan(solution).any(axis=1)
        totals = {name: plan[name].where(~failed) for name in map(str, plan.data_vars) if name.startswith("total.")}
        plans.append(plan.filter_by_attrs(account="lost").assign(totals).assign_coords(plan.coords))
    return joined_plan(other, plans)


def on_everything(inputs: Inputs) -> Inputs:
    """The inputs whose cases have all their scenarios in place of those that were kept."""
    return replace(inputs, cases=tuple(replace(case, scenarios=case.everything) for case in inputs.cases))


def case_outcomes(
    planned: Sequence[Case], other: Inputs, stored: StoredPlan, context: BuildContext, tracker: Tracker
) -> pd.DataFrame | None:
    """A row for each future and scenario, with its totals over all years."""
    if (plan := replayed_cases(planned, other, stored, context, tracker)) is None:
        return None
    return outcome_table(plan, other, crossed(other.cases), np.isnan(plan["total.cost"].values))


def full_evaluation_of_cases(inputs: Inputs, stored: StoredPlan, context: BuildContext, tracker: Tracker) -> Sections:
    table = case_outcomes(inputs.cases, on_everything(inputs), stored, context, tracker)
    return Sections(warnings=[NO_TIME_FOR_ALL]) if table is None else evaluated(table, inputs)
