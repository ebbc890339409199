"""Plans under the networks' full flow equations, which are solved again apart from the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from decomposition import RoundsRecord
from mohub.audit.cases import case_plans
from mohub.formulation.case_model import CaseModel
from mohub.formulation.formulation import Formulation
from mohub.inputs.cases import cases_of
from mohub.networks.base import Checked, Conditions
from mohub.networks.sites import quantities_of
from mohub.results.dataset import joined_variables
from mohub.results.summary import NetworkSummary, Sections, Summary
from mohub.series.timeline import Array


def _flow_checks(case: CaseModel, plan: xr.Dataset, scenarios: Array | slice = slice(None)) -> dict[str, Checked]:
    """By carrier. The cases are the plan's periods, scenarios and steps, in that order."""
    inputs = case.inputs
    checks = {}
    conditions = Conditions(case.scenarios.data, inputs.timeline)

    def by_case(values: xr.DataArray) -> Array:
        table = values.isel(scenario=scenarios).transpose("period", "scenario", "time", ..., missing_dims="ignore")
        return table.values.reshape(-1, table.shape[-1])

    for carrier, network in inputs.study.networks.items():
        if network.has_flow_equations:
            planned = {name: by_case(plan[f"{carrier}.{name}"]) for name in quantities_of(plan, carrier)}
            working = by_case(conditions.labelled(conditions.working(carrier, network.branches), "branch"))
            checks[carrier] = network.checked(planned, working, inputs.study.units)
    return checks


def checks_by_case(formulation: Formulation, plan: xr.Dataset) -> list[dict[str, Checked]]:
    """For each future and year, the checks by carrier."""
    return list(map(_flow_checks, formulation.cases, case_plans(formulation.inputs, plan)))


def flow_faults(case: CaseModel, solution: Array) -> list[str]:
    """What is wrong in those scenarios of a solution that have a recourse."""
    solved = np.flatnonzero(~np.isnan(solution).any(axis=1))
    if not len(solved):
        return []
    checks = _flow_checks(case, case.quantities(solution), solved)
    return [f"{carrier}: {fault}" for carrier, check in checks.items() for fault in check.faults()]


def network_sections(
    formulation: Formulation, plans: Sequence[xr.Dataset], record: RoundsRecord, status: str
) -> Sections:
    """The worst errors over all points, and each point's voltages, pressures, temperatures, loading and losses."""
    if not any(network.has_flow_equations for network in formulation.inputs.study.networks.values()):
        return Sections()
    inputs, by_point = formulation.inputs, [checks_by_case(formulation, plan) for plan in plans]
    places = [case.where for case in cases_of(inputs, formulation.scenarios)]
    faults = [
        f"{carrier}: {fault}{place}" + f" at point {point}" * (len(plans) > 1)
        for point, cases in enumerate(by_point)
        for place, checks in zip(places, cases)
        for carrier, check in checks.items()
        for fault in check.faults()
    ]
    errors, variables = {}, {}
    for carrier in by_point[0][0]:
        own = [checks[carrier] for cases in by_point for checks in cases]
        if not all(check.values for check in own):
            continue
        errors[carrier] = {name: max(check.errors[name][0] for check in own) for name in own[0].errors}
        like = case_plans(inputs, plans[0])[0][f"{carrier}.delivered"]
        for name, (_, kind, unit) in own[0].values.items():
            label, dims = f"{carrier}.{name}", (*like.dims[:-1], f"{carrier}_{kind}")
            each = [xr.Dataset({label: (dims, check.values[name][0].reshape(*like.shape[:-1], -1))}) for check in own]
            by_plan = [
                joined_variables(inputs, each[n : n + len(places)])[label] for n in range(0, len(each), len(places))
            ]
            stacked = np.array([variable.values for variable in by_plan])
            variables[label] = xr.Variable(("point", *by_plan[0].dims), stacked, {"units": unit})
    networks: NetworkSummary = {
        "passed": not faults,
        "rounds": max(record.rounds, 1),
        "errors": errors,
        "violations": faults[:20],
        "proof": "local" if record.has_local_gaps else "global",
    }
    summary: Summary = {"networks": networks, "status": "stalled" if faults and status == "optimal" else status}
    warnings = [f"Under the full flow equations, in {fault}." for fault in faults[:5]]
    return Sections(summary, {}, warnings, variables)
