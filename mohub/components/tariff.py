"""What a market bills beside its prices: demand charges, tiers and net metering."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import xarray as xr

from mohub.components.equipment import Equipment
from mohub.modelling.arithmetic import gathered, indexed
from mohub.modelling.hub_model import HubModel
from mohub.schema import (
    Fraction,
    Months,
    Name,
    NonNegative,
    Number,
    Positive,
    Problems,
    Quantity,
    Section,
    Total,
    Weekdays,
    Windows,
    key,
)
from mohub.schema.times import WEEKDAYS
from mohub.series.intervals import BillingPeriod, Bills, bills
from mohub.series.state import State
from mohub.series.timeline import Array, Timeline

_YEAR, _LEAP_YEAR = 8760, 8784


class Ratchet(Section):
    """A demand ratchet: a month is billed on at least a share of the highest peak of the months before it."""

    share: Fraction = key(..., "The fraction of the highest earlier peak that is billed at least.")
    look_back: Annotated[Any, Quantity(1, 60, whole=True)] = key(11, "The number of earlier months whose peaks count.")
    earlier_peak: NonNegative = key(
        None,
        "The peak import of each month before the horizon, in the study's power unit. Without it, a horizon of a "
        "year repeats, and others start from 0.",
    )


class PeakCharge(Section):
    """A demand charge (capacity charge) on the highest import of each billing period.

    A billing period that the horizon covers in part pays its share.
    """

    price: NonNegative = key(
        ..., "The demand charge rate, in currency for each unit of peak power and each billing period."
    )
    per: BillingPeriod = key("horizon", "The billing period, in each of which the peak is charged.")
    hours: Windows = key(
        (), "Time-of-use windows: only steps that reach into them count for the peak. By default all do."
    )
    days: Weekdays = key((), "The weekdays whose steps count for the peak; by default all.")
    months: Months = key((), "The months in which the charge applies, from 1 for January; by default all.")
    ratchet: Ratchet | None = key(
        None, "A demand ratchet, which bills a share of earlier months' peaks. It needs `per: month`."
    )
    peak_so_far: NonNegative = key(
        None,
        "The peak import before the horizon in the bill under way, in the study's power unit. The plan then pays in "
        "full for what it adds to that.",
    )

    def problems(self) -> Problems:
        if self.ratchet and self.per != "month":
            yield "ratchet", "needs 'per: month'."

    def billing(self, timeline: Timeline) -> Bills:
        """The bills, each with the steps that count for its peak. One outside the `months` has no share."""
        found, stamps = bills(timeline.horizon, self.per), timeline.stamps
        if not (self.hours or self.days or self.months):
            return found
        counts = timeline.coverage(self.hours) > 0 if self.hours else np.ones(len(stamps), dtype=bool)
        counts &= np.isin(stamps.day_of_week, [WEEKDAYS.index(day) for day in self.days or WEEKDAYS])
        months = self.months or range(1, 13)
        if self.per in ("day", "month"):
            return found.only(counts, np.isin(timeline.clock_times(found.starts).month, months))
        return found.only(counts & np.isin(stamps.month, months), np.ones(len(found.shares), dtype=bool))

    def peak_of(self, timeline: Timeline, flow: Array) -> float:
        """A flow's peak in the last bill of a horizon."""
        return float(self.billing(timeline).peaks(flow, timeline.positions)[-1])

    def terms(self, timeline: Timeline) -> tuple[Array, Array, Array]:
        """By bill: the share of its price that is due, its peak before the horizon, and the power billed so far."""
        shares = self.billing(timeline).shares.copy()
        so_far = np.zeros((2, len(shares)))
        if self.peak_so_far is not None and shares[0]:
            floor = self.looking_back(timeline)[1][0] if self.ratchet else 0.0
            shares[0], so_far[:, 0] = 1.0, (self.peak_so_far, max(self.peak_so_far, floor))
        return shares, so_far[0], so_far[1]

    def looking_back(self, timeline: Timeline) -> tuple[Array, Array]:
        """For each bill: those that its ratchet looks at, with its own for any before the horizon; and its floor."""
        assert self.ratchet is not None
        ratchet, count = self.ratchet, len(bills(timeline.horizon, self.per).shares)
        own = np.arange(count)[:, None]
        earlier = own - np.arange(1, ratchet.look_back + 1)
        floor = (earlier < 0).any(axis=1) * ratchet.share * (ratchet.earlier_peak or 0.0)
        repeats = ratchet.earlier_peak is None and timeline.horizon.steps * timeline.hours >= _YEAR - 24 and count >= 12
        return np.where(earlier < 0, earlier % 12 if repeats else own, earlier), floor


class DemandCharge(PeakCharge):
    """A demand charge as under `peak_charge`, but billed by the month unless it says otherwise."""

    per: BillingPeriod = key("month", "The billing period, in each of which the peak is charged.")


