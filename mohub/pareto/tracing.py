"""Tracing a Pareto front, with a search or of a linopy model: the payoff table, a method's points, and the filter."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from decomposition import Clock, Layout, Workers, from_linopy, make_solver
from mohub.errors import InfeasibleError, NoPlanError, StudyError, suggestion
from mohub.pareto.band import Band, efficient
from mohub.pareto.drafting import Drafting
from mohub.pareto.methods.evolutionary import evolutionary
from mohub.pareto.methods.exact import adaptive, augmented_epsilon, epsilon, points_that_fit, weighted_sum
from mohub.pareto.payoff import NoFront, Payoff, payoff_table
from mohub.pareto.search import Point, Search
from mohub.study.search_keys import FrontKeys

_log = logging.getLogger(__name__)
Method = Callable[[Search, Payoff, FrontKeys], list[Point]]
METHODS: dict[str, Method] = {
    "augmented_epsilon": augmented_epsilon,
    "epsilon": epsilon,
    "weighted_sum": weighted_sum,
    "adaptive": adaptive,
    "nsga2": evolutionary,
    "nsga3": evolutionary,
    "tlbo_crow": evolutionary,
}
# The methods whose points can come from a sample of the scenarios.
_DRAFTED = (augmented_epsilon, epsilon, weighted_sum, adaptive)


def register_front_method(name: str, method: Method) -> None:
    """Add a method of tracing Pareto fronts, which a study's `front.method` can then name.

    Args:
        name: The method's name. An existing method of that name is replaced.
        method: A function `method(search, payoff, settings)` of the `Search`, the payoff table and the keys of `front`.
            It returns a list of `Point` in any order. Dominated and repeated points are removed afterwards.
    """
    METHODS[name] = method


@dataclass(frozen=True)
class Front:
    """A Pareto front, with its payoff table and what has been proven about it. All objectives are minimised.

    Attributes:
        objectives: The names of the objectives.
        conflicting: Those that differ between the rows of the payoff table. It is empty if the front is a single point.
        points: The non-dominated points, without repeats, by rising first objective.
        payoff: The payoff table, whose `rows` hold each objective's lexicographic optimum by name.
        band: The region in which the true front is proven to lie.
        status: `optimal` if every solve proved its gap, or else `stalled`, `time_limit` or `interrupted`.
        notes: Sentences for the user, such as why an objective was set aside or the grid was thinned.
    """

    objectives: list[str]
    conflicting: list[str]
    points: list[Point]
    payoff: Payoff
    band: Band
    status: str
    notes: list[str] = field(default_factory=list)


def trace(search: Search, settings: FrontKeys | None = None) -> Front:
    """Trace a Pareto front: compute the payoff table, and then find the points between its rows.

    The default is the augmented epsilon-constraint method (AUGMECON2) on 11 points. The front is a single point if the
    objectives do not conflict. If time runs out, it has the points found so far, and its `status` says so. `NoFront` is
    raised if an objective is unbounded or no feasible solution is found, and its `answer.status` says which.
    """
    settings = settings or FrontKeys()
    names = search.objectives
    _log.info("Tracing the Pareto front of %s by the method %s.", ", ".join(names), settings.method)
    search.solves_left = len(names) ** 2 + settings.points - 1
    drafting = Drafting.of(search) if METHODS[settings.method] in _DRAFTED and not settings.resolution else None
    payoff = (drafting and drafting.payoff()) or payoff_table(search)
    _log.info("The payoff table has %d of its %d rows.", len(payoff.rows), len(names))
    points = list(payoff.rows.values())
    notes = []
    conflicting = [name for name in names if payoff.has_range(name, search.absolute_gap)]
    if len(payoff.rows) < len(names) or (len(conflicting) < 2 and search.status != "optimal"):
        notes.append("The payoff table was not finished, so there is no front yet.")
    elif len(conflicting) < 2:
        notes.append(
            f"The objectives {' and '.join(names)} do not conflict: one plan is best in all of them, within the gap."
        )
        points = [payoff.rows[(conflicting or names)[0]]]
    else:
        aside = [name for name in names if name not in conflicting]
        notes += [
            f"The objective {name} has the same value in every row of the payoff table, and is set aside."
            for name in aside
        ]
        # A complete front must not miss points at which such an objective is worse.
        inner = replace(search, objectives=conflicting, tie_breaks=[*aside, *search.tie_breaks])
        fewer = points_that_fit(settings, len(conflicting))
        if fewer < settings.points:
            notes.append(
                f"front.points is {settings.points}, which makes too large a grid over {len(conflicting)} objectives. "
                f"It was traced with {fewer} along each."
            )
            settings = settings.model_copy(update={"points": fewer})
        drafting = drafting and Drafting.of(inner)
        if drafting:
            points += _drafted(drafting, payoff, settings)
        else:
            points += METHODS[settings.method](search if settings.resolution else inner, payoff, settings)
    search.solves_left = 1
    kept = [points[row] for row in efficient(np.array([search.vector(point.values) for point in points]))]
    widest = 100 * max(point.gap for point in kept)
    message = "The Pareto front ended as %s with %d points; the largest optimality gap is %.3g%%."
    _log.info(message, search.status, len(kept), widest)
    return Front(names, conflicting if len(kept) > 1 else [], kept, payoff, search.band(kept), search.status, notes)


def _drafted(drafting: Drafting, payoff: Payoff, settings: FrontKeys) -> list[Point]:
    """The method's points from the sample, and then whatever it still asks for on all scenarios."""
    method = METHODS[settings.method]
    search = drafting.search
    points = drafting.points(payoff, lambda on, rows: method(on, rows, settings))
    if settings.method == "adaptive" and settings.quality:
        return adaptive(search, payoff, settings, points)
    if method in (epsilon, augmented_epsilon) and len(search.objectives) == 2:
        return points + drafting.missing(payoff, points, settings.points)
    return points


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
        # An objective in tiny units may have its whole range within the usual absolute gap.
        absolute_gap = Search.absolute_gap * min(*method.scaling.grains, 1)
        search = Search(method, list(objectives), {}, 0 if keys.resolution else gap, absolute_gap, clock)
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
