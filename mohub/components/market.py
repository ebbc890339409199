"""Buying and selling a carrier."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from mohub.components.base import FuelFactors, register_component
from mohub.components.day_ahead import Bids, Imbalance, PriceRanges, PriceRisk
from mohub.components.tariff import Tariff, on_real_steps
from mohub.errors import Key
from mohub.modelling.arithmetic import gathered, indexed, is_zero, scaled_limit, times
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Stage
from mohub.modelling.sizes import Rating, Size, add_opening, pay_while_open
from mohub.schema import (
    Carrier,
    Factors,
    Limit,
    NonNegative,
    Problems,
    Quantity,
    Total,
    Value,
    key,
)
from mohub.series.timeline import Array, Timeline
from mohub.verification.markets import audit_tariff, audit_trades
from mohub.verification.plants import audit_opening, audit_size
from mohub.verification.sheet import AuditSheet, share_of


@register_component("market")
class Market(Tariff):
    """A grid connection or a supplier, where a carrier is bought (imported) and sold (exported).

    Prices, limits and emissions apply at the meter. It never imports and exports in one step.
    """

    carrier: Carrier = key(..., "The energy carrier that is bought and sold.")
    price: Value = key(0.0, "The import price, in currency per unit of energy.")
    max_import: Limit = key(
        None, "The import limit (connection capacity), in the study's power unit. By default there is no limit."
    )
    export_price: Value = key(0.0, "The export price (feed-in tariff), in currency per unit of energy.")
    max_export: Limit = key(
        0.0, "The export limit, in the study's power unit. By default nothing is exported, and `.inf` sets no limit."
    )
    efficiency: Annotated[Any, Quantity(0, 1, above_low=True, series=True)] = key(
        1.0, "The efficiency between the meter and the hub, such as a transformer's, in both directions."
    )
    emissions: Factors = key({}, "Emission factors: pollutant → kg for each unit of energy that is imported.")
    export_credit: bool = key(False, "Credit exports with avoided emissions, at the same emission factors as imports.")
    day_ahead: bool = key(
        False, "Trade in a day-ahead market: the trades are first-stage decisions, fixed before the scenario is known."
    )
    bids: Bids | None = key(
        None,
        "With `day_ahead`: submit bid curves, so that the traded quantity follows the price. `{}` takes the defaults.",
    )
    imbalance: Imbalance | None = key(
        None,
        "With `day_ahead`: let the metered flow differ from the trades, and settle the difference at imbalance prices.",
    )
    price_risk: PriceRisk | None = key(
        None, "Hedge against adverse prices by robust optimisation with a budget of uncertainty."
    )
    total: Total | None = key(
        None, "Limits on the energy that is imported over a stretch of time, in the study's energy unit."
    )
    export_total: Total | None = key(
        None, "Limits on the energy that is exported over a stretch of time, in the study's energy unit."
    )
    fixed_fee: NonNegative = key(0.0, "The standing (fixed) charge of the connection, in currency per year.")
    may_close: bool = key(False, "Let the plan give the connection up for good, which ends `fixed_fee`.")
    size: Size | None = key(
        None,
        "Let the optimiser add connection capacity to `max_import`, which then defaults to 0, in the study's power "
        "unit.",
    )

    def problems(self) -> Problems:
        if self.size and not isinstance(self.max_import or 0.0, float):
            yield "max_import", "must be one number if the connection is sized."
        if self.net_metering and not self.exports:
            yield "net_metering", "needs 'max_export'; '.inf' sets no limit."
        for name in (name for name in ("bids", "imbalance") if getattr(self, name)):
            if not self.day_ahead:
                yield name, "needs 'day_ahead: true'."
            elif (self.max_import is None and not self.size) or np.inf in (self.max_import, self.max_export):
                yield name, "needs a finite 'max_import' and 'max_export', which limit the trades."
            elif self.net_metering:
                yield name, "cannot be combined with 'net_metering'."
        yield from super().problems()

    @property
    def trades_apart(self) -> bool:
        """Whether what is traded has quantities of its own, beside those of the meter."""
        return bool(self.bids or self.imbalance)

    @property
    def exports(self) -> bool:
        """Whether it may export at all, as `max_export` is not zero."""
        return not is_zero(self.max_export)

    def fuel_factors(self) -> Iterator[FuelFactors]:
        if self.supplies():
            yield FuelFactors(self.carrier, self.emissions, burns=False)

    def supplies(self) -> list[str]:
        return [self.carrier]

    def structural_keys(self) -> set[str]:
        return {"price_risk", "peak_charge", "demand_charges", "fixed_fee", "bids", "imported_so_far"}

    def closing_key(self) -> Key | None:
        return ("may_close",) if self.may_close else None

    def calendar_keys(self) -> Iterator[Key]:
        charges: dict[Key, Any] = {("demand_charges", name): charge for name, charge in self.demand_charges.items()}
        charges["peak_charge",] = self.peak_charge
        yield from ((*at, name) for at, c in charges.items() for name in ("days", "months") if c and getattr(c, name))

    def can_take_turns(self) -> bool:
        return not self.day_ahead

    def is_supply_point(self) -> bool:
        return True

    def fit_to_scenarios(self, timeline: Timeline, probabilities: Array) -> PriceRanges | None:
        if self.bids is None:
            return None
        return self.bids.ranges(on_real_steps(timeline, self.price, len(probabilities)), probabilities)

    def known_on_the_day(self) -> Iterator[Key]:
        if self.day_ahead:
            yield from [("price",), ("export_price",)]

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        bought, sold = self._traded
        if self.day_ahead and not self.bids:
            yield bought, "buy", ("price",)
            if self.exports:
                yield sold, "sell", ("export_price",)

    @property
    def _traded(self) -> tuple[str, str]:
        """What the results call the quantities that are bought and sold at the market's prices."""
        return ("bought_ahead", "sold_ahead") if self.trades_apart else ("import", "export")

    def build(self, model: HubModel) -> None:
        """The carrier gets import × efficiency, and gives export / efficiency."""
        stage: Stage = "ahead" if self.day_ahead and not self.trades_apart else "recourse"
        # A trade that was agreed ahead is neither delivered nor paid for during a forced outage.
        available = self.planned(model.timeline) if self.day_ahead else self.available(model.timeline)
        rating = Rating.of(model, self, self.max_import, self.size, "power").scaled(available)
        most, most_out = rating.largest(), scaled_limit(self.max_export, available)
        if self.total and self.total.max is not None:
            # A stretch is made of whole steps, and gets the limit's share for them. One step may take all of that.
            per = self.total.per
            share = model.timeline.whole_steps(per) * model.hours / per if per else 1.0
            most = np.minimum(most, self.total.max * share / model.hours)
        buying = model.variable(self, "buying", 0, most, stage=stage)
        rating.cap("connection", buying)
        imported, exported, selling = buying * self.working, None, None
        model.record(self, "import", imported, "power")
        delivered = times(imported, self.efficiency)
        model.supply(self, "delivered", self.carrier, delivered, buying.upper * self.efficiency, "import")
        model.emit(self, self.emissions, imported)
        if self.total:
            key = f"components.{self.name}.total"
            model.time.limit_sum(self, "import_total", imported * model.hours, self.total, key=key)
        model.activity[self.name].append(buying)
        if self.exports:
            selling = model.variable(self, "selling", 0, most_out, stage=stage)
            self._export(model, imported, exported := selling * self.working, selling.upper)
        else:
            model.record(self, "export", imported * 0, "power")

        bought, sold = imported, exported
        if self.trades_apart:
            metered = imported if exported is None else imported - exported
            bought, sold = self._add_trades(model, rating, most_out, metered)
        self._pay_for_trades(model, bought, sold if self.exports else None)
        self.bill_peaks(model, imported)
        is_open = add_opening(model, self, may_close=True) if self.may_close else 1.0
        if self.may_close:
            pay_while_open(model, self, "fee", self.fixed_fee)
        elif not is_zero(self.fixed_fee):
            model.book(self, "cost", "fee", model.constant(self.fixed_fee * model.timeline.years))
        if self.may_close and self.trades_apart:
            model.require(self, "trades_while_open", bought + sold - is_open * (rating.largest() + most_out) <= 0)
        if self.exports or self.tiers or self.may_close:
            model.last_steps.append(lambda: self._within_reach(model, buying, selling, is_open))

    def _export(self, model: HubModel, imported: Any, exported: Any, most: Any) -> None:
        model.record(self, "export", exported, "power")
        model.use(self, "taken", self.carrier, exported / self.efficiency, most / self.efficiency, "export")
        if self.export_credit:
            model.emit(self, self.emissions, -exported)
        if self.export_total:
            model.time.limit_sum(self, "export_total", exported * model.hours, self.export_total)
        if self.net_metering:
            self.bill_net_metering(model, imported, exported, most, self.price - self.export_price)

    def _add_trades(self, model: HubModel, connection: Rating, most_out: Any, metered: Any) -> tuple[Any, Any]:
        """metered import − export = bought − sold + short − long. Returns what is bought and what is sold ahead.

        bought − sold is the agreed quantity, or with bids that of the range in which the scenario's price lies.
        """
        most_in = connection.largest()
        over = {}
        if self.bids:
            ranges: PriceRanges = self._fitted
            count = ranges.limits.shape[1] + 1
            dim = f"range_of_{count}"
            between = f"limit_of_{count - 1}"
            over = {dim: count}
        agreed = model.variable(self, "agreed", -most_out, most_in, stage="ahead", over=over)
        connection.cap("agreed_connection", agreed)
        if self.bids:
            limits, may_change = (model.timeline.cut(table, between) for table in (ranges.limits, ranges.may_change))
            cheaper = indexed(np.arange(limits.sizes[between]), between)
            rise = gathered(agreed, dim, cheaper + 1) - gathered(agreed, dim, cheaper)
            model.require(self, "bids_fall", rise <= 0, may_change)
            model.require(self, "bids_stay", rise == 0, ~may_change)
            model.record(self, "bid_quantity", agreed, "power", signed=1)
            unit = f"{model.units.currency}/{model.units.energy}"
            model.record(self, "bid_price", model.constant(limits), unit, signed=1)
            reached = (limits < self.price).sum(between)
            agreed = (agreed * (reached == indexed(np.arange(count), dim)).astype(float)).sum(dim)
        cleared = times(agreed, self.working)

        bought = model.variable(self, "bought_ahead", 0, most_in, unit="power")
        sold = model.variable(self, "sold_ahead", 0, most_out, unit="power")
        model.require(self, "cleared", bought - sold - cleared == 0)
        if not is_zero(self.max_export):
            model.exclusive.append((bought, sold))
        if self.imbalance is None:
            model.require(self, "delivered", metered - cleared == 0)
            return bought, sold
        short, long = (model.variable(self, name, 0, most_in + most_out, unit="power") for name in ("short", "long"))
        model.require(self, "imbalance", metered - cleared - short + long == 0)
        model.exclusive.append((short, long))
        buy_price, sell_price = self.imbalance.prices(self.price)
        model.book(self, "cost", "imbalance", short * model.energy(buy_price) - long * model.energy(sell_price))
        return bought, sold

    def _pay_for_trades(self, model: HubModel, bought: Any, sold: Any) -> None:
        model.pay(self, "import", self.price, bought)
        if sold is not None:
            model.pay(self, "export", -self.export_price, sold)
        if risk := self.price_risk:
            exposure, key = bought * risk.swing(self.price), f"components.{self.name}.price_risk"
            exposure = exposure if sold is None else exposure + sold * risk.swing(self.export_price)
            model.book(self, "cost", "price_risk", model.time.worst_hours(self, "risk", exposure, risk.budget, key=key))

    def _within_reach(self, model: HubModel, buying: Any, selling: Any, is_open: Any) -> None:
        """The rules that need a finite limit on the trades."""
        trades = {"import": buying} | ({} if selling is None else {"export": selling})
        limits = [self._finite_limit(model, name, trade) for name, trade in trades.items()]
        for (name, trade), limit in zip(trades.items(), limits) if self.may_close else ():
            model.require(self, f"{name}_while_open", trade - is_open * limit <= 0)
        if self.tiers:
            self.bill_tiers(model, buying * self.working, limits[0])
        if selling is not None:
            self._one_direction(model, buying, selling, limits)

    def _finite_limit(self, model: HubModel, name: str, trade: Any) -> Any:
        """An infinite limit is replaced by the most that the rest of the hub could take, or give."""
        if np.isfinite(trade.upper).all():
            return trade.upper
        sign, factor = (-1, 1 / self.efficiency) if name == "import" else (1, self.efficiency)
        others = [flow for flow in model.flows[self.place(self.carrier)] if flow.owner != self.name]
        opposite = [flow for flow in others if flow.sign == sign or flow.role == "network"]  # Those go both ways.
        reach = sum(_bounded(flow, model) for flow in opposite) * factor
        if any(flow.role in ("conversion", "network") and np.isinf(flow.most).any() for flow in opposite):
            model.records[f"{self.name}.{name}"].attributes["unbounded_at"] = 0.999 * float(np.min(reach))
        return xr.where(np.isfinite(trade.upper), trade.upper, reach)

    def _one_direction(self, model: HubModel, buying: Any, selling: Any, limits: list[Any]) -> None:
        if "scenario" not in buying.dims:
            buys = model.variable(self, "buys", 0, 1, stage="ahead", integer=True)
            model.require(self, "import_only", buying - buys * limits[0] <= 0)
            model.require(self, "export_only", selling + buys * limits[1] <= limits[1])
        else:
            for variable, limit in zip((buying, selling), limits):
                variable.update(upper=limit.transpose(*variable.dims))
            model.exclusive.append((buying, selling))

    def billed(self, results: xr.Dataset, timeline: Timeline) -> Iterator[tuple[str, Array]]:
        real = partial(self._on_real_steps, results, timeline)
        bought, sold = map(real, self._traded)
        is_open = float(results[f"{self.name}.open"].max()) if self.may_close else 1.0
        yield "import", bought * real(self.price) * timeline.hours
        yield from self.charges(timeline, real("import"), real("export"), real(self.price - self.export_price))
        yield "export", -sold * real(self.export_price) * timeline.hours
        if self.imbalance:
            buy_price, sell_price = map(real, self.imbalance.prices(self.price))
            yield "imbalance", (real("short") * buy_price - real("long") * sell_price) * timeline.hours
        yield "fee", np.full(bought.shape, self.fixed_fee * is_open * timeline.years / bought.shape[1])

    def _on_real_steps(self, results: xr.Dataset, timeline: Timeline, given: Any) -> Array:
        """A value, or the quantity of this name."""
        values = results[f"{self.name}.{given}"] if isinstance(given, str) else given
        return on_real_steps(timeline, values, results.sizes["scenario"])

    def finish(self, results: xr.Dataset, timeline: Timeline) -> None:
        """Work out the demand charges, tiers, net metering and price risk from the trades.

        Their variables are tight only where cost has weight in the objective.
        """

        def restate(kind: str, amounts: Array) -> None:
            entry = results[f"{self.name}.cost.{kind}"]
            due = xr.Variable("scenario", amounts).set_dims(entry.sizes).transpose(*entry.dims)
            results[entry.name] = entry.copy(data=due.values.copy())

        if not (self.has_tariff() or self.price_risk):
            return
        real = partial(self._on_real_steps, results, timeline)
        gain = real(self.price - self.export_price)
        for kind, amounts in self.charges(timeline, real("import"), real("export"), gain):
            restate(kind, amounts.sum(axis=1))
        if risk := self.price_risk:
            hours = (risk.budget - np.arange(timeline.real_positions.size) * timeline.hours).clip(0, timeline.hours)
            bought, sold = map(real, self._traded)
            swing = bought * real(risk.swing(self.price)) + sold * real(risk.swing(self.export_price))
            restate("price_risk", -np.sort(-swing) @ hours)

    def audit_plan(self, sheet: AuditSheet) -> None:
        bought, sold = imported, exported = sheet.get(self, "import"), sheet.get(self, "export")
        (planned, available), efficiency = self.audited_offer(sheet), sheet.data(self.efficiency)
        is_open = audit_opening(sheet, self, may_close=True) if self.may_close else 1.0
        limits = audit_size(sheet, self, self.size, self.max_import), sheet.data(self.max_export)
        sheet.at_most(self.name, "the import limit", imported, share_of(limits[0], available * is_open))
        sheet.at_most(self.name, "the export limit", exported, share_of(limits[1], available * is_open))
        sheet.at_most(self.name, "one direction at a time", np.minimum(imported, exported), 0)
        if self.trades_apart:
            bought, sold = audit_trades(sheet, self, imported - exported, (limits[0] * planned, limits[1] * planned))
            sheet.at_most(self.name, "no trade once it is closed", (bought + sold) * (1 - is_open), 0)
        for flow in (imported, exported) if self.day_ahead and not self.trades_apart else ():
            agreed = flow.max(axis=0, keepdims=True) * sheet.data(self.working)
            sheet.equal(self.name, "the same trades in every scenario", flow, agreed)
        sheet.within_total(self.name, "the total", self.total, imported * sheet.hours)
        sheet.within_total(self.name, "the total of exports", self.export_total, exported * sheet.hours)
        sheet.supply(self, "delivered", self.carrier, imported * efficiency)
        if self.exports:
            sheet.use(self, "taken", self.carrier, exported / efficiency, "neither")
        sheet.pay(self, "import", self.price, bought)
        sheet.pay(self, "export", self.export_price, -sold)
        sheet.emit(self, self.emissions, imported - exported * self.export_credit)
        sheet.book_once(self, "cost", "fee", self.fixed_fee * is_open * sheet.years)
        sheet.active[self.name] = imported
        if risk := self.price_risk:
            worth = np.abs(sheet.data(self.price)) * bought + np.abs(sheet.data(self.export_price)) * sold
            swing = worth * sheet.data(risk.deviation) if risk.band is None else (bought + sold) * sheet.data(risk.band)
            counted = np.clip(risk.budget / sheet.hours - np.argsort(np.argsort(-swing)), 0, 1)
            sheet.book_once(self, "cost", "price_risk", (swing * counted).sum(axis=1, keepdims=True) * sheet.hours)
        audit_tariff(sheet, self, imported, exported)


def _bounded(flow: Any, model: HubModel) -> Any:
    """A flow's largest value. Unlimited trade with another market never pays, or the study is unbounded."""
    if flow.role in ("import", "export"):
        return xr.where(np.isfinite(flow.most), flow.most, 0.0)
    finite = [np.asarray(f.most)[np.isfinite(np.asarray(f.most))] for flows in model.flows.values() for f in flows]
    return np.minimum(flow.most, 1000 * sum(values.max(initial=0) for values in finite))
