"""A component's capacity: what is built and what is closed in each year, what that costs, and what then stands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from mohub.modelling.arithmetic import annuity, indexed, is_expression, is_zero, scaled_limit
from mohub.modelling.commitment import Commitment, Switch
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import BUILD, Owner, Unit
from mohub.schema import Amount, Name, NonNegative, Positive, Problems, Quantity, Section, Share, Year, key


class Size(Section):
    """Capacity expansion (sizing): capacity that the optimiser may build on top of what exists.

    Its capital expenditure is annualised, and a horizon pays its share of the yearly cost. Sizes are in the unit of the
    key that they add to.
    """

    max: NonNegative = key(
        ..., "The largest capacity that can be added; on a pathway, the most added capacity that works in any one year."
    )
    min: NonNegative = key(
        0.0, "The smallest capacity that is added, if any is. With `min` equal to `max` it is a build-or-not decision."
    )
    module: Positive = key(
        None, "The unit size: capacity is added only in integer multiples of it. By default it is continuous."
    )
    capital_cost: NonNegative = key(
        0.0, "The specific capital expenditure (CAPEX), in currency for each unit of capacity that is added."
    )
    fixed_cost: NonNegative = key(
        0.0, "The fixed capital expenditure, in currency, which is due once if any capacity is added."
    )
    grant: Amount = key(
        0.0,
        "An investment subsidy: a share of both capital costs, or currency for each unit added. Replacements get none.",
    )
    lifetime: Positive = key(20.0, "The economic lifetime, in years, over which the capital expenditure is annualised.")
    discount_rate: Annotated[Any, Quantity(0, 1)] = key(
        None,
        "The real discount rate (cost of capital) of this investment, as a fraction per year; by default the study's.",
    )
    upkeep: NonNegative = key(
        0.0, "The fixed operation and maintenance (O&M) cost, in currency for each unit added and each year."
    )
    embodied: dict[Name, NonNegative] = key(
        {}, "Embodied emissions: pollutant → kg for each unit added, spread over the lifetime."
    )
    chosen: NonNegative = key(
        None,
        "Fix the added capacity at this value, to evaluate a given design; on a pathway, build so that this much "
        "works.",
    )

    def structural_keys(self) -> set[str]:
        return set(Size.model_fields)

    def problems(self) -> Problems:
        if self.min > self.max:
            yield "min", f"is {self.min:g}, above 'max' ({self.max:g})."
        if self.grant.fraction > 1 if isinstance(self.grant, Share) else self.grant > self.capital_cost:
            yield "grant", f"is more than 'capital_cost' ({self.capital_cost:g})."

    @property
    def is_all_or_nothing(self) -> bool:
        return bool(self.min == self.max)

    @property
    def grants(self) -> tuple[float, float]:
        """For each unit added, and once if any is."""
        if isinstance(self.grant, Share):
            return self.grant.fraction * self.capital_cost, self.grant.fraction * self.fixed_cost
        return self.grant, 0.0


class Existing(Section):
    """The capacity that is there already. What a `size` adds stays when that is closed."""

    upkeep: NonNegative = key(
        0.0,
        "The fixed operation and maintenance (O&M) cost of the existing plant, in currency for each year in which it "
        "is open.",
    )
    may_close: bool = key(True, "Let the plan decommission the existing plant for good, to save its `upkeep`.")
    retires: Year = key(None, "On a pathway: the retirement year, which is the first without the existing plant.")

    def structural_keys(self) -> set[str]:
        return set(Existing.model_fields)

    @property
    def is_closable(self) -> bool:
        return self.may_close and self.upkeep > 0


def decision(
    model: HubModel, owner: Owner, name: str, lower: Any, upper: Any, integer: bool = False, **over: int
) -> Any:
    """A design variable, which on a pathway has an entry for each listed year."""
    over = ({BUILD: len(model.years.listed)} if model.years.is_pathway else {}) | over
    return model.variable(owner, name, lower, upper, stage="design", integer=integer, over=over)


def by_year(model: HubModel, values: Any) -> Any:
    """Data for each listed year, as a `decision` has them."""
    values = np.asarray(values, dtype=float)
    return indexed(values, BUILD) if model.years.is_pathway else float(values[0])


def _sum(model: HubModel, decisions: Any, factors: Any) -> Any:
    weighted = decisions * by_year(model, factors)
    return weighted.sum(BUILD) if model.years.is_pathway else weighted


def this_year(model: HubModel, decisions: Any) -> Any:
    return decisions.isel({BUILD: model.years.now}, drop=True) if model.years.is_pathway else decisions


def _for_operation(model: HubModel, owner: Owner, name: str, decided: Any, most: float) -> Any:
    """On a pathway, operation sees one variable for what stands, whichever year's decisions that is made of."""
    if not model.years.is_pathway:
        return decided
    standing = model.variable(owner, name, 0, most, stage="design")
    model.require(owner, name, standing - decided == 0)
    model.designs.remove(standing.name)
    model.standing.add(standing.name)
    return standing


