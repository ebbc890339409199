"""An import path of format 1, for `decomposition.Hedging`."""

from decomposition.methods.hedging import Hedging

__all__ = ["Hedging"]
