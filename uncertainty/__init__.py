"""Scenarios for any xarray data: sample them, draw them from history, reduce them and judge the reduction."""

from uncertainty.distributions import Input, Outage
from uncertainty.history import fit, from_errors, from_history
from uncertainty.quality import moments, quality_curve, transport_distance
from uncertainty.reduction import reduce, register_reduction
from uncertainty.sampling import sample
from uncertainty.scenario_set import ScenarioSet, UncertaintyError

__all__ = [
    "Input",
    "Outage",
    "ScenarioSet",
    "UncertaintyError",
    "fit",
    "from_errors",
    "from_history",
    "moments",
    "quality_curve",
    "reduce",
    "register_reduction",
    "sample",
    "transport_distance",
]