def _settled_builds(model: HubModel, label: str, keys: Sequence[Size], working: Any) -> Any:
    """What is built in each listed year, or None if that is left to the optimiser."""
    if label in model.years.design:
        return np.array(model.years.design[label], dtype=float)
    if any(size.chosen is None for size in keys):
        return None
    built = np.zeros(len(keys))
    for year, size in enumerate(keys):
        built[year] = max(size.chosen - working[year] @ built, 0)
    return built


def add_size(model: HubModel, owner: Owner, size: Size, name: str) -> Any:
    """The added capacity that works: a variable, or a number if it is settled.

    It is the sum of what was built in each listed year b with b ≤ now < b + lifetime, and at most `size.max`.
    """
    years = model.years
    keys = years.keys_by_year(owner.name, name, size)
    working = years.working([each.lifetime for each in keys])
    settled = _settled_builds(model, f"{owner.name}.{name}_added", keys, working)
    low, high = (np.zeros(len(keys)), [each.max for each in keys]) if settled is None else (settled, settled)
    added = decision(model, owner, f"{name}_added", by_year(model, low), by_year(model, high))
    built = _in_steps(model, owner, name, keys, added) if settled is None else by_year(model, settled > 0)
    standing = model.sizes[owner.name, name] = _sum(model, added, working[years.now])
    _pay_for(model, owner, name, keys, added, built, working)
    if settled is not None:
        return float(working[years.now] @ settled)
    if years.is_pathway:
        model.require(owner, f"{name}_most", standing <= size.max)
    return _for_operation(model, owner, f"{name}_standing", standing if years.is_pathway else added, size.max)


def _in_steps(model: HubModel, owner: Owner, name: str, keys: Sequence[Size], added: Any) -> Any:
    """Modules and least sizes. Returns whether anything is built, or zero if nothing depends on that."""
    if all(size.module for size in keys):
        most = by_year(model, [size.max / size.module + 1e-9 for size in keys])
        modules = decision(model, owner, f"{name}_modules", 0, most, integer=True)
        model.require(owner, f"{name}_in_modules", added - modules * by_year(model, [s.module for s in keys]) == 0)
    if not any(size.min or size.fixed_cost for size in keys):
        return 0.0
    built = decision(model, owner, f"{name}_built", 0, 1, integer=True)
    model.require(owner, f"{name}_if_built", added - built * by_year(model, [size.max for size in keys]) <= 0)
    model.require(owner, f"{name}_least", added - built * by_year(model, [size.min for size in keys]) >= 0)
    return built