class Tier(Section):
    """One block of a tiered (block) tariff: the energy of a bill from `above` up to the next tier.

    A bill that the horizon covers in part gets its share of each block.
    """

    above: Positive = key(
        ..., "The energy that is imported in a bill before this tier begins, in the study's energy unit."
    )
    surcharge: Number = key(
        ...,
        "What energy in this tier costs on top of `price`, in currency per unit of energy. A negative value is a "
        "discount.",
    )


class Tariff(Equipment):
    """The keys and equations of what a market bills beside its prices: demand charges, tiers and net metering."""

    peak_charge: PeakCharge | None = key(None, "A demand charge on the peak import.")
    demand_charges: dict[Name, DemandCharge] = key(
        {}, "Several demand charges, such as for on-peak and off-peak hours: name → its rate and its times."
    )
    tiers: tuple[Tier, ...] = key(
        (), "A tiered (block) tariff, whose price changes with the energy that is imported in a bill."
    )
    tiers_per: BillingPeriod = key("month", "The billing period over which the energy of `tiers` is counted.")
    imported_so_far: NonNegative = key(
        None,
        "The energy imported before the horizon in the bill of `tiers` under way, in the study's energy unit. Its "
        "tiers then begin where they really do.",
    )
    net_metering: bool = key(
        False,
        "Net metering: exports earn `price` for as much energy as is imported in each year, and `export_price` for "
        "the rest.",
    )

    @property
    def peak_charges(self) -> dict[str, PeakCharge]:
        """All its demand charges, by the kind of cost that each is booked as."""
        named = {f"peak_{name}": charge for name, charge in self.demand_charges.items()}
        return {"peak": self.peak_charge, **named} if self.peak_charge else {**named}

    def has_tariff(self) -> bool:
        return bool(self.peak_charges or self.tiers or self.net_metering)

    def problems(self) -> Problems:
        for number, (lower, higher) in enumerate(pairwise(self.tiers), 1):
            if higher.above <= lower.above:
                yield ("tiers", number, "above"), f"must be more than that of the tier before ({lower.above:g})."

    def tier_starts(self, billing: Bills) -> Array:
        """By bill and tier, the energy of the horizon's imports that the bill takes before the tier begins."""
        starts = np.outer(billing.shares, [tier.above for tier in self.tiers])
        if self.imported_so_far is not None:
            starts[0] = [max(tier.above - self.imported_so_far, 0) for tier in self.tiers]
        return starts

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        """The keys that carry on the bills under way: their peaks and their energy so far."""
        flow, before = f"{name}.import", state.components.get(name)
        for kind, charge in self.peak_charges.items():
            if charge.per != "horizon":
                since = int(bills(state.timeline.horizon, charge.per).starts[0])
                path = "peak_charge" if kind == "peak" else f"demand_charges.{kind.removeprefix('peak_')}"
                earlier = getattr(getattr(before, "peak_charges", {}).get(kind), "peak_so_far", None)
                if (peak := state.in_bill(f"{name}.{kind}", flow, since, charge.peak_of)) is not None:
                    yield f"{path}.peak_so_far", max(peak, state.carried(flow, since, earlier))
        if self.tiers and self.tiers_per != "horizon":
            since = int(bills(state.timeline.horizon, self.tiers_per).starts[0])
            energy = state.in_bill(f"{name}.imported", flow, since, lambda steps, power: power.sum() * steps.hours)
            if energy is not None:
                yield "imported_so_far", energy + state.carried(flow, since, getattr(before, "imported_so_far", None))

    def bill_peaks(self, model: HubModel, bought: Any) -> None:
        """Book the demand charges: billed ≥ peak, and with a ratchet billed ≥ share × each peak in its look-back."""
        for kind, charge in self.peak_charges.items():
            billing, flow = charge.billing(model.timeline), f"{self.name}.import"
            billed = model.time.peaks(self, kind, bought, billing, flow_name=flow)
            shares, so_far, paid = charge.terms(model.timeline)
            if so_far.any():
                model.tighten(billed, indexed(so_far, "bill"), np.inf)
            if charge.ratchet:
                peak, (earlier, floor) = billed, charge.looking_back(model.timeline)
                over = {"bill": len(floor)}
                billed = model.variable(self, f"{kind}_billed", indexed(floor, "bill"), stage="scenario", over=over)
                held = gathered(peak, "bill", indexed(earlier, "bill", "back"), charge.ratchet.share)
                model.require(self, f"{kind}_billed", billed - peak >= 0)
                model.require(self, f"{kind}_ratchet", billed - held >= 0)
            # Bills that begin after the last whole period are left out with their steps.
            ends = model.timeline.edges[model.timeline.real_positions[-1] + 1]
            prices = shares * (billing.starts < ends) * charge.price
            due = (billed * indexed(prices, "bill")).sum("bill")
            model.book(self, "cost", kind, due - prices @ paid if paid.any() else due)

    def bill_tiers(self, model: HubModel, bought: Any, most: Any) -> None:
        """Book the tiers, over which a bill's energy is split. If a later one is cheaper, binaries order them.

        `most` is a finite upper bound on the metered import, which bounds the last tier.
        """
        billing, key = bills(model.timeline.horizon, self.tiers_per), f"components.{self.name}.tiers"
        energy, largest = model.time.bill_sums(
            self, "tiers", bought * model.hours, most * model.hours, billing, key=key
        )
        starts = np.pad(self.tier_starts(billing), ((0, 0), (1, 0)))
        widths = indexed(np.diff(starts, append=np.maximum(starts[:, -1], largest)[:, None]), "bill", "tier")
        surcharges = np.array([0, *(tier.surcharge for tier in self.tiers)])
        over = {"bill": len(starts), "tier": len(surcharges)}
        filled = model.variable(self, "tier_energy", 0, widths, stage="scenario", over=over)
        model.require(self, "tier_energy", filled.sum("tier") - energy == 0)
        if (np.diff(surcharges) < 0).any():
            over = {"bill": len(starts), "tier": len(self.tiers)}
            full = model.variable(self, "tier_full", 0, 1, stage="scenario", integer=True, over=over)
            for shift, sign, name in ((0, 1, "tier_full"), (1, -1, "tier_reached")):
                tier = indexed(np.arange(len(self.tiers)) + shift, "tier")
                width = indexed(widths.values[:, tier.values], "bill", "tier")
                model.require(self, name, (gathered(filled, "tier", tier) - full * width) * sign >= 0)
        model.book(self, "cost", "tiers", (filled * indexed(surcharges, "tier")).sum(["bill", "tier"]))

    def bill_net_metering(self, model: HubModel, bought: Any, sold: Any, most: Any, gain: Any) -> None:
        """Book net metering: netted ≤ export in each step, and Σ netted ≤ Σ import in each year.

        `most` bounds the metered export, and `gain` is what netted energy earns beyond the export price.
        """
        netted = model.variable(self, "netted", 0, most)
        model.require(self, "netted", netted - sold <= 0)
        yearly = Total.model_construct(max=0.0, per=_settlement(model.timeline))
        model.time.limit_sum(self, "net_metering", (netted - bought) * model.hours, yearly)
        model.book(self, "cost", "net_metering", netted * model.energy(-gain))

    def charges(self, timeline: Timeline, bought: Array, sold: Array, gain: Array) -> Iterator[tuple[str, Array]]:
        """Each kind of the tariff's cost for given metered flows, with a bill's charge spread evenly over its time.

        All arrays lie over scenario and real step. `gain` is the import price less the export price.
        """
        real = timeline.real_positions
        for kind, charge in self.peak_charges.items():
            shares, so_far, paid = charge.terms(timeline)
            billed = np.maximum(charge.billing(timeline).peaks(bought, real), so_far)
            if charge.ratchet:
                earlier, floor = charge.looking_back(timeline)
                billed = np.maximum(np.maximum(billed, floor), charge.ratchet.share * billed[:, earlier].max(axis=2))
            yield kind, bills(timeline.horizon, charge.per).spread((billed - paid) * shares * charge.price, real)
        if self.tiers:
            billing = bills(timeline.horizon, self.tiers_per)
            energy = billing.sums(bought * timeline.hours, real)[..., None]
            beyond = (energy - self.tier_starts(billing)).clip(0)
            yield "tiers", billing.spread(beyond @ np.diff([0, *(tier.surcharge for tier in self.tiers)]), real)
        if self.net_metering:
            years, netted = timeline.blocks(_settlement(timeline))[real], np.zeros(sold.shape)
            for steps in (np.flatnonzero(years == year) for year in np.unique(years)):
                best_first = steps[np.argsort(-gain[:, steps], axis=1, kind="stable")]
                exports = np.take_along_axis(sold, best_first, axis=1)
                left = bought[:, steps].sum(axis=1, keepdims=True) - (exports.cumsum(axis=1) - exports)
                np.put_along_axis(netted, best_first, left.clip(0, exports), axis=1)
            yield "net_metering", -netted * gain.clip(0) * timeline.hours


def _settlement(timeline: Timeline) -> float | None:
    """Years are counted from the start, and a leap year is one."""
    return _YEAR if timeline.horizon.steps * timeline.hours > _LEAP_YEAR else None


def on_real_steps(timeline: Timeline, values: Any, scenarios: int) -> Array:
    """A value or a plan's quantity, by scenario and real step."""
    return np.broadcast_to(timeline.unrolled(xr.DataArray(values)).values, (scenarios, timeline.real_positions.size))
