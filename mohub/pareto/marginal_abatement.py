"""Marginal abatement costs along a Pareto front whose points are known only to within their gaps."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from mohub.pareto.decisions import abatement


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
