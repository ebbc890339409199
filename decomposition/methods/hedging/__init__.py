"""Progressive hedging, for a mixed-integer recourse."""

from decomposition.methods.hedging.solver import Hedging

__all__ = ["Hedging"]
