"""Progressive hedging, for a mixed-integer recourse."""

from decomposition.hedging.solver import Hedging

__all__ = ["Hedging"]
