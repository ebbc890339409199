"""Each plan's regret in each future: what it loses against a plan that was made for that future alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from decomposition import Clock, Plan, release_pages
from mohub.formulation.formulation import Formulation, solver_for
from mohub.inputs.cases import crossed
from mohub.pareto.search import HOLD
from mohub.progress import Tracker
from mohub.results.dataset import totalled_objectives
from mohub.results.summary import FutureSummary, Sections, Values
from mohub.simulation.policy import Aim
from mohub.simulation.simulating import pursue
from mohub.study.search_keys import Risk


def futures(
    formulation: Formulation,
    plans: Sequence[Plan],
    quantities: Sequence[xr.Dataset],
    chosen: int,
    tracker: Tracker,
    clock: Clock | None,
) -> Sections:
    """Each point's objectives in each future, and with a `clock` its regret there."""
    inputs = formulation.inputs
    of_future = formulation.scenarios.data["future"].values
    probabilities = inputs.study.uncertainty.future_probabilities
    found: list[dict[str, FutureSummary]] = []
    for plan in quantities:
        found.append({})
        for name, probability in probabilities.items():
            shares = formulation.scenarios.probabilities * (of_future == name) / probability
            values = {own: float(shares @ plan[f"total.{own}"].values) for own in totalled_objectives(inputs)}
            found[-1][name] = {"probability": probability, "objectives": values, "regret": None, "regret_at_most": None}
    sections = Sections({"futures": found[chosen]}, {"futures": found})
    if clock is None:
        return sections
    searched = [_searched_values(formulation, plan) for plan in plans]
    for number, name in enumerate(probabilities):
        reached = [own[number] for own in searched]
        share = clock.part(min(2 / (len(probabilities) - number), 1))
        for point, regrets in _regrets(formulation, number, plans, reached, chosen, tracker, share):
            found[point][name]["regret"], found[point][name]["regret_at_most"] = regrets
    if any(own["regret"] is None for point in found for own in point.values()):
        sections.warnings.append("No time was left to find every plan's regret in every future.")
    return sections


def _searched_values(formulation: Formulation, plan: Plan) -> list[Values]:
    """For each future, a plan's objectives as the search counts them."""
    problem, years = formulation.problem, len(formulation.inputs.years.listed)
    outcomes, values = problem.outcomes(plan.solution), []
    release_pages([plan])
    for start in range(0, len(formulation.places), years):
        rows = np.unique(np.concatenate([own for own, _ in formulation.places[start : start + years]]))
        means = np.average(outcomes[rows], axis=0, weights=problem.probabilities[rows])
        values.append(dict(zip(problem.objectives, means.tolist())))
    return values


def _regrets(
    formulation: Formulation,
    future: int,
    plans: Sequence[Plan],
    reached: Sequence[Values],
    chosen: int,
    tracker: Tracker,
    clock: Clock,
) -> list[tuple[int, tuple[float, float | None]]]:
    """In the first objective, while no other is worse than the plan's, and no limit tighter than it has kept there.

    The first figure is from the best plan that was found, and the second from the proven bound.
    """
    inputs, study, years = formulation.inputs, formulation.inputs.study, len(formulation.inputs.years.listed)
    own = slice(future * years, (future + 1) * years)
    alone = replace(inputs, cases=tuple(replace(case, probability=1.0) for case in inputs.cases[own]))
    lead, *others = dict.fromkeys((study.risk or Risk()).of if name == "cvar" else name for name in study.objectives)
    if clock.expired:
        return []
    with tracker.outside_the_limit():
        known = Formulation.joined(
            alone, crossed(alone.cases), replace(formulation.context, without_risk=True), formulation.cases[own]
        )
    found = []
    with solver_for(known, tracker) as solver:
        for point in sorted(range(len(reached)), key=lambda point: (point != chosen, reached[point][lead])):
            tracker.begin(f"the regret of point {point} in the future '{alone.cases[0].future}'")
            values, plan = reached[point], plans[point]
            solver.adopt(known.joint_solution(formulation.solutions(plan.solution, own)), {lead: 1.0})
            release_pages([plan])
            held = {name: values[name] + max(HOLD * abs(values[name]), 1e-9) for name in values if name != "cvar"}
            limits = {name: max(limit, held[name]) for name, limit in study.limits.items() if name in held}
            limits |= {name: held[name] for name in others}
            answer = pursue(Aim({lead: 1.0}, limits, is_soft=bool(others)), solver, inputs, clock)
            if answer.status in ("time_limit", "interrupted"):
                break
            most = max(values[lead] - answer.bound, 0.0) if np.isfinite(answer.bound) else None
            found.append((point, (max(values[lead] - answer.value, 0.0), most)))
    return found
