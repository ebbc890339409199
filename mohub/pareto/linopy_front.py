"""The Pareto front of any linopy model."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from decomposition import Clock, Layout, Workers, from_linopy, make_solver
from mohub.errors import InfeasibleError, NoPlanError, StudyError, suggestion
from mohub.pareto.payoff import NoFront
from mohub.pareto.search import Search
from mohub.pareto.tracing import METHODS, Front, trace
from mohub.study.search_keys import FrontKeys


@dataclass(frozen=True)
class LinopyFront:
    """The Pareto front of a linopy model, as `pareto_front` returns it.

    Attributes:
        table: A row for each point, with each objective in its own sign and the proven optimality `gap`.
        front: The same points with their solutions, the payoff table and the status. Maximised objectives are negated
            here.
        layout: The map from a solution's columns to the model's variables.
    """

    table: pd.DataFrame
    front: Front
    layout: Layout

    def solution(self, point: int) -> xr.Dataset:
        """Give the values of the model's variables at one point.

        Args:
            point: A row of `table`, from 0.

        Returns:
            A dataset with each variable under its name, over its own coordinates.
        """
        return self.layout.label(self.front.points[point].plan.solution)


def pareto_front(
    model: Any,
    objectives: Mapping[str, Any],
    *,
    maximise: Collection[str] = (),
    probabilities: Any = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float = math.inf,
    workers: int | None = None,
    **settings: Any,
) -> LinopyFront:
    """Trace the Pareto front of a linear or mixed-integer linopy model with several objectives.

    If the model has a `scenario` dimension, it is solved as a two-stage stochastic program for the expected objectives.
    The model is not changed, and its own objective is ignored. Ctrl-C ends the search with the points found so far.

    Args:
        model: The linopy model. No constraint may link several scenarios.
        objectives: At least two linear expressions, by name. The epsilon-constraint methods optimise the first under
            limits on the others.
        maximise: The names of the objectives to maximise. By default all are minimised.
        probabilities: One for each scenario; equal by default. A series, a data array or a mapping is aligned by its
            labels.
        solver: The method that solves each point: `auto`, `extensive`, `benders` or `hedging`.
        gap: The relative optimality gap to prove at each point. With a `resolution`, points are solved exactly instead.
        time_limit: Seconds for all solves together. By default there is no limit.
        workers: How many local cores to use; by default all.
        **settings: The keys of a study's `front`, such as `method`, `points` and `resolution`. The default is the
            augmented epsilon-constraint method on 11 points.

    Returns:
        The table of points, from which each one's variables can be read.

    Raises:
        StudyError: If there are fewer than two objectives, `maximise` names another, or the front method is unknown.
        InfeasibleError: If the model is infeasible or unbounded.
        NoPlanError: If no feasible solution was found in time.
    """
    keys = FrontKeys(**settings)
    if keys.method not in METHODS:
        raise StudyError(f"There is no front method '{keys.method}'. {suggestion(keys.method, METHODS)}")
    if len(objectives) < 2 or not set(maximise) <= set(objectives):
        raise StudyError("A front needs at least two objectives, and 'maximise' may name only those.")
    signs = {name: -1 if name in maximise else 1 for name in objectives}
    problem, layout = from_linopy(model, {n: e * signs[n] for n, e in objectives.items()}, probabilities=probabilities)
    clock = Clock(time_limit)
    with Workers.using(workers), make_solver(problem, solver) as method, clock.catching_interrupts():
        search = Search(method, list(objectives), gap=0 if keys.resolution else gap, clock=clock)
        front = traced(search, keys)
    rows = [
        {name: sign * point.values[name] for name, sign in signs.items()} | {"gap": point.gap} for point in front.points
    ]
    return LinopyFront(pd.DataFrame(rows).rename_axis("point"), front, layout)


def traced(search: Search, keys: FrontKeys) -> Front:
    """The front, or an error that says why the model has none."""
    try:
        return trace(search, keys)
    except NoFront as failure:
        status = failure.answer.status
        if status in ("infeasible", "unbounded"):
            raise InfeasibleError(f"The model is {status}.") from None
        raise NoPlanError(f"No feasible point was found ({status}).") from None
