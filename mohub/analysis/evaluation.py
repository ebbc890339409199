"""Out-of-sample evaluation: how a fixed plan fares in scenarios that it has not seen."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from decomposition import Clock, TwoStageProblem, make_solver
from mohub.errors import NoPlanError, StudyError
from mohub.formulation.context import BuildContext, Extension
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.added_scenarios import with_single_outages
from mohub.inputs.cases import with_cases
from mohub.inputs.preparing import prepare
from mohub.inputs.scenarios import all_scenarios
from mohub.results.folder import plain
from mohub.results.results import Results
from mohub.results.summary import StoredPlan
from mohub.series.timeline import Array
from mohub.study.paths import idle_changes
from mohub.study.search_keys import Risk
from mohub.study.study import Study
from mohub.workflows.case_replay import case_outcomes, on_everything
from mohub.workflows.checking import checked_as_stored
from mohub.workflows.incidents import incidents
from mohub.workflows.out_of_sample import (
    mean_with_interval,
    outcomes,
    replayed,
    statistics,
    stored_policy,
)
from mohub.workflows.progress import Tracker
from mohub.workflows.run import Listener
from mohub.workflows.solving import workers_for
from mohub.workflows.stored_plans import first_stage, reopened
from uncertainty import ScenarioSet

_PERFECT, _BATCHES, _BATCH_SIZE = 30, 5, 20
_STOPPED = "The evaluation stopped before the plan had been run on every scenario."


@dataclass(frozen=True)
class Evaluation:
    """The result of an out-of-sample evaluation.

    Attributes:
        summary: Each objective's statistics, the probabilities of infeasibility and of lost load, the warnings, and if
            they were asked for the values of the stochastic solution and of perfect information.
        outcomes: A row for each scenario, with its objective values. They are NaN where the plan is infeasible.
    """

    summary: dict[str, Any]
    outcomes: pd.DataFrame


def evaluate(
    results: Results,
    point: int | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    changes: Mapping[str, Any] | None = None,
    own_scenarios: bool = False,
    worth: bool = True,
    progress: Listener | None = None,
    extend: Extension | None = None,
) -> Evaluation:
    """Evaluate a plan out of sample: fix its first stage, and optimise the recourse in fresh scenarios.

    The recourse is optimised under the objective weights that the plan was chosen with.

    Args:
        results: Those of a run. If the model has changed since, what their plan lacks is solved again, with a warning.
        point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.
        samples: The number of scenarios; by default 1,000 over all years and futures, or all that a history holds.
        seed: The random seed of the scenarios; by default the study's seed plus one.
        changes: Dotted keys that say where else the scenarios come from, such as other months of a history.
        own_scenarios: Evaluate in sample instead, on the scenarios that the plan was made for.
        worth: Also estimate the value of the stochastic solution (VSS), the expected value of perfect information
            (EVPI) and a statistical optimality gap. They are left out with periods, a pathway or futures.
        progress: Called with an `Update` whenever the work moves on. By default nothing is reported.
        extend: Called with each `HubModel` that is built, to add constraints or costs to it. By default nothing is
            added.

    Returns:
        The statistics, and the outcome in each scenario.

    Raises:
        StudyError: The results are those of a rolling horizon, or the changes are invalid.
        NoPlanError: The evaluation stopped before the plan had been run on every scenario.
    """
    results.plan(point)
    if "plans" not in results.details:
        raise StudyError("A rolling run has no plan that is fixed ahead, so there is nothing to evaluate.")
    point = results.chosen if point is None else point
    study, keys = results.study, results.study.uncertainty
    drawn = {"uncertainty.seed": keys.seed + 1 if seed is None else seed, "uncertainty.samples": samples}
    if samples is None and not (keys.history and not keys.history.fit):
        cases = len(study.pathway.years if study.pathway else [1]) * max(len(keys.futures), 1)
        drawn["uncertainty.samples"] = max(1000 // cases, 30)
    # Changes may replace the whole section. The count and the seed then still hold, unless that gives its own.
    changes, section = dict(changes or {}), (changes or {}).get("uncertainty")
    if isinstance(section, Mapping):
        given = {"seed": seed, "samples": samples}
        unset = [name for name in given if given[name] is not None or name not in section]
        del changes["uncertainty"]
        drawn = {"uncertainty": section} | {f"uncertainty.{name}": drawn[f"uncertainty.{name}"] for name in unset}
    other = study.with_values({**drawn, **changes})
    clock = Clock(other.solver.time_limit * 3600)
    tracker = Tracker(clock, progress)
    is_stored = "solver.scheduler" not in changes
    with incidents() as warnings, workers_for(other, is_stored), clock.catching_interrupts():
        summary: dict[str, Any]
        if study.has_cases:
            table = _of_cases(results, point, None if own_scenarios else other, extend, tracker)
            figures = statistics(table, study.risk or Risk(), len(keys.futures))
            summary = {"point": point, **figures, "warnings": list(idle_changes(other))}
        else:
            summary, table = _of_one_year(results, point, None if own_scenarios else other, worth, extend, tracker)
    summary["warnings"] += warnings
    return Evaluation(plain(summary), table)


def _of_one_year(
    results: Results, point: int, other: Study | None, worth: bool, extend: Extension | None, tracker: Tracker
) -> tuple[dict[str, Any], pd.DataFrame]:
    """On the scenarios of the `other` study, or else on the plan's own."""
    study, clock = results.study, tracker.clock
    tracker.begin("building the model")
    own, stored, warnings = reopened(results, point, extend, clock)
    formulation = own
    if other is not None:
        with tracker.outside_the_limit():
            fresh = replace(prepare(other), fitted=own.inputs.fitted)
            scenarios = with_single_outages(fresh, all_scenarios(fresh))
            fresh = replace(fresh, timeline=own.inputs.timeline) if study.periods else fresh
            formulation = formulate(fresh, scenarios, own.context)
    tracker.begin(f"running the plan on {len(formulation.scenarios)} scenarios")
    policy = stored_policy(own, stored, clock)
    solution = replayed(formulation, first_stage(formulation, stored), policy, stored["values"], clock)
    if solution is None:
        raise NoPlanError(_STOPPED)
    table = outcomes(formulation, solution)
    if other is None:
        warnings += _unlike_stored(formulation, solution, stored, study.solver.gap)
    summary = {"point": point, **statistics(table, study.risk or Risk()), "warnings": warnings}
    if worth and not study.periods and len(formulation.scenarios) > 1 and not np.isnan(solution).all():
        summary |= _worth(own, formulation, solution, stored, tracker)
    return summary, table


