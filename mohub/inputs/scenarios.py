"""The scenarios of a study: sampled, drawn from history or read, and then reduced."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import uncertainty
from mohub import limits
from mohub.errors import quoted
from mohub.inputs.history import history_scenarios
from mohub.inputs.inputs import Inputs
from mohub.inputs.scenario_file import read_scenario_file
from mohub.inputs.uncertain_keys import UncertainKey, uncertain_key
from mohub.study.uncertainty_keys import UncertainInput
from uncertainty import Input, Outage, ScenarioSet, UncertaintyError

DEFAULT_SAMPLES = 100


def forecast_only() -> ScenarioSet:
    return ScenarioSet(xr.Dataset(coords={"scenario": [1]}))


def all_scenarios(hub: Inputs) -> ScenarioSet:
    """Every scenario, before any reduction."""
    keys = hub.study.uncertainty
    with _explained(hub):
        if keys.scenarios:
            scenarios = read_scenario_file(hub, keys.scenarios)
        elif keys.history:
            scenarios = _with_history(hub)
        elif keys.inputs or keys.outages:
            scenarios = _sampled(hub, {}, [], keys.samples or DEFAULT_SAMPLES)
        else:
            scenarios = forecast_only()
    _refuse_size(hub, len(scenarios))
    return scenarios


def reduced(hub: Inputs, scenarios: ScenarioSet) -> ScenarioSet:
    keys = hub.study.uncertainty
    if keys.reduce is None or len(scenarios) <= keys.reduce.to:
        return scenarios
    options = keys.reduce.model_dump(exclude={"evaluate"})
    with _explained(hub, "reduce"):
        return uncertainty.reduce(scenarios, seed=keys.seed, **options)


@contextmanager
def _explained(hub: Inputs, section: str | None = None) -> Iterator[None]:
    try:
        yield
    except UncertaintyError as error:
        keys = hub.study.uncertainty
        at: tuple[str, ...] = (section,) if section else ("correlations",) if "orrelations" in str(error) else ()
        if not at and error.input in keys.inputs:
            at = ("inputs", error.input)
        raise hub.error(("uncertainty", *at), f"is impossible. {error}") from None


def _refuse_size(hub: Inputs, count: int) -> None:
    steps = hub.study.horizon.steps
    if steps * count > limits.STEPS_TIMES_SCENARIOS:
        gigabytes = steps * count * 8 * 10 * len(hub.study.components) / 1e9
        raise hub.error(
            ("uncertainty", "samples"),
            f"asks for {count:,} scenarios of {steps:,} steps, past the limit of {limits.STEPS_TIMES_SCENARIOS:,} for "
            f"their product. That would need about {gigabytes:,.0f} GB of memory.",
        )


def _with_history(hub: Inputs) -> ScenarioSet:
    keys = hub.study.uncertainty
    assert keys.history is not None
    drawn = history_scenarios(hub, keys.history, None if keys.history.fit else keys.samples)
    if keys.history.fit:
        kinds = {name: keys.inputs[name].distribution for name in drawn.names if name in keys.inputs}
        return _sampled(hub, *uncertainty.fit(drawn, kinds), keys.samples or DEFAULT_SAMPLES)
    if twice := keys.inputs.keys() & set(drawn.names):
        raise hub.error(
            ("uncertainty", "inputs", min(twice)), "is drawn from history too. Keep one, or set 'fit: true'."
        )
    if not (keys.inputs or keys.outages):
        return drawn
    return ScenarioSet(drawn.data.assign(_sampled(hub, {}, [], len(drawn)).data.data_vars))


def _sampled(hub: Inputs, fitted: dict[str, Input], pairs: list[tuple[str, str, float]], count: int) -> ScenarioSet:
    keys, timeline = hub.study.uncertainty, hub.timeline
    _refuse_size(hub, count)
    inputs: dict[str, Any] = dict(fitted)
    for name, spec in keys.inputs.items():
        if name not in fitted:
            inputs[name] = _input(hub, uncertain_key(hub, name, ("uncertainty", "inputs", name)), spec)
    for written, outage in keys.outages.items():
        for name in [b for b in hub.study.branches if written.endswith(".*") and b.startswith(written[:-1])] or [
            written
        ]:
            uncertain_key(hub, f"{name}.working", ("uncertainty", "outages", written))
            inputs[f"{name}.working"] = Outage(timeline.horizon.steps, outage.rate, outage.repair_time / timeline.hours)
    for number, pair in enumerate(keys.correlations):
        for name in set(pair[:2]) - inputs.keys():
            raise hub.error(
                ("uncertainty", "correlations", number), f"names {quoted(name)}, which is no uncertain input."
            )
    return uncertainty.sample(
        inputs, count, seed=keys.seed, sampler=keys.sampler, correlations=[*pairs, *keys.correlations]
    )


def _input(hub: Inputs, target: UncertainKey, spec: UncertainInput) -> Input:
    forecast = target.forecast
    if spec.autocorrelation is not None and target.timed:
        forecast = np.broadcast_to(forecast, hub.study.horizon.steps)
    upper = target.high if spec.upper is None else spec.upper
    drawn = Input(
        forecast, spec.distribution, spec.relative_std, spec.std, (spec.autocorrelation or 0) ** hub.timeline.hours
    )
    return replace(drawn, levels=spec.levels, lower=target.low, upper=min(upper, target.high), whole=target.whole)
