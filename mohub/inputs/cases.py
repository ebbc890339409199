"""A study with a pathway or futures, as one ordinary study for each future and listed year."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from mohub import limits
from mohub.errors import Key, StudyError, dotted, quoted, suggestion
from mohub.inputs.inputs import Case, Inputs
from mohub.inputs.preparing import prepare
from mohub.inputs.scenarios import all_scenarios, reduced, with_forecast, with_single_outages
from mohub.schema import Share
from mohub.series.years import Years
from mohub.study.investment import Change, all_changes, changes_of, idle_changes, numeric_key
from mohub.study.plain_data import overridden
from mohub.study.study import Study
from uncertainty import ScenarioSet


def with_cases(inputs: Inputs) -> Inputs:
    """The inputs with their cases, by future and then by year. Every case has the same draws and probabilities."""
    study, pathway = inputs.study, inputs.study.pathway
    years = Years(tuple(pathway.years), pathway.last_year, is_pathway=True) if pathway else inputs.years
    futures: list[tuple[str | None, float]] = [*study.uncertainty.future_probabilities.items()] or [(None, 1.0)]
    if len(futures) * len(years.listed) > limits.CASES:
        raise inputs.error(("uncertainty", "futures"), f"times the listed years is past the limit of {limits.CASES:,}.")
    cases = []
    for future, probability in futures:
        changes = changes_of(study, future)
        by_year = [_in_year(inputs, changes, future, year) for year in years.listed]
        components = [own.study.components for own, _ in by_year]
        for now, (own, drawn) in enumerate(by_year):
            own = replace(own, years=replace(years, now=now, components=components))
            cases.append(Case(future, probability, own, drawn, drawn))
    _refuse_size(inputs, cases)
    for number, kept in enumerate(_reduced_alike(cases)):
        own = cases[number].inputs
        planned, everything = with_single_outages(own, kept), with_single_outages(own, cases[number].everything)
        planned = with_forecast(own, planned)
        cases[number] = replace(cases[number], inputs=own.fitted_to(planned), scenarios=planned, everything=everything)
    # A value that a path has moved far, such as a grid's emissions near zero, is no slip of units.
    inputs.warnings[:] = dict.fromkeys([*cases[0].inputs.warnings, *idle_changes(study), *_doubts(inputs, cases)])
    return replace(inputs, years=years, cases=tuple(cases))


def _in_year(inputs: Inputs, changes: Sequence[Change], future: str | None, year: int) -> tuple[Inputs, ScenarioSet]:
    study, origin = inputs.study, inputs.study.origin
    values = {change.key: change.value_in(year, numeric_key(study, change.key)[1].whole) for change in changes}
    # A fault in a changed value belongs to the line that changes it.
    lines: dict[Key, int] = {
        tuple(change.key.split(".")): origin.lines[change.at] for change in changes if change.at in origin.lines
    }
    try:
        changed = replace(origin, data=overridden(origin.data, values), lines={**origin.lines, **lines})
        own = prepare(Study.from_origin(changed), like=inputs)
        drawn = all_scenarios(own)
    except StudyError as error:
        place = " of ".join([str(year)] * bool(study.pathway) + [f"the future '{future}'"] * bool(future))
        raise StudyError(*(replace(f, message=f"{f.message} (In {place}.)") for f in error.faults)) from None
    return own, _following(inputs, own, changes, drawn) if study.uncertainty.scenarios else drawn


def _following(base: Inputs, own: Inputs, changes: Sequence[Change], given: ScenarioSet) -> ScenarioSet:
    """A scenario file holds final values. Those of a series follow its scale and offset, and others cannot change."""
    data = given.data.copy()
    for name, label in ((base.name(label), label) for label in given.names):
        before, now = (each.study.series.get(name) for each in (base, own))
        for change in changes:
            of_series = change.key.startswith(f"series.{name}.") and before is not None
            follows = before and before.scale and change.key.endswith((".scale", ".offset"))
            if change.key == f"components.{name}" or (of_series and not follows):
                raise base.error(change.at, "cannot change, because the scenario file gives its final values.")
        if before and now and before.scale:
            data[label] = data[label].copy(data=(data[label] - before.offset) * (now.scale / before.scale) + now.offset)
    return ScenarioSet(data, given.probabilities)


def _refuse_size(inputs: Inputs, cases: Sequence[Case]) -> None:
    if len(cases) * len(cases[0].everything) * inputs.study.horizon.steps > limits.STEPS_TIMES_SCENARIOS:
        raise inputs.error(
            ("uncertainty",) if inputs.study.uncertainty.futures else ("pathway",),
            f"makes {len(cases):,} futures and years of {len(cases[0].everything):,} scenario(s). With the steps, that "
            f"is past the limit of {limits.STEPS_TIMES_SCENARIOS:,} for their product.",
        )


def _reduced_alike(cases: Sequence[Case]) -> list[ScenarioSet]:
    """One reduction on the inputs of all cases side by side, so that a scenario is the same draw in each."""
    first, together, labels = cases[0], xr.Dataset(), list[dict[str, str]]()
    seen: dict[tuple[str, bytes], str] = {}
    for number, case in enumerate(cases):
        labels.append({})
        for name in case.everything.names:
            variable = case.everything.data.variables[name]
            content = name, hashlib.sha256(variable.values.tobytes()).digest()
            label = labels[-1][name] = seen.setdefault(content, f"{name} in case {number}" if number else name)
            together[label] = variable
    joined = ScenarioSet(together.assign_coords(first.everything.data.coords), first.everything.probabilities)
    kept = reduced(first.inputs, joined)
    datasets = [xr.Dataset({name: kept.data[label] for name, label in own.items()}, kept.data.coords) for own in labels]
    return [ScenarioSet(data, kept.probabilities) for data in datasets]


def cases_of(inputs: Inputs, scenarios: ScenarioSet) -> Sequence[Case]:
    """A study without a pathway or futures is one case."""
    return inputs.cases or [Case(None, 1.0, inputs, scenarios, scenarios)]


def crossed(cases: Sequence[Case], everything: bool = False) -> ScenarioSet:
    """The labels and probabilities of every future with every scenario. Their data stays with the cases."""
    futures = [case for case in cases if case.inputs.years.now == 0]
    own = cases[0].everything if everything else cases[0].scenarios
    labels, probabilities = own.data["scenario"].values, np.outer([c.probability for c in futures], own.probabilities)
    if futures[0].future is None:
        return ScenarioSet(xr.Dataset(coords={"scenario": labels}), own.probabilities)
    names = [f"{case.future}: {label}" if len(own) > 1 else case.future for case in futures for label in labels]
    of_future = np.repeat([str(case.future) for case in futures], len(own))
    return ScenarioSet(xr.Dataset(coords={"scenario": names, "future": ("scenario", of_future)}), probabilities.ravel())


def mean_case(inputs: Inputs) -> tuple[Inputs, ScenarioSet]:
    """What typical periods are chosen on: each series and scenario's mean over the years and futures."""
    cases = inputs.cases
    first = cases[0].scenarios
    readings = {
        name: replace(reading, values=np.mean([case.inputs.readings[name].values for case in cases], axis=0))
        for name, reading in inputs.readings.items()
    }
    means = {
        name: first.data[name].copy(data=np.mean([case.scenarios.data[name].values for case in cases], axis=0))
        for name in first.names
    }
    return replace(inputs, readings=readings, cases=()), ScenarioSet(first.data.assign(means), first.probabilities)


