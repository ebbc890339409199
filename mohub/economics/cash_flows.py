"""Cash flows against a baseline, and the figures that a board asks for. Year 0 is the start of the first year."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from scipy.optimize import brentq

from mohub.economics.ledger import Ledger
from mohub.modelling.arithmetic import annuity
from mohub.results.summary import Appraisal
from mohub.series.timeline import Array

ITEMS = ("investment", "grants", "savings", "replacements", "residual_value", "financing", "avoided_investment")
# The internal rate of return is looked for between these.
_LOWEST_RATE, _HIGHEST_RATE = -0.99, 1e6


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
