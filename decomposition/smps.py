"""The import path under which the first release offered `decomposition.read_smps`."""

from decomposition.formats.smps import read_smps

__all__ = ["read_smps"]
