"""Benders decomposition, as one branch-and-cut tree over a pool of cuts that serves every question."""

from decomposition.methods.benders.solver import Benders

__all__ = ["Benders"]
