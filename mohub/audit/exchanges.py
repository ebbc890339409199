"""Audits of markets, demands and generators."""

from __future__ import annotations

import numpy as np

from mohub.audit.sheet import Sheet, share_of
from mohub.components import Demand, Market
from mohub.components.generator import Source


def market(sheet: Sheet, trader: Market) -> None:
    bought, sold = sheet.get(trader, "import"), sheet.get(trader, "export")
    available, efficiency = sheet.data(trader.available(sheet.timeline)), sheet.data(trader.efficiency)
    sheet.at_most(trader.name, "the import limit", bought, share_of(sheet.size(trader, trader.max_import), available))
    sheet.at_most(trader.name, "the export limit", sold, share_of(sheet.data(trader.max_export), available))
    sheet.at_most(trader.name, "one direction at a time", np.minimum(bought, sold), 0)
    if trader.day_ahead:
        for flow in (bought, sold):
            agreed = flow.max(axis=1, keepdims=True) * sheet.data(trader.working)
            sheet.equal(trader.name, "the same trades in every scenario", flow, agreed)
    sheet.within_total(trader.name, trader.total, bought * sheet.hours)
    sheet.flow(trader.place(trader.carrier), bought * efficiency - sold / efficiency)
    sheet.pay(trader.price, bought)
    sheet.pay(trader.export_price, -sold)
    sheet.emit(trader.emissions, bought - sold * trader.export_credit)
    sheet.totals["cost", ""] += trader.fixed_fee * sheet.years
    sheet.active[trader.name] = bought
    if risk := trader.price_risk:
        swing = risk.deviation * (
            np.abs(sheet.data(trader.price)) * bought + np.abs(sheet.data(trader.export_price)) * sold
        )
        rank = np.argsort(np.argsort(-swing, axis=2), axis=2)
        sheet.pay(np.clip(risk.budget / sheet.hours - rank, 0, 1), swing)
    if trader.peak_charge:
        bills, shares = trader.peak_charge.periods(sheet.timeline)
        real = sheet.unrolled(bought)
        for bill in np.unique(bills[: real.shape[1]]):
            peak = real[:, bills[: real.shape[1]] == bill].max(axis=None if sheet.cyclic else 1)
            sheet.totals["cost", ""] += trader.peak_charge.price * shares[bills == bill].sum() * peak


def demand(sheet: Sheet, load: Demand) -> None:
    asked = served = np.broadcast_to(sheet.data(load.profile) * sheet.data(load.scale), sheet.shape)
    if shifting := load.shifting:
        up, down = sheet.get(load, "shift_up"), sheet.get(load, "shift_down")
        sheet.at_most(load.name, "the share that is shifted", np.maximum(up, down), sheet.data(shifting.share) * asked)
        window = min(shifting.window, sheet.shape[2] * sheet.hours) if sheet.cyclic else shifting.window
        sheet.equal(
            load.name, "the balance of shifts", sheet.stretches(up, window)[0], sheet.stretches(down, window)[0]
        )
        sheet.pay(shifting.cost, up + down)
        served = served + up - down
    if load.lost_load_cost is not None:
        lost = sheet.get(load, "lost_load")
        sheet.at_most(load.name, "the lost load", lost, served)
        sheet.pay(load.lost_load_cost, lost)
        sheet.totals["lost", ""] += sheet.over_horizon(lost * sheet.hours)
        served = served - lost
    sheet.flow(load.place(load.carrier), -served)
    sheet.emit(load.emissions, served)


def source(sheet: Sheet, plant: Source) -> None:
    existing, _, potential = plant.rated(sheet.hub.study.units)
    output, available = sheet.get(plant, "output"), sheet.data(plant.available(sheet.timeline))
    sheet.at_most(plant.name, "the potential", output, sheet.size(plant, existing) * sheet.data(potential) * available)
    sheet.within_total(plant.name, plant.total, output * sheet.hours)
    sheet.flow(plant.place(plant.carrier), output * sheet.data(plant.efficiency))
    sheet.pay(plant.cost, output)
    sheet.emit(plant.emissions, output)
    sheet.active[plant.name] = output
