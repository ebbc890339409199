"""The top-level keys of a study, and where they were written."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, PrivateAttr

from mohub.components import TYPES
from mohub.errors import Fault, Key, StudyError, closest, dotted, quoted, suggestion
from mohub.modelling.objectives import BUILT_IN_OBJECTIVES
from mohub.modelling.records import Place
from mohub.networks import NETWORKS, Flexibility
from mohub.networks.sites import placement_problems
from mohub.schema import Carrier, Fraction, Name, NonNegative, Number, OrPlainList, Problems, Quantity, Section, key
from mohub.schema.section import refusal
from mohub.schema.times import Stretch
from mohub.series.spec import Horizon, Series, Units
from mohub.study.catalogues import Offer, where_written
from mohub.study.investment_keys import Economics, Pathway, SharedLimit
from mohub.study.plain_data import full_key
from mohub.study.search_keys import CompromiseKeys, FrontKeys, Periods, Risk, Rolling, SolverKeys
from mohub.study.uncertainty_keys import Uncertainty

FORMAT = 1


class CarrierKeys(Section):
    """An energy carrier, whose energy balance holds in every step: supply equals use."""

    surplus: Literal["allowed", "forbidden"] = key(
        "forbidden", "Whether supply may exceed use, so that the surplus is dumped, as waste heat is."
    )


class Pollutant(Section):
    """A pollutant, such as CO₂. A bare number is its `weight`."""

    weight: NonNegative = key(
        1.0, "The weight of each kg in the objective `emissions`, such as a global warming potential."
    )
    price: Number = key(0.0, "The emission price (carbon price or tax), in currency per kg, which adds to `cost`.")

    @classmethod
    def expand(cls, data: Any) -> Any:
        return {"weight": data} if isinstance(data, int | float) else data


def _typed(kinds: Mapping[str, type[Section]], data: Any, info: Any) -> Section:
    """A section of the class that its `type` names."""
    if not isinstance(data, Mapping):
        raise ValueError(f"must be a mapping with a 'type', not {quoted(data)}.")
    kind = data.get("type")
    if kind is None:
        written = closest("type", data)
        hint = f"Did you mean it by '{written}'?" if written else suggestion("", kinds)
        raise ValueError(f"needs the key 'type'. {hint}")
    if not isinstance(kind, str) or kind not in kinds:
        raise refusal([(("type",), f"cannot be {quoted(kind)}. {suggestion(kind, kinds)}")])
    return kinds[kind].model_validate(data, context=info.context)


@dataclass(frozen=True)
class Origin:
    """The plain data that a study was made from, where that was written, and the warnings on its tables."""

    data: dict[str, Any] = field(default_factory=dict)
    folder: Path = Path()
    file: str | None = None
    lines: dict[Key, int] = field(default_factory=dict)
    changed: tuple[str, ...] = ()
    catalogues: Mapping[str, Offer] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def locate(self, fault: Fault) -> Fault:
        """Give a fault the file and the line of its key. One in a table also names the key that reads it."""
        fault = where_written(fault, self.catalogues, self.lines)
        known = next((fault.key[:n] for n in range(len(fault.key), 0, -1) if fault.key[:n] in self.lines), None)
        line = self.lines[known] if known else 1 if self.lines else None
        if fault.file is None:
            if self.file and any(f"{dotted(fault.key)}.".startswith(f"{path}.") for path in self.changed):
                fault = replace(fault, message=f"{fault.message} (This value was set from outside the file.)")
            return replace(fault, file=self.file, line=line if self.file else None)
        if not fault.key or fault.file == self.file:
            return fault
        where = f", {self.file}:{line}" if self.file else ""
        return Fault(f"{fault.message} ({dotted(fault.key)}{where})", (), fault.file, fault.line)

    def error(self, *faults: Fault) -> StudyError:
        return StudyError(
            *sorted((self.locate(fault) for fault in faults), key=lambda f: (f.file != self.file, f.line or 0))
        )


class StudyKeys(Section):
    """What the checks that span several sections see of a `Study`, which runs those checks when it is made."""

    format: Annotated[Any, Quantity(1, whole=True)] = key(FORMAT, "The version of the study file format.")
    name: Name = key("Energy hub", "The study's name, which is the report's title.")
    units: Units = key(
        Units.model_construct(), "The study's units of power, energy and currency; kW, kWh and USD by default."
    )
    horizon: Horizon = key(..., "The planning horizon: its start, and the number and length of its time steps.")
    series: dict[Name, Series] = key(
        {}, "Time series, such as loads, prices and weather: name → a list of values, or where they come from."
    )
    carriers: Annotated[dict[Name, CarrierKeys], OrPlainList()] = key(
        ...,
        "The energy carriers, each with its own energy balance: a list of names, or name → its keys. Any names will "
        "do.",
    )
    components: dict[Name, Annotated[Any, PlainValidator(partial(_typed, TYPES))]] = key(
        ..., "The hub's components, such as markets, converters, storages and demands: name → `{type, ...}`."
    )
    networks: dict[Carrier, Annotated[Any, PlainValidator(partial(_typed, NETWORKS))]] = key(
        {}, "Energy networks: carrier → `{type, ...}`, the network that carries it between nodes."
    )
    hubs: dict[Name, dict[Carrier, Name]] = key(
        {}, "Several networked hubs: name → for each carrier, the network node that the hub is connected to."
    )
    flexibility: Flexibility | None = key(
        None, "Keep the hubs' exchanges with the networks near their day-ahead schedules."
    )
    exclusive: tuple[tuple[Name, ...], ...] = key(
        (), "Mutually exclusive components: lists of names, of each of which at most one runs in a step."
    )
    renewable_share: dict[Carrier, Fraction] = key(
        {},
        "The minimum renewable share: carrier → the fraction of its use that imports and other sources must leave to "
        "renewable generators. What vehicles keep counts as use.",
    )
    renewable_share_per: Stretch = key(
        None,
        "The matching period: each stretch of this length must keep `renewable_share` for itself. `1h` is hourly "
        "matching, and by default it is the horizon.",
    )
    pollutants: dict[Name, Pollutant] = key(
        {}, "The pollutants that emission factors name: name → its weight and price. Those not listed have weight 1."
    )
    objectives: tuple[Name, ...] = key(
        ("cost",),
        "The objectives to minimise: any of `cost`, `emissions`, a pollutant, `lost_load`, `investment`, `cvar`, "
        "`flexibility` and those that are registered. Two or more give a Pareto front.",
    )
    limits: dict[Name, Number] = key(
        {},
        "Upper limits (epsilon-constraints), such as an emission cap or a budget: objective → its largest expected "
        "value, in its own unit. A limit on `investment` holds in every future.",
    )
    shared_limits: dict[Name, SharedLimit] = key(
        {}, "Limits that the sizes of several components share, such as a roof's area: name → its keys."
    )
    risk: Risk | None = key(None, "Risk aversion: defines the objective `cvar`, the conditional value at risk (CVaR).")
    discount_rate: Fraction = key(
        0.0, "The real discount rate per year, as a fraction, at which capital expenditure is annualised."
    )
    economics: Economics | None = key(
        None,
        "The investment appraisal against a baseline: net present value (NPV), internal rate of return and payback.",
    )
    pathway: Pathway | None = key(
        None,
        "Multi-year (multi-period) investment planning: the years in which one can build, and what changes between "
        "them.",
    )
    uncertainty: Uncertainty = key(
        Uncertainty.model_construct(),
        "The uncertain inputs and their scenarios, which make the study a two-stage stochastic program.",
    )
    periods: Periods | None = key(
        None, "Time series aggregation: cut the horizon into days or weeks, and size the hub on representative periods."
    )
    rolling: Rolling | None = key(
        None, "Operate the hub by a rolling horizon, window by window, as model predictive control does."
    )
    front: FrontKeys = key(FrontKeys.model_construct(), "How the Pareto front of several objectives is traced.")
    compromise: CompromiseKeys = key(
        CompromiseKeys.model_construct(), "How the compromise solution is chosen from the Pareto front."
    )
    solver: SolverKeys = key(
        SolverKeys.model_construct(),
        "How each optimisation is solved: the method, the optimality gap and the time limit.",
    )
    variants: dict[Name, dict[str, Any]] = key(
        {}, "Named variants of the study for `mohub sweep`: name → its changes, as dotted keys with values."
    )
    _origin: Origin = PrivateAttr(default_factory=Origin)

    @property
    def origin(self) -> Origin:
        """The plain data that the study was made from, with its file, its folder and the line of each key."""
        return self._origin

    @property
    def catalogues(self) -> Mapping[str, Offer]:
        """What the components with a `catalogue` have become. `components` has their units in their place."""
        return self._origin.catalogues

    @property
    def has_cases(self) -> bool:
        """Whether its values differ by year or by future, because it has a `pathway` or `uncertainty.futures`."""
        return bool(self.pathway or self.uncertainty.futures)

    def full_key(self, key: str) -> str:
        """Complete a dotted key, so that `battery.capacity` becomes `components.battery.capacity`."""
        return full_key(key, {*self.components, *self.catalogues}, StudyKeys.model_fields)

    @property
    def carried(self) -> set[str]:
        """The energy balances that a network feeds, each as `carrier@node` or `carrier@hub`."""
        nodes: set[str] = {Place(carrier, node) for carrier, network in self.networks.items() for node in network.nodes}
        return nodes | {Place(carrier, name) for name, connections in self.hubs.items() for carrier in connections}

    @property
    def branches(self) -> list[str]:
        """The names of all networks' branches (lines, pipes and links), each as `carrier.branch`."""
        return [f"{carrier}.{name}" for carrier, network in self.networks.items() for name in network.branches]

    def allows_surplus(self, place: str) -> bool:
        """Whether supply may exceed use in the energy balance of a carrier, or of `carrier@site`."""
        carrier = Place.of(place).carrier
        return carrier in self.carriers and self.carriers[carrier].surplus == "allowed"

    @classmethod
    def expand(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = dict(data)
        if isinstance(carriers := data.get("carriers"), list) and all(isinstance(name, str) for name in carriers):
            data["carriers"] = dict.fromkeys(carriers)
        for section in ("carriers", "pollutants", "variants"):
            if isinstance(data.get(section), Mapping):
                data[section] = {name: {} if keys is None else keys for name, keys in data[section].items()}
        if isinstance(data.get("objectives"), str):
            data["objectives"] = [data["objectives"]]
        if isinstance(data.get("name"), float):
            data["name"] = str(data["name"])
        return data

    def problems(self) -> Problems:
        if not self.components:
            yield "components", "is empty."
        if not self.objectives or len(set(self.objectives)) < len(self.objectives):
            yield "objectives", "must name at least one objective, and each only once."
        for name in self.pollutants.keys() & {*BUILT_IN_OBJECTIVES, "gap"}:
            yield ("pollutants", name), "has the name of an objective. Rename it."
        for number, group in enumerate(self.exclusive):
            at = "exclusive", number
            for name in group:
                if name not in self.components:
                    yield at, f"names {quoted(name)}, which is no component. {suggestion(name, self.components)}"
                elif not self.components[name].can_take_turns():
                    yield at, f"names {quoted(name)}, but demands and day-ahead markets cannot take turns."
        yield from placement_problems(self)
        for name in self.compromise.weights.keys() - set(self.objectives):
            yield ("compromise", "weights", name), f"is not among the objectives. {suggestion(name, self.objectives)}"
