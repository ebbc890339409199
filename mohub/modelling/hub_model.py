"""The model that components write their equations into."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from mohub.modelling.arithmetic import is_zero
from mohub.series.spec import Units
from mohub.series.timeline import Array, Timeline

Stage = Literal["design", "ahead", "recourse"]


class Owner(Protocol):
    @property
    def name(self) -> str: ...

    def place(self, carrier: str) -> str: ...


@dataclass(frozen=True)
class Named:
    """The owner of variables and rows that belong to no component."""

    name: str

    def place(self, carrier: str) -> str:
        return carrier


@dataclass(frozen=True)
class Flow:
    """A term of a carrier's balance. `sign` is 1 for supply and -1 for use, and `most` is its largest value."""

    owner: str
    sign: int
    expression: Any
    most: Any
    role: str


@dataclass(frozen=True)
class Load:
    """What a demand asks for, and the variables, if it has them, by which it takes less."""

    profile: Any
    shift_down: Any
    lost: Any


@dataclass(frozen=True)
class Recorded:
    expression: Any
    attributes: dict[str, Any]


class HubModel:
    """A linopy model (`linopy`) with a hub's balances and accounts.

    A variable's stage says when it is decided. `design` variables are single decisions, `ahead` ones lie over
    `time` (and `period`), and `recourse` ones over `scenario` too. `history` holds the steps that a rolling horizon
    has already carried out. In an `elastic` model, balances and targets may be missed, to show which cannot be met.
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
    ) -> None:
        self.linopy = linopy.Model()
        self.timeline, self.scenarios, self.units = timeline, scenarios, units
        self.decide_ahead, self.discount_rate, self.history = decide_ahead, discount_rate, history or {}
        self.hours = timeline.hours
        self.flows: dict[str, list[Flow]] = defaultdict(list)
        self.reactive: dict[str, list[Any]] = defaultdict(list)
        self.loads: dict[str, list[Load]] = defaultdict(list)
        self.records: dict[str, Recorded] = {}
        self.stepwise = history is not None
        self.elastic = elastic
        self.exclusive: list[tuple[Any, Any]] = []
        self.implied: list[Any] = []
        self.modes: list[list[Any]] = []
        self.squares: list[tuple[Any, Any, Any, float, float]] = []
        self.activity: dict[str, list[Any]] = defaultdict(list)
        self.switches: dict[str, Any] = {}
        self.last_steps: list[Callable[[], None]] = []

    def __getitem__(self, name: str) -> Any:
        """The variable or expression that results call `component.quantity`."""
        return self.records[name].expression

    @property
    def periodic(self) -> bool:
        return self.timeline.sequence is not None

    def stage_of(self, *decisions: str) -> Stage:
        return "ahead" if set(decisions) & set(self.decide_ahead) else "recourse"

    def variable(
        self,
        owner: Owner,
        name: str,
        lower: Any = 0.0,
        upper: Any = np.inf,
        *,
        stage: Stage = "recourse",
        whole: bool = False,
        timed: bool = True,
        over: Mapping[str, int] | None = None,
        unit: str | None = None,
    ) -> Any:
        """A new variable, with any further dimensions in `over`. With a `unit`, it appears in the results."""
        coords = {} if stage == "design" else dict(self.timeline.coords)
        if stage == "recourse":
            coords = {"scenario": self.scenarios, **coords}
        if not timed:
            coords.pop("time", None)
        coords |= {dim: pd.RangeIndex(size, name=dim) for dim, size in (over or {}).items()}
        frame = xr.DataArray(np.zeros([len(index) for index in coords.values()]), coords, list(coords))
        variable = self.linopy.add_variables(
            _fitted(lower, frame, "max"),
            _fitted(upper, frame, "min"),
            coords=list(coords.values()) or None,
            name=f"{owner.name}.{name}",
            integer=whole,
        )
        if unit is not None:
            self.record(owner, name, variable, unit)
        return variable

    def record(self, owner: Owner, name: str, expression: Any, unit: str, **attributes: Any) -> None:
        """Put an expression into the results. `power`, `energy` and `money` stand for the study's units."""
        unit = {"power": self.units.power, "energy": self.units.energy, "money": self.units.currency}.get(unit, unit)
        self.records[f"{owner.name}.{name}"] = Recorded(
            expression, {"units": unit, "component": owner.name, **attributes}
        )

    def require(self, owner: Owner, name: str, constraint: Any, where: Any = None) -> None:
        if where is not None:
            if not where.any():
                return
            where = where.broadcast_like(constraint.rhs)
        self.linopy.add_constraints(constraint, name=f"{owner.name}.{name}", mask=where)

    def leeway(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any:
        """In an elastic model, `like` plus what it lacks, less what it has too much of. Otherwise just `like`."""
        if not self.elastic:
            return like
        over = {dim: like.sizes[dim] for dim in like.coord_dims if dim not in ("scenario", "period", "time")}
        for side, sign in (("short", 1), ("over", -1)):
            missed = self.variable(owner, f"{name}_{side}", timed="time" in like.dims, over=over)
            self.record(owner, f"{name}_{side}", missed, "", missed=side, rule=name, **attributes)
            self.book(owner, "missed", f"{name}_{side}", (missed * weight).sum(list(over)) if over else missed * weight)
            like = like + missed * sign
        return like

    def supply(self, owner: Owner, name: str, carrier: str, flow: Any, most: Any, role: str = "conversion") -> None:
        self._balance(owner, name, carrier, Flow(owner.name, 1, flow, most, role))

    def use(self, owner: Owner, name: str, carrier: str, flow: Any, most: Any, role: str = "conversion") -> None:
        self._balance(owner, name, carrier, Flow(owner.name, -1, flow, most, role))

    def _balance(self, owner: Owner, name: str, carrier: str, flow: Flow) -> None:
        place = owner.place(carrier)
        self.flows[place].append(flow)
        self.record(owner, name, flow.expression, "power", carrier=place, sign=flow.sign, role=flow.role)

    def energy(self, rate: Any) -> Any:
        """What a rate per hour adds to the horizon's total in each step."""
        return rate * (self.hours * self.timeline.repeats)

    def book(self, owner: Owner, account: str, kind: str, amount: Any, suffix: str = "") -> None:
        """Add an amount, for each step or for the whole horizon, to `cost`, `emissions` or another account."""
        if "time" in amount.dims and not self.stepwise:
            amount = amount.sum("time")
        label = f"{owner.name}.{account}.{kind}{suffix}"
        amount = self[label] + amount if label in self.records else amount
        unit = {"cost": "money", "emissions": "kg"}.get(account, "energy")
        self.record(owner, f"{account}.{kind}{suffix}", amount, unit, account=account, kind=kind)

    def pay(self, owner: Owner, kind: str, price: Any, flow: Any) -> None:
        if not is_zero(price):
            self.book(owner, "cost", kind, flow * self.energy(price))

    def emit(self, owner: Owner, factors: Mapping[str, Any], flow: Any) -> None:
        for pollutant, factor in factors.items():
            if not is_zero(factor):
                self.book(owner, "emissions", pollutant, flow * self.energy(factor))

    def constant(self, value: Any) -> Any:
        """A number or labelled array as an expression."""
        return linopy.LinearExpression.from_constant(self.linopy, xr.DataArray(value))

    def past(self, owner: Owner, name: str) -> Array | None:
        """A quantity in the steps before a rolling window."""
        return self.history.get(f"{owner.name}.{name}")

    def step_is(self, position: int) -> xr.DataArray:
        return self.timeline.along(np.arange(self.timeline.steps) == position % self.timeline.steps)

    def previous(self, quantity: Any, initial: Any = None) -> Any:
        """The value one step earlier. Before the first step it is `initial`, or without one the last step's."""
        rolled = quantity.roll(time=1)
        if initial is None:
            return rolled
        first = self.step_is(0).astype(float)
        return rolled * (1 - first) if is_zero(initial) else rolled * (1 - first) + initial * first

    def recent(self, variable: Any, steps: int) -> Any:
        """The sum over this step and the ones before it. A period wraps round."""
        if steps <= 1:
            return variable
        earlier = np.arange(self.timeline.steps)[:, None] - np.arange(min(steps, self.timeline.steps))
        labels = variable.labels.transpose(..., "time")
        taken = labels.values[..., earlier]
        factors = np.broadcast_to((earlier >= 0) | self.periodic, taken.shape).astype(float)
        dims = (*labels.dims, "_term")
        return linopy.LinearExpression(
            xr.Dataset({"vars": (dims, taken), "coeffs": (dims, factors)}, labels.coords), self.linopy
        )

    def for_period(self, variable: Any) -> Any:
        """A design variable over `slot`, one for each modelled period, as each period sees it."""
        return variable.rename({"slot": "period"})


def _fitted(bound: Any, frame: xr.DataArray, strictest: str) -> xr.DataArray:
    """A bound on a variable's dimensions. One that is decided ahead keeps the bound in every scenario."""
    bound = xr.DataArray(bound).astype(float)
    if others := [dim for dim in bound.dims if dim not in frame.dims]:
        bound = getattr(bound, strictest)(others)
    return frame.copy(data=bound.variable.set_dims(frame.sizes).transpose(*frame.dims).values)
