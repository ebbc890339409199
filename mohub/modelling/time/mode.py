"""What components can ask of time: previous states, sums over time and peaks."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import xarray as xr
from scipy import sparse

from mohub.modelling.arithmetic import (
    by_scenario,
    gathered,
    gathered_at,
    indexed,
    is_expression,
    last_step,
    own_dims,
    padded,
    range_sums,
    shifted,
    trailing_sum,
)
from mohub.modelling.records import Owner, Recorded, Stage
from mohub.modelling.time.rules import Level, SumRule, Visits, compared, last_part, shares_of
from mohub.modelling.time.slots import PlacedSessions, Slots
from mohub.schema import Total
from mohub.series.intervals import BillingPeriod, Bills, Stays, bills
from mohub.series.sessions import SessionTable
from mohub.series.timeline import Array, Timeline

# A trailing sum with more terms than this, in a row and in a scenario, gets a running counter instead.
_MOST_TRAILING_STEPS, _MOST_TRAILING_TERMS = 48, 200_000
# In an elastic model, missing a total is cheaper than missing a balance, so that the total gets the blame.
_TOTAL_SLACK_WEIGHT = 0.1


class Model(Protocol):
    """What a time mode needs of the `HubModel` that holds it."""

    elastic: bool
    designs: set[str]
    implied: list[Any]
    records: dict[str, Recorded]

    def variable(
        self,
        owner: Owner,
        name: str,
        lower: Any = ...,
        upper: Any = ...,
        *,
        stage: Stage = ...,
        over: Mapping[str, int] | None = ...,
    ) -> Any: ...
    def tighten(self, variable: Any, lower: Any, upper: Any) -> None: ...
    def require(self, owner: Owner, name: str, constraint: Any, where: Any = ...) -> str: ...
    def slack_for(self, owner: Owner, name: str, like: Any) -> Any: ...
    def with_slack(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any: ...
    def record(self, owner: Owner, name: str, expression: Any, unit: str, **attributes: Any) -> None: ...
    def book(self, owner: Owner, account: str, kind: str, amount: Any) -> None: ...
    def energy(self, rate: Any) -> Any: ...
    def constant(self, value: Any) -> Any: ...
    def step_is(self, position: int) -> xr.DataArray: ...


class TimeMode:
    """How a model treats time: as one plain horizon, as linked periods, or as a window of a rolling horizon.

    A model holds one as `time`. Components ask it for every intertemporal constraint, and so are right in all three.
    This class is the plain horizon, in which all of them are exact, and the other two are its subclasses.

    Attributes:
        timeline: The time steps that are modelled.
        approximated: Sentences on what the mode cannot do exactly, each with the study's keys that it is about.
        handed_on: Expressions that a later model needs the values of, by name. They are no part of the results.
        joins_periods: Whether some constraint has variables of several periods, which then cannot be subproblems.
    """

    keeps_steps: ClassVar[bool] = False
    wraps: ClassVar[bool] = False
    _start_attributes: ClassVar[dict[str, Any]] = {}
    model: Model
    joins_periods = False

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.approximated: dict[str, dict[str, None]] = {}
        self.handed_on: dict[str, Recorded] = {}

    def writing_into(self, model: Model) -> Self:
        """A copy that adds its variables and constraints to a model, with nothing approximated or handed on yet."""
        twin = copy.copy(self)
        twin.model, twin.approximated, twin.handed_on = model, defaultdict(dict), {}
        return twin

    def of_scenarios(self, numbers: Array) -> Self:
        """The mode for the scenarios at these positions: this one, unless it holds a past that differs by scenario."""
        return self

    def _past(self, label: str, quantity: Any) -> Array | None:
        """A quantity before the modelled steps, by step and scenario, or None if nothing has been carried out."""
        return None

    # States that depend on the last few steps

    def previous(
        self, quantity: Any, initial: Any, *, name: str | None = None, keys: Sequence[str] | None = None
    ) -> Any:
        """Shift a quantity by one step, such as an on/off state. It is handed over between rolling windows.

        A period wraps round, with a warning. For a state that accumulates, `previous_level` is exact.

        Args:
            quantity: A variable or an expression over time.
            initial: Its value before the horizon.
            name: What the results call the quantity. A variable has its own.
            keys: The study's keys that depend on it, for that warning. By default it names the quantity.

        Returns:
            An expression for its value one step earlier.
        """
        label = name or quantity.name
        return shifted(quantity, self._value_before(label, quantity, initial, [label] if keys is None else keys))

    def change(self, quantity: Any, initial: Any, *, name: str, keys: Sequence[str]) -> tuple[Any, xr.DataArray | None]:
        """Take a quantity's rise since the previous step, as for a ramp limit.

        Args:
            quantity: A variable or an expression over time.
            initial: Its value before the horizon, or None if that is unknown.
            name: What the results call the quantity.
            keys: The study's keys that depend on it, for the warning that a period wraps round.

        Returns:
            An expression for the rise, and for the `where` of `require` a mask of the steps that have a predecessor, or
                None if all do.
        """
        before = self._value_before(name, quantity, initial, keys)
        if before is None and not self.wraps:
            return quantity - shifted(quantity, 0.0), ~self.model.step_is(0)
        return quantity - shifted(quantity, before), None

    def earlier(self, data: xr.DataArray, initial: float) -> xr.DataArray:
        """Shift data by one step, as `previous` does a variable. `initial` is not used where periods wrap round."""
        return data.roll(time=1) if self.wraps else data.shift(time=1, fill_value=initial)

    def hours_in_state(self, switch: Any, initially_on: bool, hours: float) -> tuple[Any, Any]:
        """Whether a unit was on before the modelled steps, and for how many hours it had been in that state.

        The arguments say the same of the time before the horizon. Both results may differ by scenario.
        """
        return initially_on, hours

    def recent(self, owner: Owner, name: str, events: Any, steps: int) -> Any:
        """Sum a variable over each step and the ones before it, as for a minimum up time.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: A name for the running counter that a very long sum gets.
            events: A variable over time that lies between 0 and 1, such as the starts.
            steps: The number of steps in each sum, with the present one.

        Returns:
            An expression for the trailing sum in each step.
        """
        model, count = self.model, self.timeline.steps
        steps = min(steps, count)
        if steps <= _MOST_TRAILING_STEPS or steps * self.timeline.positions.size <= _MOST_TRAILING_TERMS:
            return trailing_sum(events, steps, self.wraps)
        counter = model.variable(owner, name, 0, steps, stage="recourse" if "scenario" in events.dims else "ahead")
        model.implied.append(counter)
        due = self.timeline.along(((np.arange(count) >= steps) | self.wraps) * 1.0)
        moved = counter - shifted(counter) - events + events.roll(time=steps) * due
        model.require(owner, name, moved == 0, ~model.step_is(0))
        first = trailing_sum(events, steps if self.wraps else 1, self.wraps, rows=1).isel(time=0, drop=True)
        model.require(owner, f"{name}_first", counter.isel(time=0, drop=True) - first == 0)
        return counter

    def _value_before(self, label: str, quantity: Any, initial: Any, keys: Sequence[str]) -> Any:
        """None if it is unknown, or if the steps wrap round."""
        return initial

    # States that accumulate

    def previous_level(self, owner: Owner, level: Any, rules: Level) -> Any:
        """Shift a state of charge by one step, and add its initial, final and cyclic conditions.

        If the variable is in the results as `owner.NAME`, so is `owner.start_NAME`, the value before the first step.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            level: The variable with the state at the end of each step.
            rules: Its boundary conditions.

        Returns:
            An expression for the state at the start of each step, for the component's own balance.
        """
        start = self._start_level(owner, level, rules)
        self._record_beside(owner, level, "start", start if is_expression(start) else self.model.constant(start))
        return shifted(level, start)

    def level_on_visits(self, owner: Owner, level: Any, visits: Visits, initial: Any, final: Any, keep: Any) -> Any:
        """Shift a state of charge by one step, where each arrival of a vehicle sets it anew.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            level: The variable with the state at the end of each step, over the dimension `vehicle`.
            visits: When each vehicle is there.
            initial: The state with which each visit arrives, in the variable's unit.
            final: The state that each visit aims at, by which a rolling window paces one that it does not see end.
            keep: The fraction of the state that survives one step's standing loss.

        Returns:
            An expression for the state that each step of a visit goes on from.
        """
        start = self._level_under_way(owner, level, visits, initial, final, keep)
        return shifted(last_part(level), start) * visits.continues.astype(float) + initial * visits.arrives

    def cut_visits(self, stays: Stays) -> str | None:
        """A warning, going on from their key's name, if the whole horizon's start or end cuts a vehicle's visits."""
        start, end = stays.under_way_at_start(0), stays.under_way_at_end(int(self.timeline.real_positions[-1]))
        if not (start or end):
            return None
        sides = " and ".join(["start"] * start + ["end"] * end)
        rules = ["The first visit has only its remaining time to get from 'initial_level' to 'final_level'."] * start
        rules += ["The last visit must only keep its 'initial_level'."] * end
        return " ".join([f"is cut by the horizon's {sides}.", *rules])

    def _start_level(self, owner: Owner, level: Any, rules: Level) -> Any:
        start = self._chosen_start(owner, level) if rules.initial is None else rules.initial
        self._end_level(owner, level, rules, start)
        return start

    def _level_under_way(self, owner: Owner, level: Any, visits: Visits, initial: Any, final: Any, keep: Any) -> Any:
        kept = last_step(last_part(level)) - initial >= 0
        self.model.require(owner, self._own_name(owner, level, "kept"), kept, visits.open_at_end)
        return initial

    def _chosen_start(self, owner: Owner, level: Any) -> Any:
        lowest = min(float(level.lower.min()), 0.0)
        name = self._own_name(owner, level, "initial")
        return self.model.variable(owner, name, lowest, stage="scenario", over=own_dims(level))

    def _end_level(self, owner: Owner, level: Any, rules: Level, start: Any, end: Any = None) -> None:
        if rules.ends_in_bounds and end is None:
            last, least = self.model.step_is(-1), start if rules.returns else -np.inf
            least = least if rules.final is None else np.maximum(least, rules.final)
            self.model.tighten(level, xr.where(last, least, -np.inf), xr.where(last & rules.returns, start, np.inf))
            return
        end = last_step(level) if end is None else end
        if rules.final is not None:
            self.model.require(owner, self._own_name(owner, level, "final"), end - rules.final >= 0)
        if rules.returns:
            self.model.require(owner, self._own_name(owner, level, "returning"), end - start == 0)

    @staticmethod
    def _own_name(owner: Owner, level: Any, prefix: str) -> str:
        return f"{prefix}_{level.name.removeprefix(f'{owner.name}.')}"

    def _record_beside(self, owner: Owner, level: Any, prefix: str, expression: Any) -> None:
        if (recorded := self.model.records.get(level.name)) and recorded.expression is level:
            name, unit = self._own_name(owner, level, prefix), recorded.attributes["units"]
            self.model.record(owner, name, expression, unit, **self._start_attributes)

    # Sessions

    def session_shares(self, table: SessionTable) -> Array:
        """The share of each session's energy that is due: the fraction of its stay that lies within the horizon."""
        return table.share_between(self.timeline.edges[0], self.timeline.edges[self._real_steps])

    @property
    def _real_steps(self) -> int:
        return self.timeline.real_positions.size

    def place_sessions(self, owner: Owner, table: SessionTable, *, key: str) -> PlacedSessions:
        """Put charging sessions on the modelled steps, in bays that each hold one session at a time.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            table: The charging sessions.
            key: The study's dotted key for them, for messages.

        Returns:
            The sessions with their presence by step and bay, for `fill_sessions`.
        """
        shares, slots = self.session_shares(table), self._slots(table, key)
        self.joins_periods = len(self.timeline.coords) > 1
        bays = int(slots.bay.max(initial=0)) + 1
        return PlacedSessions(self.timeline, table, f"{owner.name}.session gains", slots, bays, shares, shares)

    def _slots(self, table: SessionTable, key: str) -> Slots:
        slots = Slots.of(table, np.arange(len(table)), self.timeline)
        slots = slots.where((slots.cell >= 0) & (slots.cell < self._real_steps))
        return replace(slots, cell=self._cells[slots.cell])

    def fill_sessions(
        self, owner: Owner, placed: PlacedSessions, gains: Any, short: Any = None, *, may_give_back: bool = False
    ) -> None:
        """Require that each charging session gets its energy: Σ gains over its stay + shortfall = its energy.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            placed: The sessions, from `place_sessions`.
            gains: An expression for the energy that is stored in each step and bay, in the study's energy unit.
            short: A variable over `session` for the energy that is not delivered. By default all must be.
            may_give_back: Whether vehicles can discharge, so that one may hold more than its energy before it leaves.
        """
        if not len(placed.sessions):
            return
        table, stored = placed.table, placed.sums(gains) + placed.gained
        titles = [table.title(at, self.timeline) for at in placed.sessions] if self.model.elastic else []
        filled = stored if short is None else stored + short
        filled = self.model.with_slack(owner, "sessions", filled, _TOTAL_SLACK_WEIGHT, titles=titles)
        needed = placed.by_session(table.energy * placed.shares)
        self.model.require(owner, "sessions", filled == needed, placed.by_session(placed.due == placed.shares))

    # Sums

    def limit_sum(
        self,
        owner: Owner,
        name: str,
        amounts: Any,
        total: Total | None,
        *,
        key: str | None = None,
        granule: float = 0.0,
    ) -> None:
        """Limit a sum over time, such as of energy or of starts, in each of its stretches on the real calendar.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: A name for the constraint, among those of its owner.
            amounts: An expression for what each step adds, such as a flow times `model.hours`.
            total: The limits, in the unit of the amounts, or None for none.
            key: The study's key, for messages. By default it is `components.OWNER.NAME`.
            granule: The size of one amount, if they are all or nothing, such as starts. By default they are continuous.
        """
        if total is not None and (total.min is not None or total.max is not None):
            self._limit_sum(SumRule(owner, name, amounts, total, key or f"components.{owner.name}.{name}", granule))

    def _limit_sum(self, rule: SumRule) -> None:
        numbers, shares = rule.stretches(self.timeline)
        self._hold_sums(rule, rule.name, self._sums(rule, numbers), indexed(shares_of(numbers, shares), "stretch"))

    def _sums(self, rule: SumRule, numbers: Any) -> Any:
        """The sum over the modelled steps of each stretch that has some."""
        starts = np.unique(numbers[self.timeline.positions], return_index=True)[1]
        stops = np.append(starts[1:], self.timeline.steps)
        return range_sums(rule.amounts, indexed(starts, "stretch"), indexed(stops, "stretch"))

    def _hold_sums(self, rule: SumRule, name: str, sums: Any, shares: Any, where: Any = None, only: str = "") -> None:
        """Rows for sums that each span these shares of a full stretch."""
        sums = self.model.with_slack(
            rule.owner, f"{name}{only}", sums, _TOTAL_SLACK_WEIGHT, rule=rule.name, key=rule.key
        )
        for side, limit in rule.sides:
            if only in ("", side):
                target = limit * shares if limit else 0.0
                self.model.require(rule.owner, f"{name}_{side}", compared(side, sums, target), where)

    def bill_sums(
        self, owner: Owner, name: str, amounts: Any, most: Any, billing: Bills, *, key: str
    ) -> tuple[Any, Array]:
        """Sum what each step adds over each billing period, as for a tiered tariff.

        Returns the sums over the dimension `bill`, and an upper bound on each that follows from `most`, the bound on
        each step's amount. `key` is the study's dotted key, for messages.
        """
        timeline, real = self.timeline, self.timeline.real_positions
        stands_for = sparse.csr_array((np.ones(len(real)), (self._cells, np.arange(len(real)))))
        weights = sparse.coo_array(sparse.csr_array((stands_for @ billing.fractions(real)).T))
        cells, factors = (padded(weights.row, values, len(billing.shares))[0] for values in (weights.col, weights.data))
        places = np.unravel_index(cells, timeline.positions.shape)
        index = {dim: indexed(place, "bill", "member") for dim, place in zip(timeline.coords, places)}
        so_far = self._sums_so_far(f"{owner.name}.{name} amounts", amounts, billing, key)
        self.joins_periods = len(timeline.coords) > 1
        highest = timeline.unrolled(xr.DataArray(most)).values.reshape(-1, len(real)).max(axis=0)
        sums = gathered_at(amounts, index, indexed(factors, "bill", "member"), by_scenario(so_far, "bill"))
        return sums, so_far.max(axis=0) + billing.sums(highest, real)

    def _sums_so_far(self, label: str, amounts: Any, billing: Bills, key: str) -> Array:
        """By scenario and bill, with one row if it is the same in all."""
        return np.zeros((1, len(billing.shares)))

    # Largest values

    def billed_peaks(self, owner: Owner, flow: Any, per: BillingPeriod, *, name: str) -> Any:
        """Sum a flow's peak in each billing period, as for a demand charge.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            flow: A variable or an expression, in the study's power unit.
            per: The billing period: `day`, `month`, `year` or `horizon`. One that the horizon covers in part counts
                with that share.
            name: What the results call the flow, by which a rolling window finds its peak so far.

        Returns:
            An expression that is at least that sum, and equal to it wherever it is minimised.
        """
        billing = bills(self.timeline.horizon, per)
        reached = np.isin(np.arange(len(billing.shares)), billing.within(self.timeline.real_positions).interval)
        peaks = self.peaks(owner, "peak", flow, billing, flow_name=name)
        return (peaks * indexed(billing.shares * reached, "bill")).sum("bill")

    def peaks(self, owner: Owner, name: str, flow: Any, billing: Bills, *, flow_name: str) -> Any:
        """Add a variable over `bill` that is at least a flow's highest value in the steps that count for that bill.

        `flow_name` is what the results call the flow, by which a rolling window finds its peak so far.
        """
        timeline, found = self.timeline, billing.within(self.timeline.real_positions)
        past = self._past(flow_name, flow)
        floor = 0.0 if past is None else by_scenario(billing.peaks(past.T, np.arange(len(past))), "bill")
        peak = self.model.variable(owner, name, floor, stage="scenario", over={"bill": len(billing.shares)})
        if len(found.step):
            pairs = np.unique(np.column_stack([self._cells[found.step], found.interval]), axis=0)
            index, filled = (
                indexed(table.reshape(*timeline.positions.shape, -1), *timeline.coords, "overlap")
                for table in padded(pairs[:, 0], pairs[:, 1], timeline.positions.size)
            )
            self.model.require(owner, name, flow - gathered(peak, "bill", index) <= 0, None if filled.all() else filled)
        return peak

    @property
    def _cells(self) -> Array:
        """For each real step, the modelled one that stands for it, counted through all periods."""
        timeline = self.timeline
        cells = indexed(np.arange(timeline.positions.size).reshape(timeline.positions.shape), *timeline.coords)
        return timeline.unrolled(cells).values

    def worst_hours(self, owner: Owner, name: str, rate: Any, hours: float, *, key: str) -> Any:
        """Sum a rate over its worst hours: robust optimisation with a budget of uncertainty (Bertsimas and Sim, 2004).

        This is the dual of choosing those hours: hours × threshold + Σ step × excess, with threshold + excess ≥ rate.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: A name for the constraint and its variables, among those of their owner.
            rate: A non-negative expression for each step, such as a cost per hour.
            hours: The budget of uncertainty: how many hours of the horizon count. Fractions are allowed.
            key: The study's dotted key, for messages.

        Returns:
            An expression that is at least the true sum, and equal to it wherever it is minimised.
        """
        model = self.model
        threshold = model.variable(owner, f"{name}_threshold", stage="scenario")
        excess = model.variable(owner, f"{name}_excess")
        model.require(owner, name, threshold + excess - rate >= 0)
        return self._budget_of_hours(owner, name, rate, threshold, hours, key) + model.energy(excess).sum("time")

    def _budget_of_hours(self, owner: Owner, name: str, rate: Any, threshold: Any, hours: float, key: str) -> Any:
        return threshold * hours

    def _approximate(self, sentence: str, keys: Sequence[str]) -> None:
        if keys:
            self.approximated[sentence] |= dict.fromkeys(keys)


def approximations(approximated: Mapping[str, Mapping[str, None]]) -> list[str]:
    """A time mode's sentences with their keys, as warnings."""
    return [f"{sentence} {', '.join(keys)}." for sentence, keys in approximated.items()]
