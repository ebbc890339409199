"""One object for each way of treating time. A component says what it needs, and the time mode says how."""

from __future__ import annotations

from mohub.modelling.time.mode import TimeMode
from mohub.modelling.time.periods import LinkedPeriods
from mohub.series.timeline import Timeline


def time_mode(timeline: Timeline) -> TimeMode:
    """The mode for a model of the whole horizon."""
    return TimeMode(timeline) if timeline.sequence is None else LinkedPeriods(timeline)
