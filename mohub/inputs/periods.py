"""The horizon cut into periods, the typical ones among them, and how well those stand for the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np
import xarray as xr

import uncertainty
from mohub.errors import dotted
from mohub.inputs.cases import mean_case
from mohub.inputs.inputs import Inputs
from mohub.inputs.scenarios import within_cores
from mohub.schema import Steps
from mohub.series.timeline import Array, Timeline
from mohub.study.search_keys import Periods
from uncertainty import ScenarioSet

# A series earns a warning if its total or its peak is off by more than this share.
_NOTABLE_TOTAL, _NOTABLE_PEAK, _MOST_NAMED = 0.01, 0.05, 6


class PeriodChoice(TypedDict):
    """The real period, from 0, that each modelled one is; and the modelled one that stands for each real one."""

    origins: Sequence[int]
    sequence: Sequence[int]


class TypicalPeriod(TypedDict):
    period: int
    start: str
    weight: int


class SeriesError(TypedDict):
    """The typical periods' figure less the real one, as a share of the real one."""

    total: float
    peak: float


class TypicalPeriods(TypedDict):
    count: int
    of: int
    hours: float
    typical: list[TypicalPeriod]
    series: dict[str, SeriesError]


def with_periods(inputs: Inputs, scenarios: ScenarioSet, choice: PeriodChoice | None = None) -> Inputs:
    """The inputs on the study's periods, if it has any. A `choice` takes the place of the clustering."""
    keys, horizon = inputs.study.periods, inputs.study.horizon
    if keys is None:
        return inputs
    positions = _real_periods(inputs, keys)
    if left := horizon.steps - positions.size:
        inputs.warnings.append(f"periods: the last {left} steps make no whole period, and are left out.")
    choice = choice or _clustered(inputs, keys, _varying(inputs, scenarios))
    timeline = Timeline(horizon, positions[list(choice["origins"])], np.array(choice["sequence"]))
    chosen = replace(inputs, timeline=timeline)
    inputs.warnings.extend(typical_period_warnings(chosen, scenarios))
    return chosen


def choice_by_series(inputs: Inputs) -> PeriodChoice | None:
    """The choice that stored results were made with if they do not state one: it went by the series alone."""
    tables = {inputs.label(name): values[None] for name, values in inputs.series.items()}
    return _clustered(inputs, inputs.study.periods, tables) if inputs.study.periods else None


