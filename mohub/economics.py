"""The financial case of a plan against a baseline: ledgers, cash flows and bills. Nothing here solves.

Year 0 of the cash flows is the start of the first year.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from mohub.inputs.inputs import Case
from mohub.modelling.arithmetic import annuity
from mohub.modelling.sizes import Size
from mohub.results.dataset import expected
from mohub.results.summary import Appraisal, BillRow
from mohub.series.intervals import bills
from mohub.series.timeline import Array
from mohub.study.investment import escalation_of

ITEMS = ("investment", "grants", "savings", "replacements", "residual_value", "financing", "avoided_investment")
# The internal rate of return is looked for between these.
_LOWEST_RATE, _HIGHEST_RATE = -0.99, 1e6
# By market, listed year, month and kind of cost.
Billed = dict[tuple[str, int | None, str, str], float]


@dataclass(frozen=True)
class Purchase:
    """One build of the component `owner`. Its money is weighted by the probability of its future.

    It is made `start` years after the first year's start. It pays annuities for `service` years at the discount `rate`,
    and beyond its `lifetime` it is replaced.
    """

    owner: str
    start: int
    service: int
    lifetime: float
    rate: float
    price: float
    grant: float


@dataclass(frozen=True)
class Ledger:
    """Arrays have an entry for each year that counts, listed or not.

    Attributes:
        cost: The whole yearly cost as the objective has it: with annuities, and rising prices as constant ones.
        running: What is paid in the year, without annuities, at that year's prices.
        running_today: The same at today's prices.
        emissions_by_future: Those of each future, if there are several.
    """

    purchases: list[Purchase]
    cost: Array
    running: Array
    running_today: Array
    emissions: Array
    lost_load: Array
    emissions_by_future: dict[str, Array] = field(default_factory=dict)

    @property
    def investment(self) -> float:
        return sum(each.price - each.grant for each in self.purchases)


def ledger_of(cases: Sequence[Case], plans: Sequence[xr.Dataset]) -> Ledger:
    years = cases[0].inputs.years
    ahead = np.arange(1, years.spans.sum() + 1)
    listed = np.repeat(np.arange(len(years.listed)), years.spans)
    ledger = Ledger([], *np.zeros((5, len(ahead))))
    for case, plan in zip(cases, plans):
        inputs, purchases = case.inputs, list(_purchases(case, plan))
        weights = (listed == inputs.years.now) * case.probability / inputs.timeline.years
        financed = {(each.owner, kind) for each in purchases for kind in ("capital", "grant")}
        ledger.purchases.extend(purchases)
        for name in ("cost", "emissions", "lost_load"):
            getattr(ledger, name)[:] += weights * expected(plan.variables[f"total.{name}"], inputs, case.scenarios)
        if case.future is not None and len(cases) > len(years.listed):
            own = ledger.emissions_by_future.setdefault(case.future, np.zeros(len(ahead)))
            own += weights / case.probability * expected(plan.variables["total.emissions"], inputs, case.scenarios)
        for variable in plan.variables.values():
            entry = variable.attrs
            is_running = entry.get("account") == "cost" and entry["kind"] != "escalation"
            if is_running and (entry["component"], entry["kind"]) not in financed:
                amounts = weights * expected(variable, inputs, case.scenarios)
                ledger.running[:] += amounts * (1 + escalation_of(inputs.study, entry)) ** ahead
                ledger.running_today[:] += amounts
    return ledger


def _purchases(case: Case, plan: xr.Dataset) -> Iterator[Purchase]:
    study, years = case.inputs.study, case.inputs.years
    for label, variable in plan.variables.items():
        if not variable.attrs.get("investment"):
            continue
        owner, size = variable.attrs["component"], str(label).removesuffix("_investment")
        if isinstance(keys := getattr(study.components.get(owner), size.removeprefix(f"{owner}."), None), Size):
            grant = float(plan.variables[f"{size}_grant"].values.max()) if f"{size}_grant" in plan.variables else 0.0
            yield Purchase(
                owner,
                years.year - years.listed[0],
                int(years.spans @ years.working([keys.lifetime])[:, years.now]),
                keys.lifetime,
                study.discount_rate if keys.discount_rate is None else keys.discount_rate,
                (float(variable.values.max()) + grant) * case.probability,
                grant * case.probability,
            )


def capital_flows(ledger: Ledger, rate: float) -> dict[str, Array]:
    """What is paid for the builds, when it is due. At the study's rate it has the present worth of their annuities.

    A replacement within a year is paid at that year's end, with interest. What is left of a lifetime counts as the
    present worth of its annuities. `financing` is what a size's own discount rate adds to those.
    """
    flows: dict[str, Array] = defaultdict(lambda: np.zeros(len(ledger.cost) + 1))
    for each in ledger.purchases:
        end, lives = each.start + each.service, math.ceil(each.service / each.lifetime - 1e-9)
        flows["investment"][each.start] -= each.price
        flows["grants"][each.start] += each.grant
        due = each.start + each.lifetime * np.arange(1, lives)
        paid = np.ceil(due - 1e-9).astype(int)
        np.subtract.at(flows["replacements"], paid, each.price * (1 + rate) ** (paid - due))
        if (left := lives * each.lifetime - each.service) > 1e-9:
            last_price = each.price - each.grant * (lives == 1)
            flows["residual_value"][end] += last_price * annuity(rate, each.lifetime) / annuity(rate, left)
        for amount, years in ((each.price, each.lifetime), (-each.grant, max(each.lifetime, each.service))):
            flows["financing"][each.start + 1 : end + 1] -= amount * (annuity(each.rate, years) - annuity(rate, years))
    return flows


def cash_flow_items(plan: Ledger, baseline: Ledger, rate: float) -> dict[str, Array]:
    """Each of the `ITEMS`, which add up to the cash flows. Money that comes in is positive."""
    flows = capital_flows(plan, rate)
    flows["savings"][1:] = baseline.running - plan.running
    flows["avoided_investment"] -= sum(capital_flows(baseline, rate).values())
    return {item: flows[item] for item in ITEMS}


def appraisal(plan: Ledger, baseline: Ledger | None, rate: float, is_pathway: bool) -> Appraisal:
    """`npv` comes from the yearly costs as the objective has them, and not from the cash flows."""
    if baseline is None:
        return {
            "investment": plan.investment, "npv": None, "irr": None, "payback": None, "discounted_payback": None,
            "cost_per_tonne": None, "cash_flows": None,
        }  # fmt: skip
    flows = np.sum(list(cash_flow_items(plan, baseline, rate).values()), axis=0)
    flows[np.abs(flows) <= 1e-9 * np.abs([*flows, *baseline.running]).max()] = 0
    factors = (1 + rate) ** -np.arange(len(flows), dtype=float)
    npv = float(factors[1:] @ (baseline.cost - plan.cost))
    tonnes = float(factors[1:] @ (baseline.emissions - plan.emissions)) / 1000
    avoids = 1000 * tonnes > 1e-6 * float(factors[1:] @ np.abs(baseline.emissions)) + 1e-9
    saved = float(baseline.running_today[0] - plan.running_today[0])
    simple = max(plan.investment - baseline.investment, 0) / saved if saved > 0 else None
    return {
        "investment": plan.investment,
        "npv": npv,
        "irr": internal_rate_of_return(flows, rate),
        "payback": payback(flows, for_good=True) if is_pathway else simple,
        "discounted_payback": payback(flows * factors, for_good=is_pathway),
        "cost_per_tonne": -npv / tonnes if avoids else None,
        "cash_flows": flows.tolist(),
    }


def payback(flows: Array, for_good: bool) -> float | None:
    """The years until the flows add up to zero, for the first time or `for_good`. A year's flow comes in evenly."""
    owed = -np.cumsum(flows)
    behind = owed > 1e-9 * np.abs(flows).max()
    if not behind.any():
        return 0.0 if flows.any() else None
    recovered = np.flatnonzero(behind[:-1] & ~behind[1:])
    if not len(recovered) or (for_good and behind[-1]):
        return None
    year = int(recovered[-1 if for_good else 0])
    return year + min(float(owed[year] / flows[year + 1]), 1.0)


