"""PyPSA networks by decomposition: `optimize(n)` in the place of `n.optimize()`, and Pareto fronts of cost and CO2."""

import logging

from mohub.pypsa.front import NetworkFront, pareto_front
from mohub.pypsa.optimizing import optimize

__all__ = ["NetworkFront", "optimize", "pareto_front"]

logging.getLogger(__name__).addHandler(logging.NullHandler())
