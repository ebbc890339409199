"""Quality indicators for comparing approximations of a Pareto front, computed by pymoo."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mohub.pareto.band import efficient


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
