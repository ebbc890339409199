"""What a front says about the price of cutting emissions."""

from __future__ import annotations

import numpy as np
import pandas as pd


def abatement(front: pd.DataFrame, cost: str = "cost", emissions: str = "emissions") -> pd.DataFrame:
    """For each point, in money for each unit of emissions:

    - `abatement_cost`: of the step from the next cheaper point that emits more.
    - `wins_from`, `wins_to`: the carbon prices at which it is the cheapest. They are NaN for a point that no price
      favours, because it lies inside the front's convex hull.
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
