"""The front of any linopy model."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from decomposition import Clock, Layout, from_linopy, make_solver
from mohub.errors import InfeasibleError, NoPlanError, StudyError, suggestion
from mohub.pareto.payoff import NoFront
from mohub.pareto.search import Search
from mohub.pareto.tracing import METHODS, Front, trace
from mohub.study.search_keys import FrontKeys


@dataclass(frozen=True)
class LinopyFront:
    """`table` has a row for each point, with the objectives' own signs. In `front`, maximised ones are negated."""

    table: pd.DataFrame
    front: Front
    layout: Layout

    def solution(self, point: int) -> xr.Dataset:
        """The model's variables at a row of the table."""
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
    workers: int = 2,
    **settings: Any,
) -> LinopyFront:
    """Trace the front of named linopy expressions. If the model has a `scenario` dimension, it is two-stage.

    `settings` are the keys of a study's `front`, such as `method`, `points` and `resolution`. `solver` is the
    method that solves each point.
    """
    keys = FrontKeys(**settings)
    if keys.method not in METHODS:
        raise StudyError(f"There is no front method '{keys.method}'. {suggestion(keys.method, METHODS)}")
    if len(objectives) < 2 or not set(maximise) <= set(objectives):
        raise StudyError("A front needs at least two objectives, and 'maximise' may name only those.")
    signs = {name: -1 if name in maximise else 1 for name in objectives}
    problem, layout = from_linopy(model, {n: e * signs[n] for n, e in objectives.items()}, probabilities=probabilities)
    clock = Clock(time_limit)
    with make_solver(problem, solver, workers=workers) as method, clock.catching_interrupts():
        search = Search(method, list(objectives), gap=0 if keys.resolution else gap, clock=clock, lanes=workers)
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
