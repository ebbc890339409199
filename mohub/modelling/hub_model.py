"""The model that components write their equations into."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import StudyError, quoted
from mohub.modelling.arithmetic import is_zero
from mohub.modelling.curve_rules import CurveRule
from mohub.modelling.first_release import FirstRelease
from mohub.modelling.linear import Variable, summed
from mohub.modelling.objectives import REGISTERED
from mohub.modelling.records import Flow, Load, Named, Owner, Place, Recorded, ShareRole, Stage, usual_share_role
from mohub.modelling.time import TimeMode, time_mode
from mohub.series.spec import Units
from mohub.series.timeline import Array, Timeline
from mohub.series.years import Years


class HubModel(FirstRelease):
    """A linopy model (`linopy`) with a hub's balances and accounts. Whatever joins steps goes through `time`.

    Args:
        timeline: The steps that are modelled.
        scenarios: The scenarios, numbered from zero.
        units: The study's units.
        decide_ahead: What is fixed before the scenario is known.
        discount_rate: For annuities.
        history: Quantities in the steps that a rolling horizon has carried out, by their names in the results.
        elastic: Let balances and targets be missed, to show which cannot be met.
        time: The way in which time is treated. By default it follows from `timeline` and `history`.
        years: The years in which one can build, and which of them this model is for.

    Attributes:
        designs: The names of the design variables, which all years and futures share.
        standing: Those of the variables that only repeat what such decisions leave standing in this year.
        sizes: By component and key, the added capacity that works.
    """

    def __init__(
        self,
        timeline: Timeline,
        scenarios: pd.Index,
        units: Units,
        decide_ahead: tuple[str, ...] = (),
        discount_rate: float = 0.0,
        history: Mapping[str, Array] | None = None,
        elastic: bool = False,
        *,
        time: TimeMode | None = None,
        years: Years | None = None,
    ) -> None:
        self.linopy = linopy.Model()
        self.timeline, self.scenarios, self.units = timeline, scenarios, units
        self.decide_ahead, self.discount_rate, self.elastic = decide_ahead, discount_rate, elastic
        self.hours, self.years = timeline.hours, years or Years()
        self.designs: set[str] = set()
        self.standing: set[str] = set()
        self.sizes: dict[tuple[str, str], Any] = {}
        self.time = (time or time_mode(timeline, history)).writing_into(self)
        self.flows: dict[str, list[Flow]] = defaultdict(list)
        self.reactive: dict[str, list[Any]] = defaultdict(list)
        self.loads: dict[str, list[Load]] = defaultdict(list)
        self.records: dict[str, Recorded] = {}
        self.balance_rows: dict[str, str] = {}
        self.exclusive: list[tuple[Any, Any]] = []
        self.implied: list[Any] = []
        self.modes: list[list[Any]] = []
        self.squares: list[tuple[Any, Any, Any, float, float]] = []
        self.curves: list[CurveRule] = []
        self.activity: dict[str, list[Any]] = defaultdict(list)
        self.switches: dict[str, Any] = {}
        self.last_steps: list[Callable[[], None]] = []
        self._parts: dict[str, tuple[Any, int]] = {}

    def __getitem__(self, name: str) -> Any:
        """The variable or expression that results call `component.quantity`."""
        if name in self._parts:
            expression, number = self._parts[name]
            return expression.isel(vehicle=number, drop=True)
        return self.records[name].expression

    def owner(self, name: str) -> Owner:
        """An owner for what `extend` adds: a component's name, or any other."""
        return Named(name)

    def stage_of(self, *decisions: str) -> Stage:
        """`ahead` if the study decides any of these before the scenario is known, and else `recourse`."""
        return "ahead" if set(decisions) & set(self.decide_ahead) else "recourse"

    def variable(
        self,
        owner: Owner,
        name: str,
        lower: Any = 0.0,
        upper: Any = np.inf,
        *,
        stage: Stage = "recourse",
        integer: bool = False,
        timed: bool = True,
        over: Mapping[str, int] | None = None,
        unit: str | None = None,
        whole: bool = False,
    ) -> Any:
        """A new variable, called `owner.name`.

        Args:
            lower, upper: Its bounds. One that is decided ahead keeps them in every scenario.
            stage: A `design` variable is a single decision, an `ahead` one has a value for each step, a `scenario`
                one for each scenario, and a `recourse` one for each scenario and step.
            integer: Whether it takes only integer values. `whole` means the same.
            timed: False leaves out the dimension `time`.
            over: Further dimensions, with their sizes.
            unit: With a unit, it appears in the results. The audit expects no negative values unless `lower` is.
        """
        coords = dict(self.timeline.coords) if stage in ("ahead", "recourse") else {}
        if stage in ("recourse", "scenario"):
            coords = {"scenario": self.scenarios, **coords}
        if not timed:
            coords.pop("time", None)
        coords |= {dim: pd.RangeIndex(size, name=dim) for dim, size in (over or {}).items()}
        frame = xr.DataArray(np.zeros([len(index) for index in coords.values()]), coords, list(coords))
        variable = self.linopy.add_variables(
            _fitted(lower, frame, "max"),
            _fitted(upper, frame, "min"),
            coords=list(coords.values()) or None,
            name=_unused(f"{owner.name}.{name}", self.linopy.variables.data),
            integer=integer or whole,
        )
        variable.__class__ = Variable
        if stage == "design" and "slot" not in coords:
            self.designs.add(variable.name)
        if unit is not None:
            self.record(owner, name, variable, unit, **{"negative": 1} if np.any(np.less(lower, 0)) else {})
        return variable

    def tighten(self, variable: Any, lower: Any, upper: Any) -> None:
        """Narrow a variable's bounds. Unlike linopy's `update`, it lets them cross, which is an infeasible study."""
        for side, bound, strictest, narrower in (
            ("lower", lower, "max", np.maximum),
            ("upper", upper, "min", np.minimum),
        ):
            present = variable.data[side]
            present.variable.values = narrower(present.values, _fitted(bound, present, strictest).values)

    def record(self, owner: Owner, name: str, expression: Any, unit: str, **attributes: Any) -> None:
        """Put an expression into the results. `power`, `energy` and `money` stand for the study's units."""
        label = f"{owner.name}.{name}"
        entry = self._attributes(owner, unit) | attributes
        earlier = self.records.get(label)
        if label in self._parts or (earlier and not _may_replace(earlier.attributes, entry)):
            raise name_clash(label)
        self.records[label] = Recorded(expression, entry)

    def record_vehicles(self, owner: Owner, names: Sequence[str], expression: Any, unit: str, state: str = "") -> None:
        """Put each entry along the dimension `vehicle` into the results, under a name of its own.

        `state` names the variable that it is made from, if that is a level.
        """
        labels = tuple(f"{owner.name}.{name}" for name in names)
        for number, label in enumerate(labels):
            if label in self._parts or label in self.records:
                raise name_clash(label)
            self._parts[label] = expression, number
        self.records[labels[0]] = Recorded(expression, self._attributes(owner, unit), labels, state)

    def _attributes(self, owner: Owner, unit: str) -> dict[str, Any]:
        unit = {"power": self.units.power, "energy": self.units.energy, "money": self.units.currency}.get(unit, unit)
        return {"units": unit, "component": str(owner.name)}

    def require(self, owner: Owner, name: str, constraint: Any, where: Any = None) -> str:
        """Add rows, or only those at which `where` is true. Returns their name in the linopy model."""
        label = _unused(f"{owner.name}.{name}", self.linopy.constraints.data)
        if where is None or where.any():
            mask = None if where is None else where.broadcast_like(constraint.rhs)
            self.linopy.add_constraints(constraint, name=label, mask=mask)
        return label

    def slack_for(self, owner: Owner, name: str, like: Any) -> Any:
        """A non-negative variable for each entry of an expression, in every scenario."""
        over = {dim: like.sizes[dim] for dim in like.coord_dims if dim not in ("scenario", "period", "time")}
        stage: Stage = "recourse" if {"period", "time"} & set(like.dims) else "scenario"
        return self.variable(owner, name, stage=stage, timed="time" in like.dims, over=over)

    def with_slack(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any:
        """In an elastic model, `like` plus what it lacks, less what it has too much of. Otherwise just `like`.

        For the message, `attributes` may give the `rule`'s name, the `parts` that its entries along `vehicle` belong
        to, the steps that are their `deadlines`, and the `nodes` of a network's balance of reactive power.
        """
        if not self.elastic:
            return like
        for side, sign in (("short", 1), ("over", -1)):
            missed = self.slack_for(owner, f"{name}_{side}", like)
            self.record(owner, f"{name}_{side}", missed, "", missed=side, **({"rule": name} | attributes))
            self.book(owner, "missed", f"{name}_{side}", missed * weight)
            like = like + missed * sign
        return like

    def supply(
        self,
        owner: Owner,
        name: str,
        carrier: str,
        flow: Any,
        most: Any,
        role: str = "conversion",
        share_role: ShareRole | None = None,
    ) -> None:
        """Feed a flow into a carrier's balance, and record it.

        Args:
            most: The flow's largest value.
            role: `conversion`, `import`, `generation`, `renewable`, `storage`, `demand` or `export`.
            share_role: How it counts in `renewable_share`, if not as its role does.
        """
        self._balance(
            owner, name, carrier, Flow(owner.name, 1, flow, most, role, share_role or usual_share_role(role, 1))
        )

    def use(
        self,
        owner: Owner,
        name: str,
        carrier: str,
        flow: Any,
        most: Any,
        role: str = "conversion",
        share_role: ShareRole | None = None,
    ) -> None:
        """Draw a flow from a carrier's balance, and record it. The arguments are those of `supply`."""
        self._balance(
            owner, name, carrier, Flow(owner.name, -1, flow, most, role, share_role or usual_share_role(role, -1))
        )

    def _balance(self, owner: Owner, name: str, carrier: str, flow: Flow) -> None:
        place = Place.of(owner.place(carrier))
        self.flows[place].append(flow)
        self.record(owner, name, flow.expression, "power", carrier=str(place), sign=flow.sign, role=flow.role)

    def energy(self, rate: Any) -> Any:
        """What a rate per hour adds to the horizon's total in each step."""
        return rate * (self.hours * self.timeline.repeats)

    def book(self, owner: Owner, account: str, kind: str, amount: Any, suffix: str = "") -> None:
        """Add an amount, for each step or for the whole horizon, to `cost`, `emissions` or another account.

        The results call the entry `owner.account.kind`, followed by the `suffix`.
        """
        kept = ("scenario", "period", "time") if self.time.keeps_steps else ("scenario", "period")
        if summed := [dim for dim in amount.dims if dim not in kept and not dim.startswith("_")]:
            amount = amount.sum(summed)
        label = f"{owner.name}.{account}.{kind}{suffix}"
        if label in self.records:
            amount = self._added_to_entry(self[label], amount)
        units = {account: objective.unit for objective in REGISTERED.values() for account in objective.accounts}
        unit = (units | {"cost": "money", "emissions": "kg", "lost": "energy"}).get(account, "energy")
        self.record(owner, f"{account}.{kind}{suffix}", amount, unit, account=account, kind=kind)

    def _added_to_entry(self, entry: Any, amount: Any) -> Any:
        """Beside amounts for each step, one for the whole horizon is spread evenly over the steps."""
        if ("time" in entry.dims) == ("time" in amount.dims):
            return entry + amount
        timed, once = (entry, amount) if "time" in entry.dims else (amount, entry)
        return timed + once / self.timeline.steps

    def pay(self, owner: Owner, kind: str, price: Any, flow: Any) -> None:
        """Book a price for each unit of a flow's energy as a cost of this kind."""
        if not is_zero(price):
            self.book(owner, "cost", kind, flow * self.energy(price))

    def emit(self, owner: Owner, factors: Mapping[str, Any], flow: Any) -> None:
        """Book each pollutant's kg for each unit of a flow's energy."""
        for pollutant, factor in factors.items():
            if not is_zero(factor):
                self.book(owner, "emissions", pollutant, flow * self.energy(factor))

    def constant(self, value: Any) -> Any:
        """A number or labelled array as an expression."""
        data = xr.DataArray(value)
        return (
            linopy.LinearExpression.from_constant(self.linopy, data)
            if (made := summed(self.linopy, [data])) is None
            else made
        )

    def step_is(self, position: int) -> xr.DataArray:
        """True in one of the modelled steps; -1 is the last."""
        return self.timeline.along(np.arange(self.timeline.steps) == position % self.timeline.steps)


def name_clash(label: str) -> StudyError:
    return StudyError(
        f"The results would have two quantities called {quoted(label)}. "
        "Rename the component, carrier, group, series or pollutant that this name is made of."
    )


def _may_replace(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> bool:
    """An owner may record its own quantity again, but never put it in the place of another flow or account."""
    identity = ("component", "carrier", "sign", "account", "kind")
    return all(
        later.get(key) == earlier[key] for key in identity if key in earlier and (key in later or key == "account")
    )


def _unused(name: str, taken: Container[str]) -> str:
    """Users' names may hold dots, so two owners can arrive at one name in the linopy model."""
    while name in taken:
        name += "'"
    return name


def _fitted(bound: Any, frame: xr.DataArray, strictest: str) -> xr.DataArray:
    """A bound on a variable's dimensions. Along any other, the strictest value counts."""
    bound = xr.DataArray(bound).astype(float)
    if others := [dim for dim in bound.dims if dim not in frame.dims]:
        bound = getattr(bound, strictest)(others)
    return frame.copy(data=bound.variable.set_dims(frame.sizes).transpose(*frame.dims).values)
