"""What each measure adds: the chosen design against the same one without it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from decomposition import Clock, Plan
from mohub.economics.ledger import Ledger, ledger_of
from mohub.formulation.formulation import Formulation
from mohub.results.summary import Measure, Sections
from mohub.workflows.outcomes import cases_of, read_cases, solved_closely
from mohub.workflows.progress import Tracker


def measures(
    formulation: Formulation,
    plan: Plan,
    own: Ledger,
    weights: Mapping[str, float],
    tracker: Tracker,
    clock: Clock,
) -> tuple[list[Measure], Sections]:
    """The other sizes stay as they are. Operation, and whether existing plant closes, adapt."""
    study = formulation.inputs.study
    builds = {name: columns for name, columns in formulation.first_stage.items() if name.endswith("size_added")}
    built = {name.rpartition(".")[0]: None for name, columns in builds.items() if plan.first[columns].max() > 1e-6}
    free = [
        name for name in built if getattr(getattr(study.components.get(name), "size", None), "chosen", None) is None
    ]
    columns = np.concatenate([np.empty(0, dtype=int), *builds.values()])
    owners = np.array([name.rpartition(".")[0] for name, own in builds.items() for _ in own])

    def without(names: Collection[str]) -> tuple[Ledger | None, bool]:
        """Also whether the yearly limits had to go."""
        values = np.where(np.isin(owners, list(names)), 0, plan.first[columns])
        fixed = replace(formulation, problem=formulation.problem.with_first_stage(values, columns))
        answer = solved_closely(fixed, weights, tracker, clock)
        is_needed = answer.plan is None and len(fixed.overruns) > 0
        if is_needed and not clock.expired:
            answer = solved_closely(fixed.without_yearly_limits(), weights, tracker, clock)
        if answer.status in ("time_limit", "interrupted") or clock.expired:
            raise TimeoutError
        if answer.plan is None:
            return None, is_needed
        with tracker.outside_the_limit():
            cases = cases_of(formulation.inputs, formulation.scenarios)
            return ledger_of(cases, read_cases(formulation, answer.plan.solution)), is_needed

    found: list[Measure] = []
    factors = (1 + study.discount_rate) ** -np.arange(1.0, len(own.cost) + 1)
    try:
        tracker.begin("the design as the measures are run")
        whole = (free and without(())[0]) or own
        for name in free:
            tracker.begin(f"the design without {name}")
            other, is_needed = without([name])
            found.append(
                {
                    "name": name,
                    "investment": sum(each.price - each.grant for each in own.purchases if each.owner == name),
                    "npv": float(factors @ (other.cost - whole.cost)) if other else None,
                    "annual_emissions_avoided": float(np.mean(other.emissions - whole.emissions)) if other else None,
                    "annual_lost_load_avoided": float(np.mean(other.lost_load - whole.lost_load)) if other else None,
                    "needed_for": "operation" if other is None else "limits" if is_needed else None,
                }
            )
    except TimeoutError:
        return found, Sections(warnings=["No time was left to work out what every measure adds."])
    return found, Sections()