def _of_cases(
    results: Results, point: int, other: Study | None, extend: Extension | None, tracker: Tracker
) -> pd.DataFrame:
    with tracker.outside_the_limit():
        own = fresh = checked_as_stored(results).inputs
        if other is not None:
            fresh = on_everything(with_cases(prepare(other.with_values({"uncertainty.reduce": None}))))
            fresh = fresh.on(own.timeline) if results.study.periods else fresh
    if [case.title for case in fresh.cases] != [case.title for case in own.cases]:
        raise StudyError("A plan can be run only on its own years and futures. Their values may change.")
    table = case_outcomes(own.cases, fresh, results.details["plans"][point], BuildContext(extend), tracker)
    if table is None:
        raise NoPlanError(_STOPPED)
    return table


def _unlike_stored(formulation: Formulation, solution: Array, stored: StoredPlan, gap: float) -> list[str]:
    """On its own scenarios, a plan comes to its stored weighted value, unless the model has changed."""
    problem = formulation.problem
    reached = dict(zip(problem.objectives, problem.probabilities @ problem.outcomes(solution)))
    weights = {name: weight for name, weight in stored["weights"].items() if name in reached}
    now, then = (
        sum(weight * values[name] for name, weight in weights.items()) for values in (reached, stored["values"])
    )
    if formulation.inputs.study.periods or not abs(now - then) > max(3 * gap, 1e-3) * abs(then) + 1e-6:
        return []
    return [
        f"On its own scenarios the plan's weighted objective is {now:,.6g}, where its results have {then:,.6g}. "
        "The model may have changed since they were made."
    ]


