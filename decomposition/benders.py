"""An import path of format 1, for `decomposition.Benders`."""

from decomposition.methods.benders import Benders

__all__ = ["Benders"]
