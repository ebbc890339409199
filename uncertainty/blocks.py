"""Where in a record each block of steps lies, also when rows are missing, repeated or out of order."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from uncertainty.scenario_set import Array, UncertaintyError

_DAY = 86_400 * 10**9


def block_rows(time: pd.Index, steps: int, starts: Any = None) -> Array:
    """The record's rows for each block that has no gap in time, as block by step.

    Without `starts`, blocks lie back to back. If missing rows would tear them or shift their time of day, they lie
    back to back on the clock instead, from the earliest time stamp.
    """
    begins = np.arange(0, len(time), steps) if starts is None else np.asarray(starts, dtype=int)
    rows = begins[(begins >= 0) & (begins + steps <= len(time)), None] + np.arange(steps)
    stamps = _nanoseconds(time)
    if stamps is None or not len(rows):
        return rows
    ordered, first_rows = np.unique(stamps, return_index=True)
    lengths, counts = np.unique(np.diff(ordered), return_counts=True)
    if not len(lengths) or (step := int(lengths[counts.argmax()])) >= 28 * _DAY:  # Months differ in length.
        return rows
    unbroken = (np.diff(stamps[rows], axis=1) == step).all(axis=1)
    shifted = (stamps[rows[:, 0]] - stamps[rows[0, 0]]) % math.gcd(steps * step, _DAY)
    if starts is not None or (unbroken.all() and not shifted.any()):
        return rows[unbroken]
    slots, rest = np.divmod(ordered - ordered[0], step)
    if rest.any():
        stray = time[first_rows[np.flatnonzero(rest)[0]]]
        raise UncertaintyError(f"The record's steps last {pd.Timedelta(step)}, but {stray} lies between two of them.")
    _, at, filled = np.unique(slots // steps, return_index=True, return_counts=True)
    return first_rows[at[filled == steps, None] + np.arange(steps)]


def _nanoseconds(time: pd.Index) -> Array | None:
    """The time stamps as numbers, or None if the record is only numbered."""
    if not isinstance(time, pd.DatetimeIndex | pd.TimedeltaIndex):
        return None
    if time.hasnans:
        raise UncertaintyError(f"Row {int(time.isna().argmax())} of the record has no time stamp.")
    return np.asarray(time.as_unit("ns").asi8)
