"""Out-of-sample evaluation: how a fixed plan fares in scenarios that it has not seen."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from decomposition import Answer, Clock, OutOfTime, TwoStageProblem, make_solver
from mohub.errors import NoPlanError, StudyError
from mohub.formulation.assembly import BuildContext, Extension
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.cases import cases_of, with_cases
from mohub.inputs.inputs import Case, Inputs
from mohub.inputs.periods import choice_by_series
from mohub.inputs.preparing import prepare
from mohub.inputs.scenarios import all_scenarios, with_single_outages
from mohub.progress import Listener, Tracker
from mohub.results.folder import plain
from mohub.results.results import Results
from mohub.results.summary import StoredPlan
from mohub.series.timeline import Array
from mohub.simulation.policy import Mix, Policy
from mohub.simulation.simulating import Simulation, expected_objectives, simulate
from mohub.simulation.stored_plans import FixedPlan, Outcomes, doubts, mean_with_interval, refitted, statistics
from mohub.study.investment import idle_changes
from mohub.study.study import Study
from mohub.workflows.checking import checked
from mohub.workflows.workers import incidents, workers_for
from uncertainty import ScenarioSet

_log = logging.getLogger(__name__)

# The most scenarios that are solved with perfect information.
_PERFECT = 30
# The statistical gap takes so many batches, of at most so many scenarios.
_BATCHES = 5
_BATCH_SIZE = 20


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
        extend: If given, it is called with each `HubModel` that is built, to add constraints or costs to it.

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
    changes = dict(changes or {})
    other = _drawn_anew(results.study, samples, seed, changes)
    tracker = Tracker(Clock(other.solver.time_limit * 3600), progress)
    is_stored = "solver.scheduler" not in changes
    with incidents() as warnings, workers_for(other, is_stored), tracker.clock.catching_interrupts():
        try:
            summary, table = _evaluated(results, point, None if own_scenarios else other, worth, extend, tracker)
        except OutOfTime:
            raise NoPlanError("The evaluation stopped before the plan had been run on every scenario.") from None
    summary["warnings"] += [*idle_changes(other), *warnings]
    return Evaluation(plain(summary), table)


def _drawn_anew(study: Study, samples: int | None, seed: int | None, changes: Mapping[str, Any]) -> Study:
    """The study whose scenarios a plan is evaluated on."""
    keys = study.uncertainty
    drawn = {"seed": keys.seed + 1 if seed is None else seed, "samples": samples}
    if samples is None and not (keys.history and not keys.history.fit):
        cases = len(study.pathway.years if study.pathway else [1]) * max(len(keys.futures), 1)
        drawn["samples"] = max(1000 // cases, 30)
    # Changes may replace the whole section. The count and the seed then still hold, unless that gives its own.
    changes = dict(changes)
    first = {}
    if isinstance(changes.get("uncertainty"), Mapping):
        first["uncertainty"] = changes.pop("uncertainty")
        for name, given in (("seed", seed), ("samples", samples)):
            if given is None and name in first["uncertainty"]:
                del drawn[name]
    return study.with_values(first | {f"uncertainty.{name}": value for name, value in drawn.items()} | changes)


@dataclass(frozen=True)
class Reopened:
    """A point of some results on today's model. `warnings` say what of it had to be solved again."""

    inputs: Inputs
    cases: Sequence[Case]
    stored: StoredPlan
    fixed: FixedPlan
    warnings: list[str]

    @classmethod
    def of(cls, results: Results, point: int, extend: Extension | None, tracker: Tracker) -> Reopened:
        """On the typical periods that the results were made with. Raises `OutOfTime` if the clock ends first."""

        def built(case: Case) -> Formulation:
            with tracker.outside_the_limit():
                return formulate(case.inputs, case.scenarios, BuildContext(extend, by_scenario=True))

        tracker.begin("building the model")
        periods = results.details.get("periods")
        with tracker.outside_the_limit():
            inputs, _, scenarios = checked(results.study, lambda inputs: periods or choice_by_series(inputs))
        cases = cases_of(inputs, scenarios)
        stored = results.details["plans"][point]
        formulations: Iterable[Formulation] = map(built, cases)
        warnings: list[str] = []
        if not inputs.cases:  # What several cases share cannot be decided again in one of them.
            [own] = formulations = list(formulations)
            stored, warnings = refitted(own, stored, results.plan(point), tracker.clock)
        return cls(inputs, cases, stored, FixedPlan.of(formulations, stored, tracker.clock), warnings)