def _worth(
    own: Formulation, formulation: Formulation, solution: Array, stored: StoredPlan, tracker: Tracker
) -> dict[str, Any]:
    """Differences in the plan's weighted objective, in units of cost if that has weight. Each is paired by scenario."""
    problem, keys, clock = formulation.problem, formulation.inputs.study.solver, tracker.clock
    lead = (
        "cost" if stored["weights"].get("cost", 0) > 1e-6 else max(stored["weights"], key=stored["weights"].__getitem__)
    )
    weights = {name: weight / stored["weights"][lead] for name, weight in stored["weights"].items()}
    vector = np.array([weights.get(name, 0.0) for name in problem.objectives])
    ours = problem.outcomes(solution) @ vector
    usable = np.flatnonzero(np.isfinite(ours) & (problem.probabilities > 0))
    figures: dict[str, Any] = {"weights": weights}

    def solved(part: TwoStageProblem, share: float) -> Any:
        with make_solver(part) as solver:
            return solver.solve(
                weights, gap=keys.gap, absolute_gap=keys.absolute_gap, time_limit=clock.part(min(share, 1))
            )

    def estimate(differences: Array, probabilities: Array) -> dict[str, Any]:
        mean, half = mean_with_interval(differences, probabilities)
        return {"value": mean, "interval": [mean - half, mean + half], "scenarios": len(differences)}

    tracker.begin("the plan for the mean scenario")
    mean = own.scenarios.mean().expand_dims(scenario=[1])
    mean = mean.assign({name: mean[name].round() for name in own.scenarios.names if own.scenarios.is_discrete(name)})
    on_the_mean = formulate(own.inputs, ScenarioSet(mean), own.context)
    naive = solved(on_the_mean.problem, 0.2).plan
    reacted = naive and replayed(formulation, naive.first, [(1.0, weights)], stored["values"], clock)
    if reacted is not None:
        theirs = problem.outcomes(reacted) @ vector
        both = usable[np.isfinite(theirs[usable])]
        figures["mean_value_plan_infeasible_chance"] = float(problem.probabilities @ np.isnan(theirs))
        if len(both):
            figures["value_of_stochastic_solution"] = estimate((theirs - ours)[both], problem.probabilities[both])

    tracker.begin("plans with perfect information")
    random = np.random.default_rng(0)
    few = usable if len(usable) <= _PERFECT else np.sort(random.choice(usable, _PERFECT, replace=False))
    bounds = np.array([solved(problem.take([int(s)]), 1 / (len(few) - n)).bound for n, s in enumerate(few)])
    if np.isfinite(bounds).all():
        figures["value_of_perfect_information"] = estimate(ours[few] - bounds, problem.probabilities[few])

    size = min(_BATCH_SIZE, len(usable) // _BATCHES)
    if size >= 2:
        tracker.begin("the statistical gap")
        batches = random.permutation(usable)[: _BATCHES * size].reshape(_BATCHES, size)
        parts = [problem.take(batch) for batch in batches]
        gaps = np.array(
            [
                part.probabilities @ ours[b] - solved(part, 1 / (_BATCHES - n)).bound
                for n, (part, b) in enumerate(zip(parts, batches))
            ]
        )
        if np.isfinite(gaps).all():
            # Multiple replications (Mak, Morton and Wood, 1999): a one-sided 95% limit on how far the plan is from the
            # best.
            mean_gap, half = mean_with_interval(gaps, np.ones(_BATCHES), confidence=0.9)
            scale = abs(float(np.average(ours[usable], weights=problem.probabilities[usable])))
            figures["optimality_gap"] = {
                "value": mean_gap,
                "at_most": mean_gap + half,
                "relative": (mean_gap + half) / scale if scale else None,
                "batches": _BATCHES,
                "scenarios": size,
            }
    return figures
