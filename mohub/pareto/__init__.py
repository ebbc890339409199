"""Pareto fronts with proven bands, and compromises, for hubs and for any linopy model."""

from mohub.pareto.band import Band
from mohub.pareto.compromise import Compromise, choose
from mohub.pareto.decisions import abatement
from mohub.pareto.indicators import indicators
from mohub.pareto.linopy_front import LinopyFront, pareto_front
from mohub.pareto.search import Point, Search
from mohub.pareto.tracing import Front, register_front_method, trace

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
