"""The whole horizon in one model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mohub.modelling.arithmetic import indexed, last_step, range_sums
from mohub.modelling.records import Owner
from mohub.modelling.time.mode import TimeMode
from mohub.modelling.time.rules import Level, SumRule, Visits, last_part, shares_of


class PlainHorizon(TimeMode):
    """The whole horizon in one model, in which every intertemporal constraint is exact."""

    def _value_before(self, label: str, quantity: Any, initial: Any, keys: Sequence[str]) -> Any:
        return initial

    def _start_level(self, owner: Owner, level: Any, rules: Level) -> Any:
        start = self._chosen_start(owner, level) if rules.initial is None else rules.initial
        self._end_level(owner, level, rules, start)
        return start

    def _level_under_way(self, owner: Owner, level: Any, visits: Visits, initial: Any, final: Any, keep: Any) -> Any:
        kept = last_step(last_part(level)) - initial >= 0
        self.model.require(owner, self._own_name(owner, level, "kept"), kept, visits.open_at_end)
        return initial

    def _limit_sum(self, rule: SumRule) -> None:
        numbers, shares = rule.stretches(self.timeline)
        self._hold_sums(rule, rule.name, self._sums(rule, numbers), indexed(shares_of(numbers, shares), "stretch"))

    def _sums(self, rule: SumRule, numbers: Any) -> Any:
        """The sum over the modelled steps of each stretch that has some."""
        starts = np.unique(numbers[self.timeline.positions], return_index=True)[1]
        stops = np.append(starts[1:], self.timeline.steps)
        return range_sums(rule.amounts, indexed(starts, "stretch"), indexed(stops, "stretch"))