def choice_of(timeline: Timeline) -> PeriodChoice | None:
    if timeline.sequence is None:
        return None
    return {"origins": (timeline.positions[:, 0] // timeline.steps).tolist(), "sequence": timeline.sequence.tolist()}


def _real_periods(inputs: Inputs, keys: Periods) -> Array:
    steps = round(keys.length / inputs.study.horizon.step)
    return np.arange(inputs.study.horizon.steps // steps * steps).reshape(-1, steps)


def _varying(inputs: Inputs, scenarios: ScenarioSet) -> dict[str, Array]:
    """All that varies in time, by its label: one row of values, or one for each scenario."""
    tables = {inputs.label(name): values[None] for name, values in inputs.series.items()}
    tables |= {dotted(at): np.array([value.values]) for at, value, _ in inputs.keys if isinstance(value, Steps)}
    tables |= {name: scenarios.table(name) for name in scenarios.names if "time" in scenarios.data[name].dims}
    for component in inputs.components():
        tables |= {f"{component.name}.{key}": row[None] for key, row in component.profiles(inputs.timeline).items()}
    return tables | {dotted(at): inputs.timeline.coverage(listed)[None] for at, listed in inputs.windows.items()}


def _clustered(inputs: Inputs, keys: Periods, tables: dict[str, Array]) -> PeriodChoice:
    positions = _real_periods(inputs, keys)
    every = list(range(len(positions)))
    if keys.count is None or keys.count >= len(positions):
        return {"origins": every, "sequence": every}
    patterns = {
        label: xr.Variable(("scenario", f"rows of {len(table)}", "time"), table[:, positions].swapaxes(0, 1))
        for label, table in tables.items()
    }
    try:
        with within_cores(inputs.study, keys.method):
            kept = uncertainty.reduce(
                ScenarioSet(xr.Dataset(patterns, {"scenario": every})),
                keys.count,
                keys.method,
                seed=inputs.study.uncertainty.seed,
                centres=False,
                keep_highest=[inputs.label(name) for name in keys.keep_highest],
                keep_lowest=[inputs.label(name) for name in keys.keep_lowest],
            )
    except uncertainty.UncertaintyError as error:
        raise inputs.error(("periods",), f"cannot be chosen. {error}") from None
    return {"origins": kept.data["scenario"].values.tolist(), "sequence": np.asarray(kept.assignment).tolist()}


def _source(timeline: Timeline) -> Array | None:
    """For each real step, the one that stands for it; None if each stands for itself."""
    if timeline.sequence is None or len(timeline.positions) == len(timeline.sequence):
        return None
    return timeline.positions[timeline.sequence].ravel()


def typical_periods(inputs: Inputs, scenarios: ScenarioSet) -> TypicalPeriods | None:
    """The typical periods, and how far each input's expected total and peak are off on them."""
    timeline, source = inputs.timeline, _source(inputs.timeline)
    if source is None:
        return None
    if inputs.cases:
        inputs, scenarios = mean_case(inputs)
    errors: dict[str, SeriesError] = {}
    for label, table in _varying(inputs, scenarios).items():
        weights = scenarios.probabilities if len(table) > 1 else np.ones(1)
        real, modelled = table[:, : len(source)], table[:, source]
        total, peak = (_relative_error(figure, modelled, real, weights) for figure in (np.sum, np.max))
        errors[inputs.name(label)] = {"total": total, "peak": peak}
    typical: list[TypicalPeriod] = [
        {"period": int(first // timeline.steps + 1), "start": timeline.label(int(first)), "weight": int(weight)}
        for first, weight in zip(timeline.positions[:, 0], timeline.period_weights.values)
    ]
    hours = timeline.steps * timeline.hours
    return {"count": len(typical), "of": timeline.repeats, "hours": hours, "typical": typical, "series": errors}


def _relative_error(figure: Callable[..., Array], modelled: Array, real: Array, weights: Array) -> float:
    error = weights @ (figure(modelled, axis=1) - figure(real, axis=1))
    return round(float(error / max(weights @ figure(np.abs(real), axis=1), 1e-300)), 9) + 0.0


def typical_period_warnings(inputs: Inputs, scenarios: ScenarioSet) -> Iterator[str]:
    found, source = typical_periods(inputs, scenarios), _source(inputs.timeline)
    if found is None or source is None:
        return
    shares = {dotted(at): inputs.timeline.coverage(listed) for at, listed in inputs.windows.items()}
    if moved := [f"components.{key}" for key, share in shares.items() if (share[source] != share[: len(source)]).any()]:
        yield (
            f"periods: the {found['count']} typical periods do not have these windows where the real calendar does: "
            f"{', '.join(moved)}. Raise 'count'."
        )
    notable = [
        (name, error)
        for name, error in sorted(found["series"].items(), key=lambda item: -abs(item[1]["total"]))
        if name not in shares and (abs(error["total"]) > _NOTABLE_TOTAL or abs(error["peak"]) > _NOTABLE_PEAK)
    ]
    if notable:
        named = [f"{name} (total {e['total']:+.1%}, peak {e['peak']:+.1%})" for name, e in notable[:_MOST_NAMED]]
        more = f" and {len(notable) - _MOST_NAMED} more" * (len(notable) > _MOST_NAMED)
        yield (
            f"periods: the {found['count']} typical periods are off in {', '.join(named)}{more}. "
            "Raise 'count', or keep a peak with 'keep_highest'."
        )