def _evaluated(
    results: Results, point: int, other: Study | None, worth: bool, extend: Extension | None, tracker: Tracker
) -> tuple[dict[str, Any], pd.DataFrame]:
    """On the scenarios of the `other` study, or else on the plan's own."""
    study = results.study
    plan = Reopened.of(results, point, extend, tracker)
    with tracker.outside_the_limit():
        inputs, cases = (plan.inputs, plan.cases) if other is None else _fresh_cases(other, plan.inputs)
    if [case.title for case in cases] != [case.title for case in plan.cases]:
        raise StudyError("A plan can be run only on its own years and futures. Their values may change.")
    simulations: Iterable[Simulation] = plan.fixed.on(cases, tracker)
    is_one_horizon = not (study.has_cases or study.periods)
    if is_one_horizon:
        [only] = simulations = list(simulations)
    outcomes = Outcomes.of(inputs, cases, simulations)
    summary: dict[str, Any] = {"point": point, **statistics(outcomes, study), "warnings": plan.warnings}
    if is_one_horizon and other is None:
        summary["warnings"] += _unlike_stored(only, plan.stored)
    if is_one_horizon and worth and len(outcomes.table) > 1 and len(outcomes.table.dropna()):
        [(own, _)] = plan.fixed.cases
        summary |= _worth(own, only, plan.stored, tracker)
    return summary, outcomes.table


def _fresh_cases(other: Study, own: Inputs) -> tuple[Inputs, Sequence[Case]]:
    """The inputs of another study, and its cases with all their scenarios, on the periods of a plan's own."""
    if other.has_cases:
        fresh = with_cases(prepare(other.with_values({"uncertainty.reduce": None})))
        everything = fresh.cases[0].everything
    else:
        fresh = prepare(other)
        everything = with_single_outages(fresh, all_scenarios(fresh))
    if own.study.periods:
        fresh = fresh.on(own.timeline)
    return fresh, [replace(case, scenarios=case.everything) for case in cases_of(fresh, everything)]


def _unlike_stored(simulation: Simulation, stored: StoredPlan) -> list[str]:
    """On its own scenarios, a plan comes to its stored weighted value, unless the model has changed."""
    assert simulation.solution is not None
    reached = expected_objectives(simulation.formulation.problem, simulation.solution)
    now = sum(weight * reached[name] for name, weight in stored["weights"].items())
    then = sum(weight * stored["values"][name] for name, weight in stored["weights"].items())
    gap = simulation.formulation.inputs.study.solver.gap
    if not abs(now - then) > max(3 * gap, 1e-3) * abs(then) + 1e-6:
        return []
    return [
        f"On its own scenarios the plan's weighted objective is {now:,.6g}, where its results have {then:,.6g}. "
        "The model may have changed since they were made."
    ]


def _worth(own: Formulation, simulation: Simulation, stored: StoredPlan, tracker: Tracker) -> dict[str, Any]:
    """Differences in the plan's weighted objective, in units of cost if that has weight. Each is paired by scenario."""
    assert simulation.solution is not None
    problem = simulation.formulation.problem
    keys = simulation.formulation.inputs.study.solver
    clock = tracker.clock
    lead = "cost"
    if stored["weights"].get("cost", 0) <= 1e-6:
        lead = max(stored["weights"], key=stored["weights"].__getitem__)
    weights = {name: weight / stored["weights"][lead] for name, weight in stored["weights"].items()}
    vector = np.array([weights.get(name, 0.0) for name in problem.objectives])
    ours = problem.outcomes(simulation.solution) @ vector
    usable = np.flatnonzero(np.isfinite(ours) & (problem.probabilities > 0))
    figures: dict[str, Any] = {"weights": weights}

    def solved(part: TwoStageProblem, share: float) -> Answer:
        time_limit = clock.part(min(share, 1))
        with make_solver(part) as solver:
            return solver.solve(weights, gap=keys.gap, absolute_gap=keys.absolute_gap, time_limit=time_limit)

    def estimate(differences: Array, probabilities: Array) -> dict[str, Any]:
        mean, half = mean_with_interval(differences, probabilities)
        return {"value": mean, "interval": [mean - half, mean + half], "scenarios": len(differences)}

    tracker.begin("the plan for the mean scenario")
    mean = own.scenarios.mean().expand_dims(scenario=[1])
    mean = mean.assign({name: mean[name].round() for name in own.scenarios.names if own.scenarios.is_discrete(name)})
    on_the_mean = formulate(own.inputs, ScenarioSet(mean), own.context)
    naive = solved(on_the_mean.problem, 0.2).plan
    if naive:
        policy = Policy.of_first_stage(Mix([(1.0, weights)], stored["values"]), on_the_mean, naive.first)
        reacted = simulate(policy, simulation.formulation, clock)
        for warning in doubts(reacted):
            _log.warning(warning)
        if reacted.solution is not None:
            theirs = problem.outcomes(reacted.solution) @ vector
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
        gaps = []
        for number, batch in enumerate(batches):
            part = problem.take(batch)
            gaps.append(part.probabilities @ ours[batch] - solved(part, 1 / (_BATCHES - number)).bound)
        if np.isfinite(gaps).all():
            # Multiple replications (Mak, Morton and Wood, 1999): a one-sided 95% limit on how far the plan is from the
            # best.
            mean_gap, half = mean_with_interval(np.array(gaps), np.ones(_BATCHES), confidence=0.9)
            scale = abs(float(np.average(ours[usable], weights=problem.probabilities[usable])))
            figures["optimality_gap"] = {
                "value": mean_gap,
                "at_most": mean_gap + half,
                "relative": (mean_gap + half) / scale if scale else None,
                "batches": _BATCHES,
                "scenarios": size,
            }
    return figures
