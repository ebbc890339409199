"""What is known of a hub up to the start of a horizon."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mohub.series.timeline import HOUR, Array, Timeline

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Course:
    """A quantity's known values, each of which holds from its instant in `starts` on."""

    starts: Array
    values: Array


@dataclass(frozen=True)
class State:
    """Quantities go by their names in the results.

    Attributes:
        timeline: The horizon that follows.
        course: Gives a quantity's course, or None if there is none.
        on_steps: Gives its mean in each step of a timeline: NaN where it is unknown.
        readings: Single figures, which take the place of what a course says.
        components: Those of the study that the courses come from, if they are results.
        asked: The names that have been asked for, each with whether it was known.
    """

    timeline: Timeline
    course: Callable[[str], Course | None] = lambda _name: None
    on_steps: Callable[[str, Timeline], Array] | None = None
    readings: Mapping[str, Any] = field(default_factory=dict)
    components: Mapping[str, Any] = field(default_factory=dict)
    asked: dict[str, bool] = field(default_factory=dict)

    def _told(self, name: str, derived: Any) -> Any:
        value = self.readings.get(name, derived)
        self.asked[name] = value is not None
        return value

    def last(self, name: str) -> Any:
        """The latest value of a quantity, or None. A reading may be a share, such as `60%`."""
        course = self.course(name)
        return self._told(name, None if course is None else float(course.values[-1]))

    def hours_in_state(self, owner: str, before: tuple[bool, float | None] | None) -> Any:
        """How long a unit has been on or off; None for long enough. `before` is the same for the course's start."""
        if (course := self.course(f"{owner}.on")) is None:
            return self._told(f"{owner}.hours", None)
        states = course.values > 0.5
        changes = np.flatnonzero(states != states[-1])
        hours = float(self.timeline.edges[0] - course.starts[changes[-1] + 1 if changes.size else 0]) / HOUR
        if changes.size or (before is not None and before[0] != states[-1]):
            return hours
        return None if before is None or before[1] is None else hours + before[1]

    def in_bill(self, name: str, flow: str, since: int, figure: Callable[[Timeline, Array], float]) -> Any:
        """The reading `name`, or else a `figure` of a flow's steps from an instant on. Unknown ones count as zero."""
        horizon, begin = self.timeline.horizon, int(self.timeline.edges[0])
        if name in self.readings or self.on_steps is None or self.course(flow) is None:
            return self._told(name, None)
        if not (steps := self.timeline.whole_steps((begin - since) / HOUR)):
            return self._told(name, 0.0)
        start = (self.timeline.stamps[0] - np.timedelta64(round(steps * horizon.step * HOUR), "s")).to_pydatetime()
        earlier = Timeline.of(horizon.model_copy(update={"start": start, "steps": steps, "timezone": horizon.zone}))
        return self._told(name, figure(earlier, np.nan_to_num(self.on_steps(flow, earlier))))

    def carried(self, flow: str, since: int, earlier: float | None) -> float:
        """What a bill that began at an instant had reached before a flow's course: `earlier`, if that is known."""
        course = self.course(flow)
        if course is None or course.starts[0] <= since:
            return 0.0
        if earlier is None:
            begins, billed = (self.timeline.moment(int(instant)) for instant in (course.starts[0], since))
            _log.warning("%s is known from %s on, but its bill began at %s.", flow, begins, billed)
        return earlier or 0.0
