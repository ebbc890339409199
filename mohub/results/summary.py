"""What summary.json and details.json hold. Each step of a run returns its own sections of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict

import xarray as xr

from mohub.inputs.periods import PeriodChoice, TypicalPeriods

Values = dict[str, float]


class AuditSummary(TypedDict):
    passed: bool
    violations: list[str]


class CompromiseSummary(TypedDict):
    method: str
    score: float


class NetworkSummary(TypedDict):
    """`proof` is `global` if every gap holds for the flow equations, and `local` if some is of a linearisation."""

    passed: bool
    rounds: int
    errors: dict[str, Values]
    violations: list[str]
    proof: str


class Spread(TypedDict):
    """An objective over scenarios. `interval` is that of the mean, at 95%."""

    mean: float
    interval: list[float]
    std: float
    p5: float
    p50: float
    p95: float
    cvar: float


class Statistics(TypedDict):
    """The last two are over the scenarios in which the plan can be carried out, and absent if there is none."""

    scenarios: int
    infeasible_chance: float
    lost_load_chance: NotRequired[float]
    objectives: NotRequired[dict[str, Spread]]


class ReplaySummary(TypedDict):
    """A design operated through the whole horizon. `error` is how far the periods were off, as shares."""

    objectives: Values
    lost_load: float
    windows: int
    window_gap: float
    audit: AuditSummary
    error: dict[str, float | None]


class Appraisal(TypedDict):
    """A plan against the baseline. A figure that does not exist, as all do without a baseline, is None."""

    investment: float
    npv: float | None
    irr: float | None
    payback: float | None
    discounted_payback: float | None
    cost_per_tonne: float | None
    cash_flows: list[float] | None


class YearFigures(TypedDict):
    """The lists have an entry for each year that counts. `cost` has annuities, and `running_cost` rising prices."""

    investment: float
    cost: list[float]
    running_cost: list[float]
    emissions: list[float]
    emissions_by_future: dict[str, list[float]]
    lost_load: list[float]


class Measure(TypedDict):
    """What the design gains by one of its components. Without it, its `operation` or its `limits` may fail."""

    name: str
    investment: float
    npv: float | None
    annual_emissions_avoided: float | None
    annual_lost_load_avoided: float | None
    needed_for: str | None


class EconomicsSummary(Appraisal):
    """Of the chosen plan. The `basis` is `horizon`, `whole year` or `typical periods`; `points` are as planned."""

    years: int
    discount_rate: float
    basis: str
    plan: YearFigures
    baseline: YearFigures | None
    baseline_gap: float | None
    cash_flow_items: dict[str, list[float]] | None
    points: list[Appraisal]
    measures: NotRequired[list[Measure]]
    note: NotRequired[str]


class FutureSummary(TypedDict):
    """`regret` is against the best plan that was found for this future, and `regret_at_most` against its bound."""

    probability: float
    objectives: Values
    regret: float | None
    regret_at_most: float | None


class BillRow(TypedDict):
    market: str
    year: int | None
    month: str
    item: str
    before: float | None
    after: float


class Summary(TypedDict, total=False):
    # Of every run
    format: int
    name: str
    status: str
    method: str
    scenarios: int
    seconds: float
    units: dict[str, str]
    point: int
    objectives: Values
    lost_load: float
    lost_load_by_carrier: Values
    pollutants: Values
    gap: float | None
    audit: AuditSummary
    warnings: list[str]
    # With one objective, and with several
    bound: float | None
    payoff: dict[str, Values]
    weights: Values
    compromise: CompromiseSummary
    score_gap: float | None
    front: list[Values]
    band_width: float
    # With the parts of a study that they are about
    samples: int
    evaluation: Statistics
    sizes: Values
    economics: EconomicsSummary
    builds: list[dict[str, Any]]
    futures: dict[str, FutureSummary]
    periods: TypicalPeriods
    approximated: list[str]  # What the chosen plan does not keep where its periods meet on the real calendar.
    replay: ReplaySummary
    networks: NetworkSummary
    windows: int
    window_gap: float


class StoredPlan(TypedDict):
    """What is decided ahead, by variable; the threshold of `cvar`; the recourse's weights; the search's values.

    With a pathway or futures, `cases` has the same for each future and year.
    """

    first: dict[str, Any]
    threshold: float | None
    weights: Values
    values: Values
    cases: NotRequired[list[StoredPlan]]


class StoredSweep(TypedDict):
    settings: list[str]
    units: dict[str, str]
    rows: dict[str, list[Any]]


class StoredSessions(TypedDict):
    """An entry for each session. Times are instants, as a horizon's `edges` are, and `energy` is what it must get."""

    vehicle: list[str]
    line: list[int]
    arrival: list[int]
    departure: list[int]
    energy: list[float]


class Details(TypedDict, total=False):
    plans: list[StoredPlan]
    band: dict[str, Any]
    designs: list[dict[str, Any]]
    bills: list[BillRow]
    futures: list[dict[str, FutureSummary]]
    periods: PeriodChoice
    convergence: dict[str, list[tuple[float, float, float]]]
    outcomes: dict[str, list[float]]
    sessions: dict[str, StoredSessions]
    sweep: StoredSweep


@dataclass(frozen=True)
class Sections:
    """What one step adds to the results. Where two give the same key, the later one's counts.

    `violations` are what the audit has found.
    """

    summary: Summary = field(default_factory=lambda: Summary())
    details: Details = field(default_factory=lambda: Details())
    warnings: list[str] = field(default_factory=list)
    variables: dict[str, xr.Variable] = field(default_factory=dict)
    violations: list[str] = field(default_factory=list)

    def __or__(self, later: Sections) -> Sections:
        return Sections(
            self.summary | later.summary,
            self.details | later.details,
            list(dict.fromkeys([*self.warnings, *later.warnings])),
            self.variables | later.variables,
            [*self.violations, *later.violations],
        )

    @property
    def audited(self) -> Sections:
        """With the audit's verdict on all that has been checked."""
        verdict: Summary = {"audit": {"passed": not self.violations, "violations": self.violations[:20]}}
        warnings = [f"The audit failed, so do not rely on this plan: {text}" for text in self.violations[:5]]
        return self | Sections(verdict, warnings=warnings)
