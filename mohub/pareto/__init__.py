"""Multi-objective optimisation: Pareto fronts with proven bounds, and the choice of a compromise on them.

`pareto_front` traces the front of any linopy model. `trace` does so with a `Search` on any solver of `decomposition`,
and `choose`, `abatement` and `indicators` work on a front's table without solving.
"""

from mohub.pareto.band import Band
from mohub.pareto.compromise import Compromise, choose
from mohub.pareto.front_tables import abatement, indicators
from mohub.pareto.search import Point, Search
from mohub.pareto.tracing import Front, LinopyFront, pareto_front, register_front_method, trace

__all__ = [
    "Band",
    "Compromise",
    "Front",
    "LinopyFront",
    "Point",
    "Search",
    "abatement",
    "choose",
    "indicators",
    "pareto_front",
    "register_front_method",
    "trace",
]
