"""A plan with all that its financial case needs, and the solves that follow a front."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from decomposition import Answer, Clock, TwoStageProblem
from mohub.audit.auditing import Audit
from mohub.audit.cases import audit_study, case_plans
from mohub.audit.finance import Audited
from mohub.economics.ledger import Ledger, ledger_of
from mohub.formulation.formulation import Formulation
from mohub.inputs.inputs import Case, Inputs
from mohub.results.cases import joined_plan
from mohub.results.dataset import with_totals
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk
from mohub.workflows.progress import Tracker
from mohub.workflows.solving import solver_for
from uncertainty import ScenarioSet

# A saving is a difference between two costs, so a program with at most so many integers is solved to this gap.
_CLOSE_GAP, _FEW_INTEGERS = 1e-4, 12
# Operation keeps a weight on cost that is worth this share of the others, and gives those this much more.
# So it wastes no money, and where it is indifferent it favours what was limited.
_LEAST_COST_SHARE, _TILT = 1e-4, 1.02


@dataclass(frozen=True)
class Outcome:
    """One plan in each future and year of its study, and the audits of those."""

    cases: Sequence[Case]
    plans: Sequence[xr.Dataset]
    audits: Sequence[Audit]

    @classmethod
    def of(cls, inputs: Inputs, scenarios: ScenarioSet, plan: xr.Dataset, audit: Audit | None = None) -> Outcome:
        audit = audit or audit_study(inputs, scenarios, plan, real_calendar=False)
        return cls(cases_of(inputs, scenarios), case_plans(inputs, plan), audit.cases)

    @cached_property
    def ledger(self) -> Ledger:
        return ledger_of(self.cases, self.plans)

    @property
    def audited(self) -> Audited:
        return list(zip(self.cases, self.audits))

    @property
    def violations(self) -> list[str]:
        return [text for audit in self.audits for text in audit.violations]


def cases_of(inputs: Inputs, scenarios: ScenarioSet) -> Sequence[Case]:
    """A study without a pathway or futures is one case."""
    return inputs.cases or [Case(None, 1.0, inputs, scenarios, scenarios)]


def read_cases(formulation: Formulation, solution: Array) -> list[xr.Dataset]:
    """The quantities and totals of each future and year."""
    solutions = formulation.solutions(solution)
    return [with_totals(case.quantities(own), case.inputs) for case, own in zip(formulation.cases, solutions)]


def read_plan(formulation: Formulation, solution: Array) -> xr.Dataset:
    plans = read_cases(formulation, solution)
    return joined_plan(formulation.inputs, plans) if formulation.inputs.cases else plans[0]


def operating_weights(inputs: Inputs, weights: Mapping[str, float], values: Mapping[str, float]) -> dict[str, float]:
    """The weights under which a plan was chosen, for running its design on other steps or beside other sizes."""
    at_risk, found = (inputs.study.risk or Risk()).of, {"cost": 0.0}
    for name, weight in weights.items():
        if (own := at_risk if name == "cvar" else name) not in inputs.objectives or not inputs.objectives[
            own
        ].is_investment:
            found[own] = found.get(own, 0.0) + weight * (1 if own == "cost" else _TILT)
    others = sum(weight * abs(values.get(name, 0.0)) for name, weight in found.items() if name != "cost")
    found["cost"] = max(found["cost"], _LEAST_COST_SHARE * others / max(abs(values["cost"]), 1e-9)) or _LEAST_COST_SHARE
    return {name: weight / max(found.values()) for name, weight in found.items()}


def case_weights(inputs: Inputs, weights: Mapping[str, float], year: int) -> dict[str, float]:
    """Those of a whole pathway for one listed year's horizon. Later costs weigh less against later emissions."""
    own = {name: weight * float(inputs.year_weights(name)[year]) for name, weight in weights.items()}
    return {name: weight / max(own.values()) for name, weight in own.items()}


def solved_closely(
    formulation: Formulation,
    weights: Mapping[str, float],
    tracker: Tracker,
    clock: Clock,
    limits: Mapping[str, float] | None = None,
) -> Answer:
    keys = formulation.inputs.study.solver
    gap = (
        keys.gap if _has_free_integers(formulation.problem) or formulation.problem.curves else min(keys.gap, _CLOSE_GAP)
    )
    with solver_for(formulation, tracker) as solver:
        return solver.solve(weights, limits, gap=gap, absolute_gap=keys.absolute_gap, time_limit=clock)


def _has_free_integers(problem: TwoStageProblem) -> bool:
    """A few in the first stage, such as those that close plant, do not slow the last of a gap."""
    lower, upper = problem.first_bounds
    return problem.integer_recourse or (problem.integer[: problem.first_count] & (lower < upper)).sum() > _FEW_INTEGERS
