"""Methods for Pareto fronts compared at equal solve time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from decomposition import Answer, Clock
from mohub.errors import StudyError, quoted, suggestion
from mohub.formulation.assembly import BuildContext, Extension
from mohub.formulation.formulation import formulate, solver_for
from mohub.inputs.preparing import refuse_unlimited_arbitrage
from mohub.pareto import indicators
from mohub.study.study import Study
from mohub.workflows.checking import checked
from mohub.workflows.solving import failure, solve
from mohub.workflows.workers import workers_for

_UNTIL_THE_TIME_LIMIT = {"front.generations": 10**9}
# The first three are those that Mokaramian et al. (2022) compare.
METHODS: dict[str, dict[str, Any]] = {
    "epsilon": {"front.method": "epsilon", "compromise": {"method": "knee"}},
    "augmented_fuzzy": {"front.method": "augmented_epsilon", "compromise": {"method": "max_min"}},
    "three_stage": {"front.method": "augmented_epsilon", "compromise": {"method": "fuzzy_entropy"}},
    "weighted_sum": {"front.method": "weighted_sum"},
    "adaptive": {"front.method": "adaptive"},
    "nsga2": {"front.method": "nsga2", "compromise": {"method": "max_min"}} | _UNTIL_THE_TIME_LIMIT,
    "nsga3": {"front.method": "nsga3", "compromise": {"method": "max_min"}} | _UNTIL_THE_TIME_LIMIT,
    "tlbo_crow": {"front.method": "tlbo_crow", "compromise": {"method": "max_min"}} | _UNTIL_THE_TIME_LIMIT,
}


@dataclass(frozen=True)
class Comparison:
    """The result of a comparison of methods for Pareto fronts.

    Attributes:
        table: A row for each method, with its status, its time in seconds, its number of points, its compromise, and
            quality indicators such as the hypervolume.
        fronts: For each method that found any plan, a table with the objective values of its points.
    """

    table: pd.DataFrame
    fronts: dict[str, pd.DataFrame]


def compare(
    study: Study,
    methods: Sequence[str] | None = None,
    seconds: float = 60,
    *,
    on_method: Callable[[str], None] | None = None,
    extend: Extension | None = None,
) -> Comparison:
    """Trace a study's Pareto front by several methods, each with a fresh solver and the same time limit.

    The evolutionary methods use all of the time; the others may end early.

    Args:
        study: A study with at least two objectives.
        methods: Any of `epsilon`, `augmented_fuzzy`, `three_stage`, `weighted_sum`, `adaptive`, `nsga2`, `nsga3` and
            `tlbo_crow`. By default all are run.
        seconds: The time limit for each method.
        on_method: Called with each method's name as it begins.
        extend: If given, it is called with each `HubModel` that is built, to add constraints or costs to it.

    Returns:
        Each method's front and its quality indicators.

    Raises:
        StudyError: The study has one objective or only a rolling horizon, or a method is unknown.
        InfeasibleError: The study is infeasible or unbounded.
    """
    if len(study.objectives) < 2 or (study.rolling and not study.periods):
        raise StudyError("A comparison of fronts needs at least two objectives.")
    for name in methods or ():
        if name not in METHODS:
            raise StudyError(f"There is no method {quoted(name)} to compare. {suggestion(name, METHODS)}")
    rows: dict[str, dict[str, Any]] = {}
    fronts = {}
    with workers_for(study):
        inputs, _, scenarios = checked(study)
        refuse_unlimited_arbitrage(inputs, scenarios)
        base = formulate(inputs, scenarios, BuildContext(extend))
        for name in methods or METHODS:
            if on_method:
                on_method(name)
            formulation = replace(base, inputs=replace(inputs, study=study.with_values(METHODS[name])))
            clock = Clock(seconds)
            with solver_for(formulation) as solver:
                solved = solve(formulation, solver, clock)
                if isinstance(solved, Answer) and solved.status in ("infeasible", "unbounded"):
                    raise failure(formulation, solver, solved, clock)
            rows[name] = {"status": solved.status, "seconds": clock.elapsed, "points": 0}
            if not isinstance(solved, Answer):
                fronts[name] = pd.DataFrame([point.values for point in solved.points])[list(study.objectives)]
                rows[name]["points"] = len(solved.points)
                rows[name] |= fronts[name].iloc[solved.chosen].add_prefix("chosen_").to_dict()
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    return Comparison(table.join(indicators(fronts)) if fronts else table, fronts)
