"""Tracing a Pareto front: the payoff table, the points of the chosen method, and the filter for dominated ones."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mohub.pareto.band import Band, efficient
from mohub.pareto.drafting import Drafting
from mohub.pareto.methods.epsilon import adaptive, augmented_epsilon, epsilon, points_that_fit
from mohub.pareto.methods.evolutionary import evolutionary
from mohub.pareto.methods.weighted_sum import weighted_sum
from mohub.pareto.payoff import Payoff, payoff_table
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
