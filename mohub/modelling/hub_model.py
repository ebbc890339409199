"""The model that components write their equations into."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from mohub.errors import StudyError, quoted
from mohub.modelling.arithmetic import is_zero
from mohub.modelling.linear import Variable, summed
from mohub.modelling.objectives import REGISTERED
from mohub.modelling.records import (
    CurveRule,
    Flow,
    Load,
    Named,
    Owner,
    Place,
    Recorded,
    ShareRole,
    Stage,
    usual_share_role,
)
from mohub.modelling.time import TimeMode
from mohub.series.spec import Units
from mohub.series.timeline import Timeline
from mohub.series.years import Years


@dataclass(eq=False, repr=False)
class HubModel:
    """The optimisation model of a hub: a linopy model with energy balances, and accounts of cost and emissions.

    Components get one in `build`, and `extend` gets it once they are all built. `model["component.quantity"]` is the
    variable or expression that the results call so. Whatever joins time steps goes through `time`.

    Attributes:
        linopy: The `linopy.Model`, to which constraints may also be added directly.
        time: The `TimeMode`, which handles states, sums and peaks across time steps.
        timeline: The time steps that are modelled.
        hours: The length of one time step, in hours.
        scenarios: The scenarios, numbered from zero.
        units: The study's units.
        decide_ahead: The first-stage decisions, as in `uncertainty.decide_ahead`.
        discount_rate: The real discount rate per year, as a fraction, for annuities.
        elastic: Whether balances and targets have slack variables, to show which make a study infeasible.
        years: The years in which one can build, and which of them this model is for.
        flows: The terms of each energy balance, by carrier or `carrier@site`.
        reactive: The reactive power that is injected at each place of an electricity network.
        records: The expressions that go into the results, by their names there.
        exclusive: Pairs of bounded, non-negative variables of which at most one may be positive, such as charge and
            discharge. They get a binary only where a solution needs one.
        activity: By component, the flows that show that it runs, for the study's `exclusive`.
        switches: By component, its on/off variable of unit commitment.
        last_steps: Functions that are called once all components have been built.
        designs: The names of the design variables, which all years and futures share.
        standing: Those of the variables that only repeat what such decisions leave standing in this year.
        sizes: By component and key, the added capacity that works.
    """

    timeline: Timeline
    scenarios: pd.Index
    units: Units
    decide_ahead: tuple[str, ...]
    discount_rate: float
    elastic: bool
    time: TimeMode
    years: Years

    def __post_init__(self) -> None:
        self.linopy = linopy.Model()
        self.hours = self.timeline.hours
        self.designs: set[str] = set()
        self.standing: set[str] = set()
        self.sizes: dict[tuple[str, str], Any] = {}
        self.time = self.time.writing_into(self)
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
        """Make an owner for the variables, constraints and costs that `extend` adds.

        Args:
            name: A component's name, or any other. The names of its quantities in the results begin with it.

        Returns:
            What the other methods take as `owner`.
        """
        return Named(name)

    def stage_of(self, *decisions: str) -> Stage:
        """Tell in which stage of the two-stage stochastic program a kind of decision is made.

        Args:
            *decisions: Words of `uncertainty.decide_ahead`, such as `commitment`.

        Returns:
            For `variable`: `ahead` (the first stage) if the study decides any of them before the scenario is known, and
                else `recourse`.
        """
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
    ) -> Any:
        """Add a decision variable, called `owner.name`.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: Its name among its owner's variables.
            lower: Its lower bound, as a number or a labelled array. A first-stage variable keeps it in every scenario.
            upper: Its upper bound, likewise; by default there is none.
            stage: In the first stage, a `design` variable is a single decision, and an `ahead` one has a value for each
                step. In the second, a `scenario` variable has one for each scenario, and a `recourse` one for each
                scenario and step.
            integer: Whether it takes only integer values. With bounds of 0 and 1 it is then binary.
            timed: False leaves out the dimension `time`.
            over: Further dimensions, with their sizes.
            unit: With a unit, as for `record`, it appears in the results. The audit then expects no negative values
                unless `lower` has some.

        Returns:
            The linopy variable.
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
            integer=integer,
        )
        variable.__class__ = Variable
        if stage == "design" and "slot" not in coords:
            self.designs.add(variable.name)
        if unit is not None:
            self.record(owner, name, variable, unit, **{"negative": 1} if np.any(np.less(lower, 0)) else {})
        return variable

    def tighten(self, variable: Any, lower: Any, upper: Any) -> None:
        """Narrow a variable's bounds in place, wherever the new ones are stricter.

        Unlike linopy's `update`, it lets them cross, which is an infeasible study.
        """
        low, high = variable.data["lower"], variable.data["upper"]
        low.variable.values = np.maximum(low.values, _fitted(lower, low, "max").values)
        high.variable.values = np.minimum(high.values, _fitted(upper, high, "min").values)

    def record(self, owner: Owner, name: str, expression: Any, unit: str, **attributes: Any) -> None:
        """Put an expression into the results, as `owner.name`.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: The quantity's name, after its owner's.
            expression: A variable or a linear expression.
            unit: Its unit as text. `power`, `energy` and `money` stand for the study's units.
            **attributes: Further attributes of the variable in the results. `negative=1` lets the audit accept negative
                values.

        Raises:
            StudyError: Another flow or account already has this name.
        """
        label = f"{owner.name}.{name}"
        entry = self._attributes(owner, unit) | attributes
        earlier = self.records.get(label)
        if label in self._parts or (earlier and not _may_replace(earlier.attributes, entry)):
            raise name_clash(label)
        self.records[label] = Recorded(expression, entry)

    def record_vehicles(self, owner: Owner, names: Sequence[str], expression: Any, unit: str, state: str = "") -> None:
        """Like `record`, but put each entry along the dimension `vehicle` into the results under a name of its own.

        If the expression is made from a state of charge, `state` is the name of that variable.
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
        """Add a constraint, with a row for each entry of its expression.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: Its name among its owner's constraints.
            constraint: A linopy comparison, such as `output - 10 * on <= 0`.
            where: A labelled boolean array that is true for the rows to add; by default all are added.

        Returns:
            The constraint's name in the linopy model.
        """
        label = _unused(f"{owner.name}.{name}", self.linopy.constraints.data)
        if where is None or where.any():
            mask = None if where is None else where.broadcast_like(constraint.rhs)
            self.linopy.add_constraints(constraint, name=label, mask=mask)
        return label

    def slack_for(self, owner: Owner, name: str, like: Any) -> Any:
        """Add a non-negative variable for each entry of `like` in every scenario. It is in no row or objective yet."""
        over = {dim: like.sizes[dim] for dim in like.coord_dims if dim not in ("scenario", "period", "time")}
        stage: Stage = "recourse" if {"period", "time"} & set(like.dims) else "scenario"
        return self.variable(owner, name, stage=stage, timed="time" in like.dims, over=over)

    def with_slack(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any:
        """Let a constraint be violated in an elastic model, so that the diagnosis of infeasibility can name it.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: The name of the constraint, after which its slack variables are called.
            like: The expression that the constraint will hold to a target.
            weight: The penalty on each unit of slack. The diagnosis blames the constraints that are cheapest to
                violate.
            **attributes: For the message: the `rule`'s name, the `parts` that its entries along `vehicle` belong to,
                the steps that are their `deadlines`, and the `nodes` of a network's balance of reactive power.

        Returns:
            In an elastic model, `like` plus what it lacks, less what it has too much of. Otherwise just `like`.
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
        """Feed a flow into a carrier's energy balance, and put it into the results as `owner.name`.

        Args:
            owner: The component that supplies it, whose hub or node says which balance it enters.
            name: The flow's name in the results, after its owner's.
            carrier: The energy carrier.
            flow: A non-negative variable or expression: the mean power in each step, in the study's power unit.
            most: An upper bound on the flow, or infinity, from which big-M values are derived. It does not constrain
                the flow.
            role: What kind of flow it is: `conversion`, `import`, `generation`, `renewable`, `storage`, `demand` or
                `export`.
            share_role: How it counts in `renewable_share`: as `use`, as an `other_source` or as `neither`. By default
                that follows from its role.
        """
        share_role = share_role or usual_share_role(role, 1)
        self._balance(owner, name, carrier, Flow(owner.name, 1, flow, most, role, share_role))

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
        """Draw a flow from a carrier's energy balance, and record it. The arguments are those of `supply`."""
        share_role = share_role or usual_share_role(role, -1)
        self._balance(owner, name, carrier, Flow(owner.name, -1, flow, most, role, share_role))

    def _balance(self, owner: Owner, name: str, carrier: str, flow: Flow) -> None:
        place = Place.of(owner.place(carrier))
        self.flows[place].append(flow)
        self.record(owner, name, flow.expression, "power", carrier=str(place), sign=flow.sign, role=flow.role)

    def energy(self, rate: Any) -> Any:
        """Turn a rate per hour into what each step adds to the horizon's total, for `book`.

        Args:
            rate: A power, or a cost or an emission per hour, as data or as an expression.

        Returns:
            The rate times the step's length in hours, and with `periods` scaled up to the whole horizon.
        """
        return rate * (self.hours * self.timeline.repeats)

    def book(self, owner: Owner, account: str, kind: str, amount: Any, suffix: str = "") -> None:
        """Add an amount to an account, from which the objectives are summed.

        The results call the entry `owner.account.kind`, followed by the `suffix`. Amounts under one name add up.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            account: `cost`, `emissions`, `lost`, or any name that a registered `Objective` counts.
            kind: The kind of cost, such as `operation`; for emissions the pollutant, and for lost load the carrier.
            amount: An expression for each step or for the whole horizon: in currency for `cost`, in kg for `emissions`,
                and else in the account's own unit.
            suffix: Tells apart several entries of one kind; by default there is none.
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
        """Book the cost of a flow's energy: price × flow × the step's length.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            kind: The kind of cost in the breakdown, such as `operation`.
            price: A number or a labelled array, in currency per unit of energy. A negative price is revenue, and zero
                books nothing.
            flow: A variable or an expression, in the study's power unit.
        """
        if not is_zero(price):
            self.book(owner, "cost", kind, flow * self.energy(price))

    def emit(self, owner: Owner, factors: Mapping[str, Any], flow: Any) -> None:
        """Book the emissions of a flow's energy: emission factor × flow × the step's length.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            factors: By pollutant, the kg for each unit of energy, as a number or a labelled array.
            flow: A variable or an expression, in the study's power unit. A negative flow earns a credit.
        """
        for pollutant, factor in factors.items():
            if not is_zero(factor):
                self.book(owner, "emissions", pollutant, flow * self.energy(factor))

    def constant(self, value: Any) -> Any:
        """Turn data into a linear expression without variables, as `use`, `book` and `record` need.

        Args:
            value: A number or a labelled array.

        Returns:
            The expression, on the same dimensions.
        """
        data = xr.DataArray(value)
        expression = summed(self.linopy, [data])
        return linopy.LinearExpression.from_constant(self.linopy, data) if expression is None else expression

    def step_is(self, position: int) -> xr.DataArray:
        """Mark one of the modelled time steps, as for the `where` of `require`.

        Args:
            position: The step's number from 0, within each period if there are periods; -1 is the last.

        Returns:
            A labelled boolean array that is true only in that step.
        """
        return self.timeline.along(np.arange(self.timeline.steps) == position % self.timeline.steps)


def name_clash(label: str) -> StudyError:
    return StudyError(
        f"The results would have two quantities called {quoted(label)}. "
        "Rename the component, carrier, group, series or pollutant that this name is made of."
    )


def _may_replace(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> bool:
    """An owner may record its own quantity again, but never put it in the place of another flow or account."""
    identity = ("component", "carrier", "sign", "account", "kind")
    compared = [key for key in identity if key in earlier and (key in later or key == "account")]
    return all(later.get(key) == earlier[key] for key in compared)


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
