"""The audit of cash flows and bills, from the accounts that the audit of each plan has worked out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mohub.audit.auditing import Audit
from mohub.inputs.inputs import Case
from mohub.series.timeline import Array
from mohub.study.escalation import escalation_of
from mohub.verification.sheet import ABSOLUTE, RELATIVE

# Each case of a study, with its audit.
Audited = Sequence[tuple[Case, Audit]]
_BILLED = ("import", "export", "fee", "tiers", "net_metering", "peak")


def audit_cash_flows(stated: Mapping[str, Any], plan: Audited, baseline: Audited) -> Iterator[str]:
    paid, avoided = _payments(plan), _payments(baseline)
    flows, rate = avoided - paid, plan[0][0].inputs.study.discount_rate
    allowed = ABSOLUTE + RELATIVE * float(np.abs([paid, avoided]).max())

    def worth(at: float) -> float:
        return float(np.polyval(flows[::-1], 1 / (1 + at)))

    if (off := np.abs(flows - stated["cash_flows"])).max() > allowed:
        yield f"the cash flow of year {off.argmax()} is off by {off.max():.4g}."
    if abs(worth(rate) - stated["npv"]) > allowed * len(flows):
        yield f"the net present value is off by {abs(worth(rate) - stated['npv']):.4g}."
    irr = stated["irr"]
    if irr is not None and abs(worth(irr)) > allowed * np.polyval(np.ones(len(flows)), 1 / (1 + irr)):
        yield f"the internal rate of return leaves a present worth of {worth(irr):.4g}."
    invested = sum(case.probability * (each.price - each.grant) for case, own in plan for each in own.purchases)
    if abs(invested - stated["investment"]) > allowed:
        yield f"the investment is off by {abs(invested - stated['investment']):.4g}."


def _payments(cases: Audited) -> Array:
    """What leaves the till at each year's end, with the builds as loans that their annuities pay off.

    All of a year's cost is paid as it is booked. A build is then paid at once in place of its annuities, each
    replacement adds to the loan, and what is still owed when its service ends is its residual value.
    """
    years, rate = cases[0][0].inputs.years, cases[0][0].inputs.study.discount_rate
    first, ends = years.listed[0], [*years.listed[1:], years.until + 1]
    paid = np.zeros(years.until + 2 - first)
    for case, found in cases:
        inputs, start = case.inputs, case.inputs.years.year - first
        ahead = np.arange(start, ends[inputs.years.now] - first) + 1
        for entry, amounts in found.entries:
            if entry["account"] == "cost" and entry["kind"] != "escalation":
                yearly = case.scenarios.probabilities @ amounts / inputs.timeline.years
                paid[ahead] += case.probability * yearly * (1 + escalation_of(inputs.study, entry)) ** ahead
        for each in found.purchases:
            life = each.keys.lifetime
            service = next((year for year in years.listed if year - each.year >= life), ends[-1]) - each.year
            repaid = each.price / _worth(rate, life) - each.grant / _worth(rate, max(life, service))
            own = np.zeros(service + 1)
            own[0] = owed = each.price - each.grant
            for year in range(1, service + 1):
                ages = life * np.arange(1, min(year + 1e-9, service - 1e-9 * life) // life + 1)
                renewed = each.price * np.sum((1 + rate) ** (year - ages[ages > year - 1 + 1e-9]))
                own[year] = renewed - repaid
                owed = owed * (1 + rate) + own[year]
            own[-1] -= owed
            paid[start : start + service + 1] += case.probability * own
    return paid


def _worth(rate: float, years: float) -> float:
    return float((1 - (1 + rate) ** -years) / rate if rate else years)


def audit_bills(billed: Mapping[tuple[str, int | None, str, str], float], cases: Audited) -> Iterator[str]:
    """Each item's months must add up to what the audit has charged for it."""
    missing: dict[tuple[str, int | None, str], float] = defaultdict(float)
    for case, found in cases:
        years, components = case.inputs.years, case.inputs.study.components
        for entry, amounts in found.entries:
            charges = getattr(components.get(entry["component"]), "peak_charges", None)
            if entry["account"] == "cost" and charges is not None and entry["kind"] in (*_BILLED, *charges):
                key = entry["component"], years.year if years.is_pathway else None, entry["kind"]
                missing[key] += case.probability * float(case.scenarios.probabilities @ amounts)
    size = max(map(abs, missing.values()), default=0.0)
    for (market, year, _, item), amount in billed.items():
        if (market, year, item) in missing:
            missing[market, year, item] -= amount
    for (market, _, item), off in missing.items():
        if abs(off) > ABSOLUTE + RELATIVE * size:
            yield f"{market}: the bill's item '{item}' is off by {abs(off):.4g}."
