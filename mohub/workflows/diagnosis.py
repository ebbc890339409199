"""Why a study has no plan, in the hub's own terms."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Answer, Clock, Solver, make_solver
from mohub.components import Market
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.assembly import Extension, positional
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Inputs
from mohub.schema import Share
from uncertainty import ScenarioSet

_SECONDS, _MOST_LINES = 120, 6


def refuse_endless_trade(hub: Inputs, scenarios: ScenarioSet) -> None:
    """The model caps unlimited markets at what the hub could use, which would hide a profit without end."""
    if hub.study.limits:
        return
    markets = [c for c in hub.components(positional(scenarios.data)) if isinstance(c, Market)]
    endless = [m for m in markets if not (m.size or m.peak_charge or (m.total and m.total.max is not None))]
    pollutants = hub.study.pollutants

    def charge(market: Market) -> Any:
        return sum(factor * pollutants[name].price for name, factor in market.emissions.items() if name in pollutants)

    def first_step(condition: Any) -> str | None:
        steps = xr.DataArray(condition) & hub.timeline.cut(np.ones(hub.timeline.horizon.steps, dtype=bool))
        steps = steps.any("scenario") if "scenario" in steps.dims else steps
        hits = hub.timeline.positions[steps.transpose(*hub.timeline.coords).values]
        return hub.timeline.label(int(hits[0])) if hits.size else None

    for buyer in endless:
        unlimited = np.isinf(np.inf if buyer.max_import is None else buyer.max_import) & (
            buyer.available(hub.timeline) > 0
        )
        price = buyer.price + charge(buyer)
        if hub.study.allows_surplus(buyer.place(buyer.carrier)) and (at := first_step(unlimited & (price < 0))):
            raise InfeasibleError(
                f"The study is unbounded: at {at}, {buyer.name} pays for imports without limit, and {buyer.carrier} "
                "may be thrown away. Give it a 'max_import'."
            )
        for seller in (
            b for a, b in permutations(markets, 2) if a is buyer and b.place(b.carrier) == a.place(a.carrier)
        ):
            earned = (
                (seller.export_price + charge(seller) * seller.export_credit) * seller.efficiency * buyer.efficiency
            )
            open_end = np.isinf(seller.max_export) & (seller.available(hub.timeline) > 0)
            if not (buyer.price_risk or seller.price_risk) and (
                at := first_step(unlimited & open_end & (earned > price + 1e-12))
            ):
                raise InfeasibleError(
                    f"The study is unbounded: at {at}, buying from {buyer.name} and selling to {seller.name} pays "
                    "without limit. Give one a 'max_import' or the other a 'max_export'."
                )


def failure(
    formulation: Formulation, solver: Solver, answer: Answer, extend: Extension | None, clock: Clock
) -> Exception:
    """The error for a solve that gave no plan."""
    hub = formulation.hub
    if answer.status == "unbounded":
        names = " and ".join(name for name, component in hub.study.components.items() if isinstance(component, Market))
        return InfeasibleError(
            f"The study is unbounded: some flow pays without end. Check the limits of {names or 'the units'}."
        )
    if answer.status != "infeasible":
        reason = {"time_limit": "The time limit struck", "interrupted": "The run was interrupted"}.get(
            answer.status, "The search stalled"
        )
        return NoPlanError(f"{reason} before any feasible plan was found. That does not mean that there is none.")
    clock = Clock(_SECONDS, clock.stop)
    causes = list(_unreachable_limits(hub, solver, clock)) or missed_rules(hub, formulation.scenarios, extend, clock)
    return InfeasibleError("\n  ".join(["The study is infeasible:", *causes]))


def _unreachable_limits(hub: Inputs, solver: Solver, clock: Clock) -> Iterator[str]:
    study, reachable = hub.study, 0
    for name, limit in study.limits.items():
        least = solver.solve({name: 1.0}, gap=min(study.solver.gap, 1e-4), time_limit=clock.part(0.2))
        if least.plan is None:
            return
        if least.value <= limit:
            reachable += 1
            continue
        amount = f"{least.bound if least.bound > limit else least.value:,.{0 if abs(least.value) > 1000 else 2}f}"
        if name == "emissions" or name in hub.pollutants:
            yield (
                f"no plan emits under {amount} kg{'' if name == 'emissions' else ' of ' + name}, "
                f"but limits.{name} is {limit:,g}."
            )
        else:
            yield f"no plan has {name} under {amount}, but limits.{name} is {limit:,g}."
    if reachable and reachable == len(study.limits):
        yield f"the limits on {' and '.join(study.limits)} can each be kept, but not together."


def missed_rules(
    hub: Inputs, scenarios: ScenarioSet, extend: Extension | None, clock: Clock, history: Any = None
) -> list[str]:
    """Solve with every balance and target made elastic, and say which the least violation still misses."""
    everyone = ScenarioSet(scenarios.data)  # A scenario must be feasible however unlikely it is.
    formulation = formulate(hub, everyone, extend, history, elastic=True)
    with make_solver(formulation.problem, workers=hub.study.solver.workers) as solver:
        plan = solver.solve(gap=0.01, time_limit=clock).plan
    found = []
    if plan is not None:
        for variable in formulation.quantities(plan.solution).data_vars.values():
            if "missed" in variable.attrs and float(variable.max()) > 1e-6:
                found.append((float(variable.sum()), _describe(hub, scenarios, variable)))
    fallback = "a unit's own rules contradict each other. Check 'must_run', minimum times, outages, ramps and levels."
    return [text for _, text in sorted(found, reverse=True)[:_MOST_LINES]] or [fallback]


def _describe(hub: Inputs, scenarios: ScenarioSet, missed: xr.DataArray) -> str:
    entry, timeline, units = missed.attrs, hub.timeline, hub.study.units
    name, short = entry["component"], entry["missed"] == "short"
    worst = {dim: int(at) for dim, at in missed.argmax(...).items()}
    where = f" in scenario {scenarios.data['scenario'].values[worst['scenario']]}" if len(scenarios) > 1 else ""
    amount = f"{float(missed.max()):,.4g}" if float(missed.max()) < 1000 else f"{float(missed.max()):,.0f}"
    if "time" not in missed.dims:
        rule = entry["rule"].replace("_", " ").replace("on total", "running hours").replace("start total", "starts")
        return f"{name} cannot keep its {rule}{where}: it is {amount} too {'low' if short else 'high'}."
    series = missed.isel({dim: at for dim, at in worst.items() if dim != "time"})
    positions = timeline.positions[worst["period"]] if "period" in worst else timeline.positions
    if entry["rule"] == "balance":
        quiet = np.flatnonzero(series.values <= 1e-6)
        first, last = (
            quiet[quiet < worst["time"]].max(initial=-1) + 1,
            quiet[quiet > worst["time"]].min(initial=len(positions)),
        )
        span = f"from {timeline.label(int(positions[first]))} to {timeline.label(int(positions[last - 1]) + 1)}{where}"
        up_to = "up to " * int(np.ptp(series.values[first:last]) > 1e-6)
        if short:
            return f"{name} is short by {up_to}{amount} {units.power} {span}."
        return f"{name} has {up_to}{amount} {units.power} too much {span}. Allow a surplus, or give it somewhere to go."
    if "rule" in entry and not entry["rule"].endswith("level"):
        return (
            f"{name} cannot keep its {entry['rule'].replace('_', ' ')} at "
            f"{timeline.label(int(positions[worst['time']]))}{where}."
        )

    store, end = hub.study.components[name], len(positions) - 1
    if "group" in entry:
        store, name = store.groups[entry["group"]], f"{name}: {entry['group']}"
        if store.visit:
            leaves = store.arrivals_and_departures(timeline)[1].isel(
                period=worst.get("period", 0), missing_dims="ignore"
            )
            end = min([step for step in np.flatnonzero(leaves.values).tolist() if step >= worst["time"]], default=end)
    target = store.first_level if store.final_level is None else store.final_level
    target = target.fraction * (store.capacity or 0) if isinstance(target, Share) else target
    goal = f"{target:,g} {units.energy}" if isinstance(target, float) else "the level that it starts with"
    if not short or getattr(store, "trip_energy", None) or (store.final_level is None and store.min_level):
        goal = f"keep within its levels and end at {goal}"
    else:
        goal = f"reach {goal}"
    lack = f"{float(series.sum()):,.4g} {units.energy} {'short' if short else 'over'}"
    return f"{name} cannot {goal} by {timeline.label(int(positions[end]) + 1)}{where} ({lack} in all)."