def _pay_for(
    model: HubModel, owner: Owner, name: str, keys: Sequence[Size], added: Any, built: Any, working: Any
) -> None:
    """Each build pays the annuity of its own year's capital cost while it works.

    A grant is given once, so it is spread over all the years that the build stands for, and at least its lifetime.
    """
    years, share = model.years, model.timeline.years
    size, works, is_now = keys[years.now], working[years.now], np.arange(len(keys)) == years.now
    rates = [model.discount_rate if each.discount_rate is None else each.discount_rate for each in keys]
    lifetimes = np.array([each.lifetime for each in keys])
    prices = np.array([(each.capital_cost, each.fixed_cost) for each in keys])
    grants = np.array([each.grants for each in keys])

    def money(table: Any, factors: Any) -> Any:
        per_unit, once = table.T * factors
        if is_expression(built):
            return _sum(model, added, per_unit) + _sum(model, built, once)
        return _sum(model, added, per_unit) + float(np.sum(built * by_year(model, once)))

    model.record(owner, f"{name}_investment", money(prices - grants, is_now), "money", investment=1)
    model.book(owner, "cost", "capital", money(prices, works * share * list(map(annuity, rates, lifetimes))))
    if grants.any():
        spread = np.maximum(lifetimes, years.spans @ working)
        model.record(owner, f"{name}_grant", money(grants, is_now), "money")
        model.book(owner, "cost", "grant", money(grants, works * -share * list(map(annuity, rates, spread))))
    if not is_zero(size.upkeep):
        model.book(owner, "cost", "upkeep", _sum(model, added, works * size.upkeep * share))
    for pollutant in dict.fromkeys(pollutant for each in keys for pollutant in each.embodied):
        yearly = np.array([each.embodied.get(pollutant, 0.0) for each in keys]) / lifetimes
        model.book(owner, "emissions", pollutant, _sum(model, added, works * yearly * share), "_embodied")


def add_opening(model: HubModel, owner: Owner, may_close: bool, retires: int | None = None) -> Any:
    """Whether existing plant is open: a variable, or a number if that is settled. Once closed, it stays so."""
    years = model.years
    lasts = np.less(years.listed, retires or np.inf)
    settled = years.design.get(f"{owner.name}.open", None if may_close else lasts)
    if settled is not None:
        model.record(owner, "open", model.constant(float(settled[years.now])), "1", opening=1)
        return float(settled[years.now])
    is_open = decision(model, owner, "open", 0, by_year(model, lasts), integer=True)
    if len(years.listed) > 1:
        reopening = is_open - is_open.roll({BUILD: 1})
        model.require(owner, "stays_closed", reopening <= 0, indexed(np.arange(len(lasts)) > 0, BUILD))
    model.record(owner, "open", this_year(model, is_open) * 1, "1", opening=1)
    return _for_operation(model, owner, "still_open", this_year(model, is_open), 1)


def pay_while_open(model: HubModel, owner: Owner, kind: str, yearly: float) -> None:
    """Book a yearly cost that ends once `add_opening` has closed the owner."""
    if yearly:
        model.book(owner, "cost", kind, model[f"{owner.name}.open"] * (yearly * model.timeline.years))


