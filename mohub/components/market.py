"""Buying and selling a carrier."""

from __future__ import annotations

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from mohub.components.base import Equipment, register_component
from mohub.modelling.arithmetic import is_zero, scaled_limit
from mohub.modelling.hub_model import HubModel, Stage
from mohub.modelling.rating import Rating, Size, at_most
from mohub.modelling.totals import Total, limit_total
from mohub.schema import Carrier, Factors, Limit, NonNegative, Problems, Quantity, Section, Value, key
from mohub.series.timeline import Array, Timeline


class PriceRisk(Section):
    """In each scenario the worst hours move against the hub (Bertsimas and Sim, 2004).

    The premium is part of `cost`.
    """

    deviation: NonNegative = key(..., "By this share of the price.")
    budget: NonNegative = key(..., "In this many hours; fractions are allowed.")


class PeakCharge(Section):
    """A charge on the highest import of each billing period. One that the horizon covers in part pays its share."""

    price: NonNegative = key(..., "For each unit of power.")
    per: Literal["horizon", "day", "month", "year"] = key("horizon", "The billing period.")

    def periods(self, timeline: Timeline) -> tuple[Array, Array]:
        """The billing period of each step of the whole horizon, and the share of a period that each step is."""
        stamps, steps = timeline.stamps, timeline.horizon.steps
        if self.per == "horizon":
            return np.zeros(steps, dtype=int), np.full(steps, 1 / steps)
        periods = stamps.tz_localize(None).to_period(self.per[0].upper())
        days = {"day": np.ones(steps), "month": stamps.days_in_month, "year": 365 + stamps.is_leap_year}[self.per]
        return pd.factorize(periods)[0], timeline.hours / (24 * np.asarray(days))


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

    def build(self, model: HubModel) -> None:
        stage: Stage = "ahead" if self.day_ahead else "recourse"
        # A trade that was agreed ahead is neither delivered nor paid for during a forced outage.
        available = self.planned(model.timeline) if self.day_ahead else self.available(model.timeline)
        rating = Rating.of(model, self, self.max_import, self.size, "power").scaled(available)
        most = rating.largest()
        if self.total and self.total.max is not None:
            most = np.minimum(most, self.total.max / model.hours)
        buying = model.variable(self, "buying", 0, most, stage=stage)
        at_most(model, self, "connection", buying, rating.value())
        bought = buying * self.working
        model.record(self, "import", bought, "power")
        model.supply(
            self, "delivered", self.carrier, bought * self.efficiency, buying.upper * self.efficiency, "import"
        )
        model.pay(self, "import", self.price, bought)
        model.emit(self, self.emissions, bought)
        limit_total(model, self, "import", self.total, bought, model.hours)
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
            self._add_premium(model, self.price_risk, exposure)
        if self.peak_charge:
            self._add_peak_charge(model, self.peak_charge, bought)
        if not is_zero(self.fixed_fee):
            model.book(self, "cost", "fee", model.constant(self.fixed_fee * model.timeline.years))

    def _one_direction(self, model: HubModel, buying: Any, selling: Any) -> None:
        """An endless limit is replaced by the most that the rest of the hub could take, or give."""
        others = [flow for flow in model.flows[self.place(self.carrier)] if flow.owner != self.name]
        limits = []
        for variable, sign, factor in ((buying, -1, 1 / self.efficiency), (selling, 1, self.efficiency)):
            limit = variable.upper
            if not np.isfinite(limit).all():
                reach = sum(_bounded(flow, model) for flow in others if flow.sign == sign) * factor
                limit = xr.where(np.isfinite(limit), limit, reach)
                if any(
                    f.sign == sign and f.role in ("conversion", "network") and np.isinf(f.most).any() for f in others
                ):
                    name = f"{self.name}.{'import' if sign < 0 else 'export'}"
                    model.records[name].attributes["endless_at"] = 0.999 * float(np.min(reach))
            limits.append(limit)
        if self.day_ahead:
            buys = model.variable(self, "buys", 0, 1, stage="ahead", whole=True)
            model.require(self, "import_only", buying - buys * limits[0] <= 0)
            model.require(self, "export_only", selling + buys * limits[1] <= limits[1])
        else:
            for variable, limit in zip((buying, selling), limits):
                variable.update(upper=limit.transpose(*variable.dims))
            model.exclusive.append((buying, selling))

    def _add_premium(self, model: HubModel, risk: PriceRisk, exposure: Any) -> None:
        """The dual of choosing the worst hours: a price for the budget, and each step's excess over it."""
        threshold, excess = model.variable(self, "risk_threshold", timed=False), model.variable(self, "risk_excess")
        model.require(self, "risk", threshold + excess - exposure * risk.deviation >= 0)
        model.book(
            self,
            "cost",
            "price_risk",
            threshold * (risk.budget * model.timeline.repeats) + model.energy(excess).sum("time"),
        )

    def _add_peak_charge(self, model: HubModel, charge: PeakCharge, bought: Any) -> None:
        timeline = model.timeline
        bills, shares = charge.periods(timeline)
        if timeline.sequence is not None:
            real = bills[: timeline.repeats * timeline.steps].reshape(timeline.repeats, -1)
            billed = np.zeros((*timeline.positions.shape, bills.max() + 1), dtype=bool)
            billed[timeline.sequence[:, None], np.arange(timeline.steps), real] = True
            peak = model.variable(self, "peak", stage="design", over={"bill": billed.shape[-1]})
            where = xr.DataArray(billed, {**timeline.coords, **peak.coords}, [*timeline.coords, "bill"])
            model.require(self, "peak", bought - peak <= 0, where)
            weights = np.bincount(bills, shares)
        else:
            numbers, local = np.unique(bills[timeline.positions], return_inverse=True)
            past, floor = model.past(self, "import"), np.zeros(len(numbers))
            if past is not None:
                floor[0] = past[bills[: len(past)] == numbers[0]].max(initial=0)
            lower = xr.DataArray(floor, {"bill": pd.RangeIndex(len(numbers))})
            peak = model.variable(self, "peak", lower, timed=False, over={"bill": len(numbers)})
            model.require(
                self, "peak", bought - peak.isel(bill=timeline.along(local)).to_linexpr().drop_vars("bill") <= 0
            )
            weights = np.bincount(bills, shares)[numbers]
        prices = xr.DataArray(weights, {"bill": peak.coords["bill"]}) * charge.price
        model.book(self, "cost", "peak", (peak * prices).sum("bill"))

    def finish(self, results: xr.Dataset, timeline: Timeline) -> None:
        """The variables of the peak and the premium are tight only where cost has weight, so the trades decide."""
        if self.peak_charge and timeline.sequence is None:
            bills, shares = self.peak_charge.periods(timeline)
            peaks = results[f"{self.name}.import"].groupby(timeline.cut(bills).rename("bill")).max()
            due = (peaks * xr.DataArray(np.bincount(bills, shares)[peaks["bill"].values], peaks["bill"].coords)).sum(
                "bill"
            )
            name = f"{self.name}.cost.peak"
            results[name] = (due * self.peak_charge.price).assign_attrs(results[name].attrs)
        if self.price_risk is None:
            return
        traded = results[f"{self.name}.import"] * abs(self.price) + results[f"{self.name}.export"] * abs(
            self.export_price
        )
        worst_first = -xr.apply_ufunc(np.sort, -traded, input_core_dims=[["time"]], output_core_dims=[["time"]])
        hours = (self.price_risk.budget - timeline.along(np.arange(timeline.steps) * timeline.hours)).clip(
            0, timeline.hours
        )
        name = f"{self.name}.cost.price_risk"
        premium = (worst_first * hours).sum("time") * self.price_risk.deviation * timeline.repeats
        results[name] = (premium + 0 * results[name]).assign_attrs(results[name].attrs)


def _bounded(flow: Any, model: HubModel) -> Any:
    """A flow's largest value. Endless trade with another market never pays, or the study is unbounded."""
    if flow.role in ("import", "export"):
        return xr.where(np.isfinite(flow.most), flow.most, 0.0)
    finite = [np.asarray(f.most)[np.isfinite(np.asarray(f.most))] for flows in model.flows.values() for f in flows]
    return np.minimum(flow.most, 1000 * sum(values.max(initial=0) for values in finite))
