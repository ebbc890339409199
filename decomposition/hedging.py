"""The import path under which the first release offered `decomposition.Hedging`."""

from decomposition.methods.hedging import Hedging

__all__ = ["Hedging"]
