"""The import path under which the first release offered `decomposition.Benders`."""

from decomposition.methods.benders import Benders

__all__ = ["Benders"]