def _doubts(inputs: Inputs, cases: Sequence[Case]) -> Iterator[str]:
    study, emitted = inputs.study, {str(at[-1]) for case in cases for at in case.inputs.factors}
    for change in all_changes(study):
        if change.key.startswith("pollutants.") and (name := change.key.split(".")[1]) not in emitted:
            yield f"{dotted(change.at)} has no effect: nothing emits {quoted(name)}. {suggestion(name, emitted)}"
        is_plain = any((change.by_year or {}).values()) and not change.is_in_shares
        if is_plain and isinstance(numeric_key(study, change.key)[0], Share):
            yield f"{dotted(change.at)} gives amounts for a key that the study writes as a share, such as '20%'."
    if (pathway := study.pathway) is None:
        return
    if study.economics and "years" in study.economics.model_fields_set:
        yield "economics.years has no effect on a pathway, whose 'until' takes its place."
    last = pathway.years[-1]
    for change in all_changes(study):
        later = [value for year, value in (change.by_year or {}).items() if year > last]
        if any(not np.isclose(value, change.number_in(last), 1e-9, 0) for value in later):
            yield (
                f"{dotted(change.at)} still changes after the last listed year, but its value of {last} stands for "
                "every later one. Add a year to 'pathway.years'."
            )
    for name, year in ((name, year) for name, by_year in pathway.limits.items() for year in by_year):
        if year not in pathway.years and year > pathway.years[0]:
            effect = f"holds only from {min(y for y in pathway.years if y > year)}" if year < last else "never holds"
            yield f"pathway.limits.{name}.{year} {effect}, because {year} is not among 'pathway.years'."
    if pathway.known_from and not study.uncertainty.futures:
        yield "pathway.known_from has no effect without 'uncertainty.futures'."
    elif pathway.known_from and pathway.known_from > last:
        yield f"pathway.known_from lies after the last listed year ({last}), so all futures share what is built."
