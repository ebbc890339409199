"""Choosing one plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mohub.pareto.band import Array
from mohub.pareto.search import Point, Search
from mohub.pareto.tracing import Front
from mohub.study.search_keys import CompromiseKeys


@dataclass(frozen=True)
class Compromise:
    """`position` is the chosen row, and `score` what the rule gives it; more is better."""

    position: int
    score: float
    weights: dict[str, float]
    note: str | None = None


def memberships(values: Array, payoff: Array) -> Array:
    """One at an objective's best in the payoff table, and zero from its worst on."""
    return ((payoff.max(axis=0) - values) / np.ptp(payoff, axis=0)).clip(0, 1)


def entropy_weights(table: Array) -> Array:
    """The less evenly a column's total is shared between the rows, the more weight it gets."""
    shares = table / table.sum(axis=0)
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=0) / np.log(len(table))
    contrast = (1 - entropy).clip(1e-300)
    return contrast / contrast.sum()


def choose(front: pd.DataFrame, payoff: pd.DataFrame, rule: CompromiseKeys | None = None) -> Compromise:
    """Apply a rule to the rows of a front, without solving. The payoff table's columns are the objectives."""
    rule = rule or CompromiseKeys()
    names = [name for name in payoff if np.ptp(payoff[name].to_numpy()) > 0]
    weights = dict.fromkeys(map(str, payoff.columns), 0.0)
    if len(front) < 2 or not names:
        return Compromise(0, 1.0, dict.fromkeys(weights, 1 / len(weights)))
    values, table = front[names].to_numpy(float), payoff[names].to_numpy(float)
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
    if rule.weights_from == "payoff" and (table > 0).all():
        return entropy_weights(table), None
    note = (
        "The payoff table has values that are not positive, so the entropy weights come from the front's memberships."
    )
    return entropy_weights(degrees + 1e-300), note if rule.weights_from == "payoff" else None


def solve_compromise(search: Search, front: Front, rule: CompromiseKeys) -> tuple[Point, Compromise]:
    """The chosen plan. The rules with a linear score maximise it in one more solve, whose gap is in units of score."""
    names = front.conflicting
    values = pd.DataFrame([point.values for point in front.points])
    payoff = pd.DataFrame(front.payoff.table(names), columns=names) if names else values[front.objectives]
    choice = choose(values, payoff, rule)
    choice = Compromise(
        choice.position, choice.score, dict.fromkeys(front.objectives, 0.0) | choice.weights, choice.note
    )
    point = front.points[choice.position]
    if len(names) < 2 or rule.method not in ("fuzzy_entropy", "weights"):
        return point, choice
    table, shares = payoff.to_numpy(), np.array([choice.weights[name] for name in names])
    slopes = shares / np.ptp(table, axis=0)
    weights = {name: slope for name, slope in zip(names, slopes.tolist()) if slope > 0}
    tolerance = max(search.gap, search.absolute_gap)
    answer = search.ask(
        "compromise", weights, gap=0.0, absolute_gap=tolerance, constant=-float(slopes @ table.max(axis=0))
    )
    score = choice.score
    if answer.plan is not None and len(weights) == len(names):
        reached = float(memberships(np.array([answer.plan.values[name] for name in names]), table) @ shares)
        if reached > score + 1e-9:
            point, score = search.point("compromise", answer) or point, reached
    gap = max(min(-answer.bound, 1.0) - score, 0.0)
    return Point(point.plan, gap, answer.status), Compromise(choice.position, score, choice.weights, choice.note)
