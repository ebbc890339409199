"""Statistics of the outcomes of a plan in many scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from decomposition import cvar
from mohub.results.summary import Statistics
from mohub.study.search_keys import Risk


def mean_with_interval(values: Any, probabilities: Any, confidence: float = 0.95) -> tuple[float, float]:
    """A weighted mean, and half the width of its confidence interval if the scenarios are independent draws."""
    weights = np.asarray(probabilities) / np.sum(probabilities)
    mean, size = float(weights @ values), 1 / float(weights @ weights)
    if size < 1.5:
        return mean, np.nan
    return mean, float(
        special.stdtrit(size - 1, (1 + confidence) / 2) * np.sqrt(weights @ (values - mean) ** 2 / (size - 1))
    )


def statistics(table: pd.DataFrame, risk: Risk, futures: int = 0) -> Statistics:
    """Figures over the scenarios in which the plan has a recourse, and the chance that it has none.

    With `futures`, each has the same draws in turn. They are no sample, so only the draws widen an interval.
    """
    feasible = table.dropna()
    figures: Statistics = {
        "scenarios": len(table),
        "infeasible_chance": float(table["probability"].sum() - feasible["probability"].sum()),
    }
    if not feasible["probability"].sum():
        return figures
    weights = feasible["probability"].to_numpy() / feasible["probability"].sum()
    figures["lost_load_chance"] = float(weights @ (feasible["lost_load"].to_numpy() > 1e-6))
    for name in feasible.columns.drop("probability"):
        values = feasible[name].to_numpy()
        mean, half = mean_with_interval(values, weights)
        half = _half_over_draws(table, name, futures) if futures > 1 else half
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf").tolist()
        figures.setdefault("objectives", {})[name] = {
            "mean": mean,
            "interval": [mean - half, mean + half],
            "std": float(np.sqrt(weights @ (values - mean) ** 2)),
            "p5": low,
            "p50": middle,
            "p95": high,
            "cvar": cvar(values, weights, risk.level),
        }
    return figures


def _half_over_draws(table: pd.DataFrame, name: str, futures: int) -> float:
    values, chances = (table[column].to_numpy().reshape(futures, -1) for column in (name, "probability"))
    if values.shape[1] == 1:
        return 0.0
    means = np.average(values, axis=0, weights=chances.sum(axis=1))
    known = np.isfinite(means) & chances.any(axis=0)
    return mean_with_interval(means[known], chances.sum(axis=0)[known])[1] if known.any() else np.nan
