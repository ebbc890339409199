"""An import path of format 1, for `decomposition.read_smps`."""

from decomposition.formats.smps import read_smps

__all__ = ["read_smps"]
