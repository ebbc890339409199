"""Stochastic programs in SMPS format."""

from decomposition.formats.smps.reading import read_smps

__all__ = ["read_smps"]