def internal_rate_of_return(flows: Array, rate: float) -> float | None:
    """The nearest rate to the study's at which the flows' present worth falls through zero, if there is one."""
    if not (flows.min() < 0 < flows.max()):
        return None

    def worth(growth: float) -> float:
        exponents = -growth * np.arange(len(flows))
        return float(flows @ np.exp(exponents - exponents[flows != 0].max()).clip(max=1))

    start = math.log1p(rate)
    at_start, grid = worth(start), np.linspace(0, 1, 2001) ** 2
    grid = start + grid * (math.log1p(_HIGHEST_RATE if at_start > 0 else _LOWEST_RATE) - start)
    with np.errstate(over="ignore"):
        past = next((number for number, growth in enumerate(grid[1:], 1) if worth(growth) * at_start <= 0), None)
        return None if past is None else math.expm1(brentq(worth, grid[past - 1], grid[past], xtol=1e-14))


def billed(cases: Sequence[Case], plans: Sequence[xr.Dataset]) -> Billed:
    """The mean over futures and scenarios, without any escalation."""
    found: Billed = defaultdict(float)
    for case, plan in zip(cases, plans):
        inputs, timeline = case.inputs, case.inputs.timeline
        months, year = bills(timeline.horizon, "month"), inputs.years.year if inputs.years.is_pathway else None
        labels = [f"{start:%Y-%m}" for start in timeline.clock_times(months.starts)]
        labels = labels if timeline.dated else [f"month {number + 1}" for number in range(len(labels))]
        for component in inputs.components(case.scenarios.data):
            for kind, amounts in component.billed(plan, timeline):
                by_month = months.sums(case.scenarios.probabilities @ amounts, timeline.real_positions)
                for month, amount in zip(labels, by_month.tolist()) if np.any(by_month) else ():
                    found[component.name, year, month, kind] += case.probability * amount
    return dict(found)


def bill_rows(after: Billed, before: Billed | None) -> list[BillRow]:
    rows = []
    for key in {**(before or {}), **after}:
        market, year, month, item = key
        old = None if before is None else before.get(key, 0.0)
        rows.append(BillRow(market=market, year=year, month=month, item=item, before=old, after=after.get(key, 0.0)))
    return rows
