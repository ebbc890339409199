"""A plan with all that its financial case needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from mohub.audit.auditing import Audit
from mohub.audit.cases import Audited, audit_study, case_plans
from mohub.economics import Ledger, ledger_of
from mohub.inputs.cases import cases_of
from mohub.inputs.inputs import Case, Inputs
from uncertainty import ScenarioSet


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
