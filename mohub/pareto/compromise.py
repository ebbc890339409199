"""Multi-criteria decision rules that choose one compromise solution from a Pareto front."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from decomposition import Plan
from mohub.pareto.band import Array
from mohub.pareto.drafting import Drafting
from mohub.pareto.search import Point, Search
from mohub.pareto.tracing import Front
from mohub.study.search_keys import CompromiseKeys


@dataclass(frozen=True)
class Compromise:
    """The point of a Pareto front that a decision rule has chosen.

    Attributes:
        position: The position of the chosen row in the front, from 0.
        score: What the rule gives that point; more is better. Scores of different rules do not compare.
        weights: The weight that each objective had, by name. They sum to 1.
        note: A sentence that says why the weights were not derived as requested, or None.
        score_gap: The most by which any feasible solution could score higher. It is None unless that is proven, which a
            run does for the rules `fuzzy_entropy` and `weights`.
    """

    position: int
    score: float
    weights: dict[str, float]
    note: str | None = None
    score_gap: float | None = None


def memberships(values: Array, payoff: Array) -> Array:
    """Linear fuzzy memberships: one at an objective's best in the payoff table, and zero from its worst on."""
    return ((payoff.max(axis=0) - values) / np.ptp(payoff, axis=0)).clip(0, 1)


def entropy_weights(table: Array) -> Array:
    """The entropy weight method: the less evenly a column's total is shared between rows, the more it weighs."""
    shares = table / table.sum(axis=0)
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=0) / np.log(len(table))
    contrast = (1 - entropy).clip(1e-300)
    return contrast / contrast.sum()


def choose(front: pd.DataFrame, payoff: pd.DataFrame, rule: CompromiseKeys | None = None) -> Compromise:
    """Choose a compromise among the points of a Pareto front, without solving.

    Each objective is first scaled to a fuzzy membership, which is 1 at its best value in the payoff table and 0 at its
    worst. All objectives are minimised.

    Args:
        front: A row for each point, and a column for each objective. Further columns are ignored.
        payoff: The payoff table, with a row for each objective's own optimum. Its columns name the objectives.
        rule: The keys of a study's `compromise`, whose `method` is `fuzzy_entropy`, `weights`, `max_min`, `topsis` or
            `knee`. The default is the sum of memberships with entropy weights.

    Returns:
        The chosen row with its score. It is the first row if there is only one, or if no objective has a range.
    """
    rule = rule or CompromiseKeys()
    names = [name for name in payoff if np.ptp(payoff[name].to_numpy()) > 0]
    weights = dict.fromkeys(map(str, payoff.columns), 0.0)
    if len(front) < 2 or not names:
        return Compromise(0, 1.0, dict.fromkeys(weights, 1 / len(weights)))
    values = front[names].to_numpy(float)
    table = payoff[names].to_numpy(float)
    degrees = memberships(values, table)
    shares, note = _weights(rule, names, table, degrees)
    if rule.method == "max_min":
        scores = degrees.min(axis=1)
    elif rule.method == "topsis":
        from_worst, to_best = (np.linalg.norm(shares * side, axis=1) for side in (degrees, 1 - degrees))
        scores = from_worst / (from_worst + to_best)
    elif rule.method == "knee":
        # The height above the plane through the rows of the payoff table.
        normal = np.linalg.lstsq(memberships(table, table), np.ones(len(table)), rcond=None)[0]
        normal = normal if (normal > 0).all() else np.ones(len(names))
        scores = (degrees @ normal - 1) / np.linalg.norm(normal)
    else:
        scores = degrees @ shares
    position = int(np.argmax(scores + 1e-12 * degrees.sum(axis=1)))
    return Compromise(position, float(scores[position]), weights | dict(zip(names, shares.tolist())), note)


def _weights(rule: CompromiseKeys, names: list[str], table: Array, degrees: Array) -> tuple[Array, str | None]:
    given = np.array([rule.weights.get(name, 0.0) for name in names])
    if given.any():
        return given / given.sum(), None
    if rule.method not in ("fuzzy_entropy", "topsis"):
        return np.full(len(names), 1 / len(names)), None
    # A solver may return a zero as a trace above it.
    is_positive = table > 1e-7 * np.abs(table).max(axis=0)
    if rule.weights_from == "payoff" and is_positive.all():
        return entropy_weights(table), None
    note = (
        "The payoff table has values that are not positive, so the entropy weights come from the front's memberships."
    )
    return entropy_weights(degrees + 1e-300), note if rule.weights_from == "payoff" else None


def solve_compromise(search: Search, front: Front, rule: CompromiseKeys) -> tuple[Point, Compromise]:
    """The chosen plan. A rule with a linear score looks for a better one than the front's, and proves it as a point."""
    names = front.conflicting
    values = pd.DataFrame([point.values for point in front.points])
    payoff = pd.DataFrame(front.payoff.table(names), columns=names) if names else values[front.objectives]
    choice = choose(values, payoff, rule)
    choice = replace(choice, weights=dict.fromkeys(front.objectives, 0.0) | choice.weights)
    point = front.points[choice.position]
    if len(names) < 2 or rule.method not in ("fuzzy_entropy", "weights"):
        return point, choice
    table = payoff.to_numpy()
    shares = np.array([choice.weights[name] for name in names])
    slopes = shares / np.ptp(table, axis=0)

    def score(plan: Plan) -> float:
        return float(memberships(np.array([plan.values[name] for name in names]), table) @ shares)

    if (slopes > 0).all():
        plan = _least_sum(search, dict(zip(names, (slopes / slopes[0]).tolist())), point.plan)
        if plan is not None and score(plan) > choice.score + 1e-9:
            point = search.prove(plan, "compromise")
    weights = {name: slope for name, slope in zip(names, (slopes / slopes.max()).tolist()) if slope > 0}
    search.add_line(weights, {})
    least = search.band([point, *front.points]).least_sum(search.vector(weights)) * slopes.max()
    most = min(float(slopes @ table.max(axis=0)) - least, 1.0)
    return point, replace(choice, score=score(point.plan), score_gap=max(most - score(point.plan), 0.0))


def _least_sum(search: Search, weights: dict[str, float], near: Plan) -> Plan | None:
    """The plan for a weighted sum whose first weight is one, sought as closely as a point's first objective is."""
    label = "seeking the compromise"
    allowed = max(search.gap * abs(near.values[next(iter(weights))]), search.absolute_gap)
    drafting = Drafting.of(search)
    plan = drafting.best_for(label, weights, near, allowed) if drafting else None
    if plan is not None:
        return plan
    size = sum(weight * abs(near.values[name]) for name, weight in weights.items())
    answer = search.ask(label, weights, gap=0.0, absolute_gap=max(search.gap * size, search.absolute_gap))
    return answer.plan and search.improved(label, answer.plan, search.objectives, search.tie_breaks)
