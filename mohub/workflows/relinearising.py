"""Solving with networks: optimise, check with the full flow equations, and linearise again until the limits hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.formulation import Formulation
from mohub.inputs.inputs import Inputs
from mohub.networks.base import Checked, NoFlow
from mohub.networks.conditions import Conditions, Linearisation
from mohub.results.summary import Sections, Summary
from mohub.series.timeline import Array
from mohub.workflows.progress import Tracker
from mohub.workflows.solving import Solved
from mohub.workflows.stored_plans import stored_linearisation
from uncertainty import ScenarioSet

_ROUNDS, _ROUNDS_FOR_ACCURACY = 12, 4
_ALLOWED_EXCESS = 1e-5


def has_physics(inputs: Inputs) -> bool:
    return any(network.has_flow_equations for network in inputs.study.networks.values())


@dataclass(frozen=True)
class NetworkReport:
    """`checks` has each network's check, for each point."""

    checks: dict[str, list[Checked]]
    rounds: int
    steps: int
    mean_linearisation: Linearisation

    def broken(self) -> list[str]:
        worst = {carrier: max(checks, key=lambda check: check.excess) for carrier, checks in self.checks.items()}
        return [
            f"{carrier}: {c.worst} is broken by {c.excess:.2%}"
            for carrier, c in worst.items()
            if c.excess > _ALLOWED_EXCESS
        ]

    def sections(self, solved: Solved, scenarios: int) -> Sections:
        broken, shape = self.broken(), (len(solved.points), scenarios, self.steps)
        variables = {
            f"{carrier}.{name}": xr.Variable(
                ("point", "scenario", "time", f"{carrier}_{kind}"),
                np.array([check.values[name][0] for check in checks]).reshape(*shape, -1),
                {"units": unit},
            )
            for carrier, checks in self.checks.items()
            for name, (_, kind, unit) in checks[0].values.items()
        }
        errors = {
            c: {name: error for name, (error, _) in checks[solved.chosen].errors.items()}
            for c, checks in self.checks.items()
        }
        summary: Summary = {
            "networks": {"passed": not broken, "rounds": self.rounds, "errors": errors, "violations": broken}
        }
        if broken and solved.status == "optimal":
            summary["status"] = "stalled"
        warnings = [f"Under the full flow equations, in {text}." for text in broken]
        return Sections(summary, {"linearisation": stored_linearisation(self.mean_linearisation)}, warnings, variables)


def solve_with_networks(
    inputs: Inputs,
    scenarios: ScenarioSet,
    solve_once: Callable[[Linearisation, int], tuple[Formulation, Solved]],
    tracker: Tracker,
) -> tuple[Formulation, Solved, NetworkReport | None]:
    """Corrections are taken at the chosen plan. A limit that any point keeps breaking gets a growing margin."""
    formulation, solved = solve_once({}, 0)
    if not has_physics(inputs):
        return formulation, solved, None
    margins = dict.fromkeys(inputs.study.networks, 0.0)
    earlier = dict.fromkeys(inputs.study.networks, np.inf)
    used: dict[tuple[str, str], Array] = {}
    for number in range(1, _ROUNDS + 1):
        tracker.begin(f"checking the networks, round {number}")
        plans = [formulation.quantities(point.plan.solution) for point in solved.points]
        checks = {
            c: [_check(inputs, scenarios, c, plan) for plan in plans]
            for c, n in inputs.study.networks.items()
            if n.has_flow_equations
        }
        report = NetworkReport(
            checks,
            number,
            inputs.timeline.steps,
            {name: np.tensordot(scenarios.probabilities, v, 1) for name, v in used.items()},
        )
        close = all(
            error <= allowed for each in checks.values() for error, allowed in each[solved.chosen].errors.values()
        )
        if (
            number == _ROUNDS
            or tracker.clock.expired
            or (not report.broken() and (close or number >= _ROUNDS_FOR_ACCURACY))
        ):
            break
        shape = len(scenarios), inputs.timeline.steps, -1
        for carrier, each in checks.items():
            excess = max(check.excess for check in each)
            settled, earlier[carrier] = earlier[carrier] / 3 < excess < 0.02, excess
            margins[carrier] += (1.5 * excess + 5e-5) * (settled and excess > _ALLOWED_EXCESS)
            corrections = each[solved.chosen].corrections | {"margin": np.full(shape[0] * shape[1], margins[carrier])}
            for name, values in corrections.items():
                table, label = values.reshape(shape), (carrier, name)
                if name in inputs.study.networks[carrier].lasting_corrections:
                    table = np.maximum(0 * table + table.max(axis=1, keepdims=True), used.get(label, 0))
                used[label] = table
        try:
            again = solve_once(dict(used), number)
        except NoPlanError:
            break
        formulation, solved = again
    if tracker.clock.expired and report.broken():
        solved = replace(solved, status=tracker.clock.reason)
    return formulation, solved, report


def _check(inputs: Inputs, scenarios: ScenarioSet, carrier: str, plan: xr.Dataset) -> Checked:
    network, steps = inputs.study.networks[carrier], inputs.timeline.steps
    planned: dict[str, Any] = {
        str(name).removeprefix(f"{carrier}."): variable.values.reshape(len(scenarios) * steps, -1)
        for name, variable in plan.data_vars.items()
        if variable.attrs.get("component") == carrier and variable.ndim == 3
    }
    working = Conditions(scenarios.data, {}, inputs.timeline).working(carrier, network.branches)
    try:
        return network.check(planned, working.reshape(len(scenarios) * steps, -1), inputs.study.units)
    except NoFlow as failure:
        scenario, step = divmod(failure.case, steps)
        raise InfeasibleError(
            f"The flow calculation of the {carrier} network does not "
            f"converge at {inputs.timeline.label(step)} in scenario "
            f"{scenarios.data['scenario'].values[scenario]}: {failure}. Check "
            f"the branches' units, or tighten the network's limits."
        ) from None
