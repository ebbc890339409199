"""Buying and selling a carrier."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import xarray as xr

from mohub.components.base import Equipment, register_component
from mohub.modelling.arithmetic import is_zero, scaled_limit, times
from mohub.modelling.hub_model import HubModel
from mohub.modelling.rating import Rating, Size, at_most
from mohub.modelling.records import Stage
from mohub.schema import Carrier, Factors, Limit, NonNegative, Problems, Quantity, Section, Total, Value, key
from mohub.series.intervals import BillingPeriod, bills
from mohub.series.timeline import Array, Timeline
from mohub.verification.capacities import audit_size
from mohub.verification.sheet import AuditSheet, share_of


class PriceRisk(Section):
    """In each scenario the worst hours move against the hub (Bertsimas and Sim, 2004).

    The premium is part of `cost`.
    """

    deviation: NonNegative = key(..., "By this share of the price.")
    budget: NonNegative = key(..., "In this many hours; fractions are allowed.")


class PeakCharge(Section):
    """A charge on the highest import of each billing period. One that the horizon covers in part pays its share."""

    price: NonNegative = key(..., "For each unit of power.")
    per: BillingPeriod = key("horizon", "The billing period.")


@register_component("market")
class Market(Equipment):
    """Prices, limits and emissions apply at the meter. It never imports and exports in one step."""

    carrier: Carrier = key(..., "What is traded.")
    price: Value = key(0.0, "Paid for imports.")
    max_import: Limit = key(None, "By default there is no limit.")
    export_price: Value = key(0.0, "Earned for exports.")
    max_export: Limit = key(0.0, "`.inf` for no limit.")
    efficiency: Annotated[Any, Quantity(0, 1, above_low=True, series=True)] = key(1.0, "Lost in both directions.")
    emissions: Factors = key({}, "Pollutant → kg for each unit imported.")
    export_credit: bool = key(False, "Exports earn the same emissions back.")
    day_ahead: bool = key(False, "Fix the trades before the scenario is known.")
    price_risk: PriceRisk | None = key(None, "Hedge against price swings.")
    total: Total | None = key(None, "Limits on the energy imported.")
    peak_charge: PeakCharge | None = key(None, "A demand charge.")
    fixed_fee: NonNegative = key(0.0, "For each year.")
    size: Size | None = key(None, "Adds to `max_import`, which then defaults to 0.")

    def problems(self) -> Problems:
        if self.size and not isinstance(self.max_import or 0.0, float):
            yield "max_import", "must be one number if the connection is sized."

    @property
    def exports(self) -> bool:
        return not is_zero(self.max_export)

    def supplies(self) -> list[str]:
        return [self.carrier]

    def structural_keys(self) -> set[str]:
        return {"price_risk", "peak_charge", "fixed_fee"}

    def can_take_turns(self) -> bool:
        return not self.day_ahead

    def is_supply_point(self) -> bool:
        return True

    def build(self, model: HubModel) -> None:
        """The carrier gets import × efficiency, and gives export / efficiency."""
        stage: Stage = "ahead" if self.day_ahead else "recourse"
        # A trade that was agreed ahead is neither delivered nor paid for during a forced outage.
        available = self.planned(model.timeline) if self.day_ahead else self.available(model.timeline)
        rating = Rating.of(model, self, self.max_import, self.size, "power").scaled(available)
        most = rating.largest()
        if self.total and self.total.max is not None:
            # A stretch is made of whole steps, and gets the limit's share for them. One step may take all of that.
            per = self.total.per
            share = model.timeline.whole_steps(per) * model.hours / per if per else 1.0
            most = np.minimum(most, self.total.max * share / model.hours)
        buying = model.variable(self, "buying", 0, most, stage=stage)
        at_most(model, self, "connection", buying, rating.value())
        bought = buying * self.working
        model.record(self, "import", bought, "power")
        model.supply(
            self, "delivered", self.carrier, times(bought, self.efficiency), buying.upper * self.efficiency, "import"
        )
        model.pay(self, "import", self.price, bought)
        model.emit(self, self.emissions, bought)
        if self.total:
            key = f"components.{self.name}.total"
            model.time.limit_sum(self, "import_total", bought * model.hours, self.total, key=key)
        model.activity[self.name].append(buying)
        exposure = bought * abs(self.price) if self.price_risk else None

        if self.exports:
            selling = model.variable(self, "selling", 0, scaled_limit(self.max_export, available), stage=stage)
            sold = selling * self.working
            model.record(self, "export", sold, "power")
            model.use(self, "taken", self.carrier, sold / self.efficiency, selling.upper / self.efficiency, "export")
            model.pay(self, "export", -self.export_price, sold)
            if self.export_credit:
                model.emit(self, self.emissions, -sold)
            model.last_steps.append(lambda: self._one_direction(model, buying, selling))
            exposure = exposure + sold * abs(self.export_price) if self.price_risk else None
        else:
            model.record(self, "export", bought * 0, "power")
        if self.price_risk:
            risk, key = self.price_risk, f"components.{self.name}.price_risk"
            premium = model.time.worst_hours(self, "risk", exposure * risk.deviation, risk.budget, key=key)
            model.book(self, "cost", "price_risk", premium)
        if self.peak_charge:
            peaks = model.time.billed_peaks(self, bought, self.peak_charge.per, name=f"{self.name}.import")
            model.book(self, "cost", "peak", peaks * self.peak_charge.price)
        if not is_zero(self.fixed_fee):
            model.book(self, "cost", "fee", model.constant(self.fixed_fee * model.timeline.years))

    def _one_direction(self, model: HubModel, buying: Any, selling: Any) -> None:
        """An infinite limit is replaced by the most that the rest of the hub could take, or give."""
        others = [flow for flow in model.flows[self.place(self.carrier)] if flow.owner != self.name]
        limits = []
        for variable, sign, factor in ((buying, -1, 1 / self.efficiency), (selling, 1, self.efficiency)):
            limit = variable.upper
            if not np.isfinite(limit).all():
                opposite = [
                    flow for flow in others if flow.sign == sign or flow.role == "network"
                ]  # Those go both ways.
                reach = sum(_bounded(flow, model) for flow in opposite) * factor
                limit = xr.where(np.isfinite(limit), limit, reach)
                if any(flow.role in ("conversion", "network") and np.isinf(flow.most).any() for flow in opposite):
                    name = f"{self.name}.{'import' if sign < 0 else 'export'}"
                    model.records[name].attributes["unbounded_at"] = 0.999 * float(np.min(reach))
            limits.append(limit)
        if self.day_ahead:
            buys = model.variable(self, "buys", 0, 1, stage="ahead", integer=True)
            model.require(self, "import_only", buying - buys * limits[0] <= 0)
            model.require(self, "export_only", selling + buys * limits[1] <= limits[1])
        else:
            for variable, limit in zip((buying, selling), limits):
                variable.update(upper=limit.transpose(*variable.dims))
            model.exclusive.append((buying, selling))

    def finish(self, results: xr.Dataset, timeline: Timeline) -> None:
        """The variables of the peak and the premium are tight only where cost has weight, so the trades decide."""

        def restate(kind: str, rate: xr.DataArray, horizon_total: Callable[[Array], Array]) -> None:
            entry, real = results[f"{self.name}.cost.{kind}"], timeline.unrolled(rate)
            due = xr.Variable(real.dims[:-1], horizon_total(real.values))
            results[entry.name] = entry.copy(data=due.set_dims(entry.sizes).transpose(*entry.dims).values.copy())

        bought, sold = results[f"{self.name}.import"], results[f"{self.name}.export"]
        if charge := self.peak_charge:
            billing, real = bills(timeline.horizon, charge.per), timeline.real_positions
            restate("peak", bought, lambda power: billing.peaks(power, real) @ billing.shares * charge.price)
        if risk := self.price_risk:
            hours = (risk.budget - np.arange(timeline.real_positions.size) * timeline.hours).clip(0, timeline.hours)
            swing = (bought * abs(self.price) + sold * abs(self.export_price)) * risk.deviation
            restate("price_risk", swing, lambda rate: -np.sort(-rate) @ hours)

    def audit_plan(self, sheet: AuditSheet) -> None:
        bought, sold = sheet.get(self, "import"), sheet.get(self, "export")
        available, efficiency = self.audited_offer(sheet)[1], sheet.data(self.efficiency)
        connection = audit_size(sheet, self, self.size, self.max_import)
        sheet.at_most(self.name, "the import limit", bought, share_of(connection, available))
        sheet.at_most(self.name, "the export limit", sold, share_of(sheet.data(self.max_export), available))
        sheet.at_most(self.name, "one direction at a time", np.minimum(bought, sold), 0)
        for flow in (bought, sold) if self.day_ahead else ():
            agreed = flow.max(axis=0, keepdims=True) * sheet.data(self.working)
            sheet.equal(self.name, "the same trades in every scenario", flow, agreed)
        sheet.within_total(self.name, "the total", self.total, bought * sheet.hours)
        sheet.supply(self, "delivered", self.carrier, bought * efficiency)
        if self.exports:
            sheet.use(self, "taken", self.carrier, sold / efficiency, "neither")
        sheet.pay(self, "import", self.price, bought)
        sheet.pay(self, "export", self.export_price, -sold)
        sheet.emit(self, self.emissions, bought - sold * self.export_credit)
        sheet.book_once(self, "cost", "fee", self.fixed_fee * sheet.years)
        sheet.active[self.name] = bought
        if risk := self.price_risk:
            traded = np.abs(sheet.data(self.price)) * bought + np.abs(sheet.data(self.export_price)) * sold
            counted = np.clip(risk.budget / sheet.hours - np.argsort(np.argsort(-traded)), 0, 1)
            premium = (traded * counted).sum(axis=1, keepdims=True) * risk.deviation * sheet.hours
            sheet.book_once(self, "cost", "price_risk", premium)
        if charge := self.peak_charge:
            for steps, share in sheet.calendar.bills(charge.per):
                peak = bought[:, steps].max(axis=1, keepdims=True, initial=0)
                sheet.book_once(self, "cost", "peak", charge.price * share * peak)


def _bounded(flow: Any, model: HubModel) -> Any:
    """A flow's largest value. Unlimited trade with another market never pays, or the study is unbounded."""
    if flow.role in ("import", "export"):
        return xr.where(np.isfinite(flow.most), flow.most, 0.0)
    finite = [np.asarray(f.most)[np.isfinite(np.asarray(f.most))] for flows in model.flows.values() for f in flows]
    return np.minimum(flow.most, 1000 * sum(values.max(initial=0) for values in finite))
