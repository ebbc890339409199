"""The compiled interior-point method, which solves several programs of one pattern at once in vector lanes.

This module and `ordering` import no numba, so that a problem can be judged without that wait.
"""

from dataclasses import dataclass

# More lanes share the work on indices, but need more of the processor's cache.
LANES = 8


@dataclass(frozen=True)
class Accuracy:
    """The `gap` that scenarios may keep on average, by how much they may `miss` a row, and whether columns are kept."""

    gap: float = 0.0
    miss: float = 1e-8
    is_plan: bool = False
