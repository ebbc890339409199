"""Every check of a study that needs no solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from mohub.errors import StudyError, quoted, suggestion
from mohub.inputs.cases import crossed, mean_case, with_cases
from mohub.inputs.doubts import horizon_warnings
from mohub.inputs.inputs import Inputs
from mohub.inputs.periods import PeriodChoice, choice_by_series, choice_of, with_periods
from mohub.inputs.preparing import prepare, refuse_oversized
from mohub.inputs.scenarios import all_scenarios, reduced, with_forecast, with_single_outages
from mohub.pareto.tracing import METHODS
from mohub.results.results import Results
from mohub.study.baseline import baseline_of, in_the_baseline
from mohub.study.study import Study
from uncertainty import ScenarioSet


class CheckedStudy(NamedTuple):
    """A study's inputs, all its scenarios, and those that are planned on."""

    inputs: Inputs
    everything: ScenarioSet
    scenarios: ScenarioSet


def checked(study: Study, choose_periods: Callable[[Inputs], PeriodChoice | None] = lambda _: None) -> CheckedStudy:
    inputs, method = prepare(study), study.front.method
    if method not in METHODS:
        raise inputs.error(("front", "method"), f"cannot be {quoted(method)}. {suggestion(method, METHODS)}")
    if study.has_cases:
        return _with_cases(inputs, choose_periods)
    everything = all_scenarios(inputs)
    planned = with_forecast(inputs, with_single_outages(inputs, reduced(inputs, everything)))
    everything = with_single_outages(inputs, everything)
    inputs = with_periods(inputs.fitted_to(planned), planned, choose_periods(inputs))
    refuse_oversized(inputs, len(planned))
    inputs.warnings.extend(horizon_warnings(inputs))
    return CheckedStudy(inputs, everything, planned)


def _with_cases(inputs: Inputs, choose_periods: Callable[[Inputs], PeriodChoice | None]) -> CheckedStudy:
    """All futures and years have the same periods."""
    inputs = with_cases(inputs)
    timeline = with_periods(*mean_case(inputs), choose_periods(inputs)).timeline
    inputs = inputs.on(timeline)
    refuse_oversized(inputs, sum(len(case.scenarios) for case in inputs.cases))
    inputs.warnings.extend(horizon_warnings(inputs))
    return CheckedStudy(inputs, crossed(inputs.cases, everything=True), crossed(inputs.cases))


def checked_baseline(ready: CheckedStudy) -> CheckedStudy:
    """The study's baseline, on the same periods."""
    inputs, study = ready.inputs, ready.inputs.study
    baseline = baseline_of(study)
    if not (study.has_cases or (study.economics and study.economics.baseline)):
        return ready._replace(inputs=replace(inputs, study=baseline))
    try:
        return checked(baseline, lambda _: choice_of(inputs.timeline))
    except StudyError as error:
        raise in_the_baseline(study, error) from None


def checked_with_baseline(study: Study) -> CheckedStudy:
    """A fault in the baseline's own keys shows before any solve."""
    ready = checked(study)
    if study.economics and study.economics.baseline:
        checked_baseline(ready)
    return ready


def checked_as_stored(results: Results) -> CheckedStudy:
    """The same for the study of some results, on the typical periods that they were made with."""
    return checked(results.study, lambda inputs: results.details.get("periods") or choice_by_series(inputs))
