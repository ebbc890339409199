"""What each measure adds: the chosen design against the same one without it."""

from __future__ import annotations

import numpy as np

from decomposition import Clock, OutOfTime, Plan
from mohub.economics import Ledger, ledger_of
from mohub.formulation.formulation import Formulation
from mohub.inputs.cases import cases_of
from mohub.progress import Tracker
from mohub.results.summary import Measure, Sections
from mohub.simulation.policy import Aim, Policy, operating_weights
from mohub.simulation.simulating import simulate


def measures(
    formulation: Formulation, plan: Plan, own: Ledger, tracker: Tracker, clock: Clock
) -> tuple[list[Measure], Sections]:
    """The other sizes stay as they are. Operation, and whether existing plant closes, adapt."""
    inputs = formulation.inputs
    aim = Aim(operating_weights(inputs, plan.weights, plan.values), is_close=True)
    builds = {name: plan.first[own] for name, own in formulation.first_stage.items() if name.endswith("size_added")}
    built = dict.fromkeys(name.rpartition(".")[0] for name, sizes in builds.items() if sizes.max() > 1e-6)
    sizes = {name: getattr(inputs.study.components.get(name), "size", None) for name in built}
    free = [name for name, size in sizes.items() if getattr(size, "chosen", None) is None]

    def without(owner: str | None) -> tuple[Ledger | None, bool]:
        """Also whether the yearly limits had to go."""
        dropped = {name: np.zeros_like(sizes) for name, sizes in builds.items() if name.rpartition(".")[0] == owner}
        policy = Policy(aim, builds | dropped)
        simulation = simulate(policy, formulation, clock, tracker)
        is_needed = simulation.solution is None and len(formulation.overruns) > 0
        if is_needed and not clock.expired:
            simulation = simulate(policy, formulation.without_yearly_limits(), clock, tracker)
        if simulation.is_cut_off or clock.expired:
            raise OutOfTime
        if simulation.solution is None:
            return None, is_needed
        with tracker.outside_the_limit():
            return ledger_of(cases_of(inputs, formulation.scenarios), simulation.case_plans()), is_needed

    found: list[Measure] = []
    factors = (1 + inputs.study.discount_rate) ** -np.arange(1.0, len(own.cost) + 1)
    try:
        tracker.begin("the design as the measures are run")
        whole = (free and without(None)[0]) or own
        for name in free:
            tracker.begin(f"the design without {name}")
            other, is_needed = without(name)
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
    except OutOfTime:
        return found, Sections(warnings=["No time was left to work out what every measure adds."])
    return found, Sections()