@dataclass(frozen=True)
class Rating:
    """A capacity: `existing` plus what is `added`, which is at most `room`; all of it times `factor`.

    Existing plant that may be closed counts among what is added, times `is_open`. With `is_one_unit`, what is added
    is zero or all of the room.
    """

    model: HubModel
    owner: Unit
    existing: Any
    added: Any = None
    room: Any = 0.0
    factor: Any = 1.0
    name: str = "size"
    is_open: Any = 1.0
    is_one_unit: bool = False
    is_off_unless_there: bool = False

    @classmethod
    def of(
        cls, model: HubModel, owner: Unit, existing: Any, size: Size | None, unit: str, name: str = "size"
    ) -> Rating:
        is_open, keys = 1.0, getattr(owner, "existing", None)
        if name == "size" and isinstance(keys, Existing):
            may_close = any(each.is_closable for each in model.years.keys_by_year(owner.name, "existing", keys))
            is_open = add_opening(model, owner, may_close, keys.retires)
            pay_while_open(model, owner, "upkeep", keys.upkeep)
        unstated = np.inf if size is None else 0.0
        rating = cls(model, owner, 0.0, name=name, is_open=is_open).beside(unstated if existing is None else existing)
        if size is None:
            return rating
        added = add_size(model, owner, size, name)
        stands = model.sizes[owner.name, name] + rating.existing
        if rating.added is not None:
            stands = stands + model[f"{owner.name}.open"] * rating.room
        model.record(owner, name, stands, unit, design=1)
        built = this_year(model, model.linopy.variables[f"{owner.name}.{name}_added"])
        model.record(owner, f"{name}_built", built, unit, built=1)
        if not is_expression(added):
            return replace(rating, existing=rating.existing + added)
        yearly = model.years.keys_by_year(owner.name, name, size)
        all_or_nothing = all(each.is_all_or_nothing and each.max == size.max for each in yearly)
        is_one_unit = all_or_nothing and rating.added is None and is_zero(rating.existing)
        if rating.added is not None:
            added = added + rating.added
        return replace(rating, added=added, room=rating.room + size.max, is_one_unit=is_one_unit)

    def beside(self, existing: Any, name: str | None = None) -> Rating:
        """Another capacity of the same existing plant, which is closed with it."""
        other = Rating(self.model, self.owner, 0.0, name=name or self.name, is_open=self.is_open)
        if is_expression(self.is_open):
            return replace(other, added=self.is_open * existing, room=existing, is_one_unit=isinstance(existing, float))
        return replace(other, existing=existing if self.is_open else 0.0)

    def switched_by(self, switch: Switch, rules: Commitment) -> Rating:
        """The rating of a unit with this switch, after rows that keep its relaxation close to its true operation.

        One whole unit is off unless it stands, which makes each product with a switch a plain multiple of that.
        """
        model, owner = self.model, self.owner
        if self.added is None or not np.any(self.room):
            return self
        if self.is_one_unit and not rules.forces_running:
            model.require(owner, "off_unless_there", switch.on * self.room - self.added <= 0)
            return replace(self, is_off_unless_there=True)
        if rules.pays_for_starts:
            running = self._added_while(switch.on)
            rise, applies = model.time.change(running, None, name=running.name, keys=())
            model.require(owner, "start_for_rise", rise - switch.start * self.room <= 0, applies)
        return self

    def split_over(self, name: str, choices: Any, dim: str, on: Any) -> None:
        """Where exactly one of some choices is taken while a unit is on, each has the whole added size or none."""
        if self.added is not None and not self.is_off_unless_there:
            self.model.require(self.owner, name, self._added_while(choices).sum(dim) - self._added_while(on) == 0)

    def scaled(self, factor: Any) -> Rating:
        return replace(self, factor=self.factor * factor)

    def largest(self, amount: Any = Share(1.0)) -> Any:  # noqa: B008
        """An amount, or a share of the largest possible rating."""
        if not isinstance(amount, Share):
            return amount
        return scaled_limit(self.existing + self.room, self.factor * amount.fraction)

    def value(self, amount: Any = Share(1.0)) -> Any:  # noqa: B008
        if self.added is None or not isinstance(amount, Share):
            return self.largest(amount)
        return (self.added + self.existing) * (self.factor * amount.fraction)

    def cap(self, name: str, variable: Any) -> None:
        """A row that keeps a variable within a rating that is a decision. A plain one is its bound already."""
        if self.added is not None:
            self.model.require(self.owner, name, variable - self.value() <= 0)

    def times(self, amount: Any, switch: Any) -> Any:
        """An amount, or a share of the rating, times a variable that is zero or one."""
        if self.added is None or self.is_off_unless_there or not isinstance(amount, Share):
            return switch * self.largest(amount)
        return (switch * self.existing + self._added_while(switch)) * (self.factor * amount.fraction)

    def _added_while(self, switch: Any) -> Any:
        """The product of the added size and a switch, which is exact wherever the switch is 0 or 1 (McCormick)."""
        model, owner = self.model, self.owner
        name = f"{self.name}_added_while_{switch.name}".replace(f"{owner.name}.", "")
        if f"{owner.name}.{name}" in model.linopy.variables:
            return model.linopy.variables[f"{owner.name}.{name}"]
        over = {dim: size for dim, size in switch.sizes.items() if dim not in ("scenario", "period", "time")}
        product = model.variable(owner, name, 0, self.room, over=over)
        model.require(owner, f"{name}_size", product - self.added <= 0)
        model.require(owner, f"{name}_off", product - switch * self.room <= 0)
        model.require(owner, f"{name}_on", product - self.added - switch * self.room >= -self.room)
        return product
