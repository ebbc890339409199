"""Benders decomposition (the L-shaped method), as one branch-and-cut tree over a cut pool that all solves share."""

from decomposition.methods.benders.solver import Benders

__all__ = ["Benders"]
