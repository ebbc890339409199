"""From a search to a front."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mohub.pareto.band import Band, efficient
from mohub.pareto.drafting import Drafting
from mohub.pareto.methods.adaptive import adaptive
from mohub.pareto.methods.epsilon import augmented_epsilon, epsilon, points_that_fit
from mohub.pareto.methods.evolutionary import evolutionary
from mohub.pareto.methods.weighted_sum import weighted_sum
from mohub.pareto.payoff import Payoff, payoff_table
from mohub.pareto.search import Point, Search
from mohub.study.search_keys import FrontKeys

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
    """Let `front.method` name `method(search, payoff, settings)`, which returns points in any order."""
    METHODS[name] = method


@dataclass(frozen=True)
class Front:
    """Points that do not dominate or repeat each other, by rising first objective.

    `conflicting` are the objectives that have a range; `notes` say why any other is set aside.
    """

    objectives: list[str]
    conflicting: list[str]
    points: list[Point]
    payoff: Payoff
    band: Band
    status: str
    notes: list[str] = field(default_factory=list)


def trace(search: Search, settings: FrontKeys | None = None) -> Front:
    settings, names = settings or FrontKeys(), search.objectives
    search.solves_left = len(names) ** 2 + settings.points - 1
    drafting = Drafting.of(search) if METHODS[settings.method] in _DRAFTED and not settings.resolution else None
    payoff = (drafting and drafting.payoff()) or payoff_table(search)
    points, notes = list(payoff.rows.values()), []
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
        if (fewer := points_that_fit(settings, len(conflicting))) < settings.points:
            notes.append(
                f"front.points is {settings.points}, which makes too large a grid over {len(conflicting)} objectives. "
                f"It was traced with {fewer} along each."
            )
            settings = settings.model_copy(update={"points": fewer})
        if drafting and (drafting := Drafting.of(inner)):
            points += _drafted(drafting, payoff, settings)
        else:
            points += METHODS[settings.method](search if settings.resolution else inner, payoff, settings)
    search.solves_left = 1
    kept = [points[row] for row in efficient(np.array([search.vector(point.values) for point in points]))]
    return Front(names, conflicting if len(kept) > 1 else [], kept, payoff, search.band(kept), search.status, notes)


def _drafted(drafting: Drafting, payoff: Payoff, settings: FrontKeys) -> list[Point]:
    """The method's points from the sample, and then whatever it still asks for on all scenarios."""
    method, search = METHODS[settings.method], drafting.search
    points = drafting.points(payoff, lambda on, rows: method(on, rows, settings))
    if settings.method == "adaptive" and settings.quality:
        return adaptive(search, payoff, settings, points)
    if method in (epsilon, augmented_epsilon) and len(search.objectives) == 2:
        return points + drafting.missing(payoff, points, settings.points)
    return points
