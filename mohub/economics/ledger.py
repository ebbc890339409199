"""What a plan buys, pays and emits in each year, as the mean over its futures and scenarios."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from mohub.inputs.inputs import Case
from mohub.modelling.sizes import Size
from mohub.results.dataset import expected
from mohub.series.timeline import Array
from mohub.study.escalation import escalation_of


@dataclass(frozen=True)
class Purchase:
    """One build. Its money is weighted by the probability of its future.

    Attributes:
        owner: The component.
        start: The years from the first year's start to the build.
        service: The years for which it pays annuities. Beyond its `lifetime` it is replaced.
        rate: The discount rate of those annuities.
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
