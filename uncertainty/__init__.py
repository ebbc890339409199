"""Scenario generation and scenario reduction for stochastic programming, on any xarray data.

`sample` draws scenarios around a forecast, and `from_history` and `from_errors` take them from a record of the past.
`reduce` keeps a few that represent the rest, and `transport_distance` and `moments` measure what that loses.

The package logs to the logger `uncertainty`, and prints nothing.
"""

import logging

from uncertainty.distributions import Input, Outage
from uncertainty.history import fit, from_errors, from_history
from uncertainty.reduction import moments, quality_curve, reduce, register_reduction, transport_distance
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

logging.getLogger(__name__).addHandler(logging.NullHandler())
