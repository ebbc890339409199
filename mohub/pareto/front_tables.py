"""What the tables of Pareto fronts show without a solve: abatement costs, and pymoo's indicators of their quality."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from mohub.pareto.band import efficient


def abatement(front: pd.DataFrame, cost: str = "cost", emissions: str = "emissions") -> pd.DataFrame:
    """Work out the marginal abatement cost at each point of a Pareto front, and the carbon prices that favour it.

    Args:
        front: A row for each point, in any order.
        cost: The name of the column with the costs.
        emissions: The name of the column with the emissions.

    Returns:
        A table with the front's index and three columns, in money for each unit of emissions. `abatement_cost` is that
            of the step from the next cheaper point that emits more, and NaN if there is none. `wins_from` and `wins_to`
            are the carbon prices between which the point has the least total cost. They are NaN for an unsupported
            point, which no price favours because it lies inside the front's convex hull.
    """
    costs = front[cost].to_numpy(float)
    emitted = front[emissions].to_numpy(float)
    rows = []
    for own_cost, own in zip(costs, emitted):
        dirtier = emitted > own
        cleaner = emitted < own
        with np.errstate(divide="ignore", invalid="ignore"):
            break_even = (own_cost - costs) / (emitted - own)
        cheaper = np.flatnonzero(dirtier & (costs <= own_cost))
        step = break_even[cheaper[np.argmax(costs[cheaper])]] if len(cheaper) else np.nan
        low = break_even[dirtier].max(initial=0)
        high = break_even[cleaner].min(initial=np.inf)
        wins = low <= high * (1 + 1e-9) and not ((emitted == own) & (costs < own_cost)).any()
        rows.append((step, low if wins else np.nan, high if wins else np.nan))
    return pd.DataFrame(rows, index=front.index, columns=["abatement_cost", "wins_from", "wins_to"])


def marginal_abatement_costs(front: pd.DataFrame, gaps: pd.Series) -> pd.Series:
    """The cost of each step along a front, for each unit of emissions, without the noise that the gaps allow.

    A point that lies above the line between its neighbours makes the step to it dearer than the step from it. If it
    does so by less than its relative gap, the true front may well be convex there, and both steps get the line's slope.
    """
    steps = abatement(front)["abatement_cost"]
    order = front.sort_values(["emissions", "cost"], ascending=[False, True]).index
    costs, emitted = (front.loc[order, name].to_numpy(float) for name in ("cost", "emissions"))
    slack = gaps[order].to_numpy(float) * np.abs(costs)
    if (np.diff(emitted) >= 0).any() or (np.diff(costs) < 0).any():
        return steps

    def slope(start: int, end: int) -> float:
        return float((costs[end] - costs[start]) / (emitted[start] - emitted[end]))

    def is_within_gaps(start: int, end: int) -> bool:
        between = slice(start + 1, end)
        line = costs[start] + slope(start, end) * (emitted[start] - emitted[between])
        return bool((costs[between] - line <= slack[between]).all())

    corners: list[int] = []
    for point in range(len(order)):
        while len(corners) > 1 and slope(*corners[-2:]) > slope(corners[-1], point):
            if not is_within_gaps(corners[-2], point):
                break
            corners.pop()
        corners.append(point)
    for start, end in pairwise(corners):
        steps[order[start + 1 : end + 1]] = slope(start, end)
    return steps


def indicators(fronts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Compare approximations of one Pareto front by hypervolume, IGD+ and spacing.

    Objectives are scaled from 0 to 1 over the non-dominated points of all the fronts together, which are also the
    reference set of IGD+ (the modified inverted generational distance). The hypervolume's reference point is 1.1 in
    each objective.

    Args:
        fronts: Tables by name, each with a row for each point. All must have the same columns in the same order, and
            every column must be a minimised objective.

    Returns:
        A row for each front, with the columns `hypervolume` (more is better), `igd_plus` and `spacing` (less is
            better). The spacing of fewer than three points is NaN.
    """
    from pymoo.indicators.hv import HV
    from pymoo.indicators.igd_plus import IGDPlus
    from pymoo.indicators.spacing import SpacingIndicator

    joint = np.vstack([front.to_numpy(float) for front in fronts.values()])
    joint = joint[efficient(joint)]
    best = joint.min(axis=0)
    ranges = np.where(np.ptp(joint, axis=0) > 0, np.ptp(joint, axis=0), 1)
    rows = {}
    for name, front in fronts.items():
        scaled = (front.to_numpy(float) - best) / ranges
        rows[name] = {
            "hypervolume": float(HV(ref_point=np.full(len(best), 1.1))(scaled)),
            "igd_plus": float(IGDPlus((joint - best) / ranges)(scaled)),
            "spacing": float(SpacingIndicator()(scaled)) if len(scaled) > 2 else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index")
