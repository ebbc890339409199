"""Two-stage problems in SMPS format."""

from decomposition.formats.smps.assembly import read_smps

__all__ = ["read_smps"]
