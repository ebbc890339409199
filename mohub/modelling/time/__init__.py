"""One object for each way of treating time. A component says what it needs, and the time mode says how."""

from __future__ import annotations

from collections.abc import Mapping

from mohub.modelling.time.mode import TimeMode
from mohub.modelling.time.periods import LinkedPeriods
from mohub.modelling.time.plain import PlainHorizon
from mohub.modelling.time.rolling import RollingWindow
from mohub.series.timeline import Array, Timeline


def time_mode(timeline: Timeline, history: Mapping[str, Array] | None = None) -> TimeMode:
    if timeline.sequence is not None:
        return LinkedPeriods(timeline)
    return PlainHorizon(timeline) if history is None else RollingWindow(timeline, history=history)
