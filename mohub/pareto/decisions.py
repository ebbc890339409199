"""The marginal abatement costs and break-even carbon prices along a Pareto front of cost and emissions."""

from __future__ import annotations

import numpy as np
import pandas as pd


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
    costs, emitted = front[cost].to_numpy(float), front[emissions].to_numpy(float)
    rows = []
    for own_cost, own in zip(costs, emitted):
        dirtier, cleaner = emitted > own, emitted < own
        with np.errstate(divide="ignore", invalid="ignore"):
            break_even = (own_cost - costs) / (emitted - own)
        cheaper = np.flatnonzero(dirtier & (costs <= own_cost))
        step = break_even[cheaper[np.argmax(costs[cheaper])]] if len(cheaper) else np.nan
        low, high = break_even[dirtier].max(initial=0), break_even[cleaner].min(initial=np.inf)
        wins = low <= high * (1 + 1e-9) and not ((emitted == own) & (costs < own_cost)).any()
        rows.append((step, low if wins else np.nan, high if wins else np.nan))
    return pd.DataFrame(rows, index=front.index, columns=["abatement_cost", "wins_from", "wins_to"])
