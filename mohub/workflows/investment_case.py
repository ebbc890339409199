"""What each plan is worth against the baseline."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from decomposition import Plan
from mohub.audit.cases import audit_bills, audit_cash_flows
from mohub.economics import Ledger, appraisal, bill_rows, billed, cash_flow_items
from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.context import BuildContext
from mohub.formulation.formulation import Formulation, formulate
from mohub.inputs.inputs import Inputs
from mohub.progress import Tracker
from mohub.results.summary import Appraisal, EconomicsSummary, Sections, StoredPlan, YearFigures
from mohub.simulation.policy import Aim, Policy
from mohub.simulation.simulating import read_plan, simulate
from mohub.simulation.stored_plans import stored_plan
from mohub.study.investment_keys import Economics
from mohub.study.study import Study
from mohub.workflows.checking import CheckedStudy, checked_baseline
from mohub.workflows.measures import measures
from mohub.workflows.outcomes import Outcome
from mohub.workflows.rolling import Roll
from mohub.workflows.whole_year import NotWorkedOut, has_typical_periods, on_the_whole_year, refuse_too_large

# The shares of the time left for the baseline, for each side's whole year, and for the measures.
_TIME_FOR_BASELINE = 0.3
_TIME_FOR_WHOLE_YEAR = 0.4
_TIME_FOR_MEASURES = 0.3


@dataclass(frozen=True)
class _Baseline:
    inputs: Inputs
    outcome: Outcome
    gap: float | None
    stored: StoredPlan | None


def has_investment_case(study: Study, found: Sections) -> bool:
    return "sizes" in found.summary or bool(study.economics or study.pathway)


def investment_case(
    ready: CheckedStudy,
    outcomes: Sequence[Outcome],
    found: Sections,
    tracker: Tracker,
    context: BuildContext,
    solved: tuple[Formulation, Plan] | None,
) -> Sections:
    """Every point is appraised as it was planned, and the chosen one again on the whole year if that was not all.

    `solved` has the chosen plan, unless that was made window by window.
    """
    inputs = ready.inputs
    study = inputs.study
    chosen = found.summary["point"]
    keys = study.economics or Economics()
    rate = study.discount_rate

    def appraised(own: Outcome, other: Outcome | None) -> Appraisal:
        return appraisal(own.ledger, other.ledger if other else None, rate, inputs.years.is_pathway)

    baseline, warnings = _baseline(ready, tracker, context)
    after = outcomes[chosen]
    before = baseline.outcome if baseline else None
    points = [appraised(own, before) for own in outcomes]
    checked = [(f"point {n}", own, points[n], before) for n, own in enumerate(outcomes)]
    basis = "typical periods" if has_typical_periods(inputs.timeline) else "horizon"
    figures = points[chosen]
    if solved and basis != "horizon" and keys.whole_year:
        try:
            after, before = _whole_years(after, baseline, *solved, tracker)
            basis = "whole year"
            figures = appraised(after, before)
            checked.append(("the whole year", after, figures, before))
            warnings += _exceeded(inputs, after)
        except NotWorkedOut as reason:
            warnings.append(f"The financial case rests on the typical periods, not on the whole year: {reason}.")
    items = cash_flow_items(after.ledger, before.ledger, rate) if before else {}
    summary: EconomicsSummary = {
        **figures,
        "years": len(after.ledger.cost),
        "discount_rate": rate,
        "basis": basis,
        "plan": _by_year(after.ledger),
        "baseline": _by_year(before.ledger) if before else None,
        "baseline_gap": baseline.gap if baseline else None,
        "cash_flow_items": {name: flows.tolist() for name, flows in items.items()} or None,
        "points": points,
    }
    if before and (lost := float(before.ledger.lost_load.mean())) > 1e-6:
        amount = f"{lost:,.0f}" if lost >= 100 else f"{lost:.3g}"
        summary["note"] = (
            f"The baseline leaves {amount} {study.units.energy} a year unserved, so the net present value includes "
            "the price of that lost load."
        )
        warnings.append(summary["note"])
    sections = Sections({"economics": summary}, warnings=warnings) | bills(after, before)
    if solved and keys.measures:
        clock = tracker.clock.part(_TIME_FOR_MEASURES)
        summary["measures"], more = measures(*solved, outcomes[chosen].ledger, tracker, clock)
        sections |= more
    if "designs" in found.details:
        designs = [
            design | {"payback_years": own["payback"]} | {name: own[name] for name in ("npv", "irr", "cost_per_tonne")}
            for design, own in zip(found.details["designs"], points)
        ]
        sections |= Sections(details={"designs": designs})
    violations = [f"the baseline, {text}" for text in (baseline.outcome.violations if baseline else ())]
    if basis == "whole year":
        violations += [f"the whole year, {text}" for own in (after, before) if own for text in own.violations]
    for title, own, stated, other in checked:
        violations += [
            f"{title}, {text}" for text in (audit_cash_flows(stated, own.audited, other.audited) if other else ())
        ]
    return sections | Sections(violations=violations)


def bills(after: Outcome, before: Outcome | None) -> Sections:
    sides = [(billed(own.cases, own.plans), own) for own in (after, before) if own]
    violations = [text for amounts, own in sides for text in audit_bills(amounts, own.audited)]
    return Sections(details={"bills": bill_rows(sides[0][0], sides[1][0] if before else None)}, violations=violations)


def _by_year(ledger: Ledger) -> YearFigures:
    return {
        "investment": ledger.investment,
        "cost": ledger.cost.tolist(),
        "running_cost": ledger.running.tolist(),
        "emissions": ledger.emissions.tolist(),
        "emissions_by_future": {name: own.tolist() for name, own in ledger.emissions_by_future.items()},
        "lost_load": ledger.lost_load.tolist(),
    }


def _baseline(ready: CheckedStudy, tracker: Tracker, context: BuildContext) -> tuple[_Baseline | None, list[str]]:
    tracker.begin("the baseline")
    reason, clock = "No time was left for the baseline", tracker.clock
    if not clock.expired:
        with tracker.outside_the_limit():
            inputs, _, scenarios = checked_baseline(ready)
        try:
            if inputs.study.rolling and not inputs.study.periods:
                rolled = Roll(inputs, inputs.study.rolling, {"cost": 1.0}, context, tracker, scenarios=scenarios)
                return _Baseline(inputs, Outcome.of(inputs, scenarios, rolled.rolled().plan), None, None), []
            with tracker.outside_the_limit():
                formulation = formulate(inputs, scenarios, replace(context, by_scenario=False))
            least_cost = Policy(Aim({"cost": 1.0}, is_close=True))
            answer = simulate(least_cost, formulation, clock.part(_TIME_FOR_BASELINE), tracker)
            if answer.status in ("infeasible", "unbounded"):
                raise InfeasibleError
            if answer.plan is None:
                raise NoPlanError
            with tracker.outside_the_limit():
                outcome = Outcome.of(inputs, scenarios, read_plan(formulation, answer.plan.solution))
            unproven = f"The baseline's cost is proven only to {answer.gap:.2%}, and the net present value rests on it."
            warnings = [unproven] if answer.gap > inputs.study.solver.gap and answer.status != "optimal" else []
            return _Baseline(inputs, outcome, answer.gap, stored_plan(formulation, answer.plan)), warnings
        except InfeasibleError:
            reason = (
                "With nothing added, the hub has no plan. Say under 'economics.baseline' what would be done instead"
            )
        except NoPlanError:
            reason = "No plan was found for the baseline in the time left"
    return None, [f"There is no baseline, so there is no net present value. {reason}."]


def _whole_years(
    after: Outcome, baseline: _Baseline | None, formulation: Formulation, plan: Plan, tracker: Tracker
) -> tuple[Outcome, Outcome | None]:
    """The chosen design and the baseline, each on all periods."""

    def operated(inputs: Inputs, typical: Outcome, stored: StoredPlan) -> Outcome:
        clock = tracker.clock.part(_TIME_FOR_WHOLE_YEAR)
        return on_the_whole_year(inputs, typical.cases, stored, formulation.context, tracker, clock)

    refuse_too_large(formulation)
    if tracker.clock.expired:
        raise NotWorkedOut("no time was left")
    after = operated(formulation.inputs, after, stored_plan(formulation, plan))
    if baseline is None or baseline.stored is None:
        return after, None
    try:
        # The baseline is run for cost alone, whatever weights broke its ties.
        return after, operated(baseline.inputs, baseline.outcome, baseline.stored | {"weights": {"cost": 1.0}})
    except NotWorkedOut as reason:
        raise NotWorkedOut(f"for the baseline, {reason}") from None


def _exceeded(inputs: Inputs, whole: Outcome) -> Iterator[str]:
    """The limits that a design keeps on typical periods, but cannot keep on all."""
    totals = dict.fromkeys(inputs.study.limits.keys() - {"cvar"}, 0.0)
    worst: dict[tuple[str, int], tuple[float, float, str]] = {}
    share = inputs.timeline.years
    for case, audit in whole.audited:
        years = case.inputs.years
        means = {name: float(case.scenarios.probabilities @ values) for name, values in audit.outcomes.items()}
        for name in totals:
            totals[name] += case.probability * inputs.year_weights(name)[years.now] * means.get(name, 0.0)
        for name, limit in case.inputs.yearly_limits.items():
            reached = means[name] / share, limit / share, f"pathway.limits.{name}{case.where}"
            worst[name, years.year] = max(reached, worst.get((name, years.year), reached))
    overall = [(total, inputs.study.limits[name], f"limits.{name}") for name, total in totals.items()]
    for value, limit, key in [*worst.values(), *overall]:
        if value > limit + 1e-4 * abs(limit) + 1e-3:
            yield f"On the whole year the design comes to {value:,.0f}, above the {limit:,.0f} of {key}."
