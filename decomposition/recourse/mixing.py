"""The best convex combination of known objective vectors under limits, whose duals are those limits' multipliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from decomposition.backends.highs import Highs
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal


@dataclass(frozen=True)
class Mix:
    """A convex combination of candidates, with its value and the multipliers of the limits.

    If no combination keeps the limits, `value` is infinite and `shares` minimise the value plus the penalties.
    """

    shares: Array
    value: float
    multipliers: Array


def best_mix(values: Array, goal: Goal, penalties: Array) -> Mix:
    """The best mix of candidates, each a row of objectives in `values`. A unit over a limit costs its penalty."""
    limited = goal.limited
    costs = values @ goal.weights + goal.constant
    best = int(np.argmin(costs))
    multipliers = np.zeros(len(goal.weights))
    if goal.admits(values[best]):
        return Mix(np.eye(1, len(values), best)[0], float(costs[best]), multipliers)
    count = len(values)
    excess = (values[:, limited] - goal.limits[limited]).T
    matrix = np.block([[excess, -np.eye(len(limited))], [np.ones((1, count)), np.zeros((1, len(limited)))]])
    lower = np.append(np.full(len(limited), -np.inf), 1)
    upper = np.append(np.zeros(len(limited)), 1)
    lp = Highs(matrix, lower, upper, np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf), presolve="off")
    lp.set_costs(np.concatenate([costs - costs[best], np.zeros(len(limited))]))
    slacks = count + np.arange(len(limited))
    lp.set_bounds(slacks, np.zeros(len(limited)), 5e-7 + 1e-9 * np.abs(goal.limits[limited]))
    feasible = lp.run() == "optimal"
    if not feasible:
        lp.set_bounds(slacks, np.zeros(len(limited)), np.full(len(limited), np.inf))
        lp.set_costs(penalties[limited], slacks)
        if lp.run() != "optimal":
            multipliers[limited] = penalties[limited]
            return Mix(np.eye(1, count, int(np.argmin(excess.clip(0).sum(axis=0))))[0], np.inf, multipliers)
    shares = np.array(lp.core.getSolution().col_value[:count]).clip(0)
    multipliers[limited] = np.maximum(-lp.row_duals()[:-1], 0)
    value = float(costs @ shares / shares.sum()) if feasible else np.inf
    return Mix(shares / shares.sum(), value, multipliers)


def best_lagrangian(values: Array, goal: Goal, multipliers: Array) -> Mix:
    """The best single candidate for the Lagrangian, in which multipliers take the place of the limits."""
    limited = goal.limited
    priced = values @ goal.weights + (values - goal.limits)[:, limited] @ multipliers[limited]
    return Mix(np.eye(1, len(values), int(priced.argmin()))[0], float(priced.min()) + goal.constant, multipliers)


def first_penalties(values: Array, goal: Goal, multipliers: Array) -> Array:
    """A first guess at penalties that enforce the limits, from their multipliers or else the objectives' ratio.

    Higher penalties would meet the limits in fewer passes, but further from the optimum.
    """
    ratio = max(abs(float(values @ goal.weights)), 1e-3) / np.maximum(np.abs(values), 1e-3)
    return np.where(multipliers > 0, 2 * multipliers, 0.1 * ratio)
