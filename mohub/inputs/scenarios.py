"""The scenarios of a study: sampled, drawn from history or read, and then reduced."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import uncertainty
from mohub import limits
from mohub.errors import StudyError, quoted
from mohub.inputs.history import history_scenarios
from mohub.inputs.inputs import Inputs, uncertain_key
from mohub.series.tables.numbers import is_number
from mohub.series.tables.table import matches, normal
from mohub.series.timeline import Array
from mohub.study.study import Study
from mohub.study.uncertainty_keys import ScenarioFile, UncertainInput
from uncertainty import Input, Outage, ScenarioSet, UncertaintyError
from uncertainty.scenario_set import CorrelationError

DEFAULT_SAMPLES = 100
_N_MINUS_1 = ("uncertainty", "n_minus_1")
_FILE = ("uncertainty", "scenarios", "file")


def forecast_only() -> ScenarioSet:
    return ScenarioSet(xr.Dataset(coords={"scenario": [1]}))


def all_scenarios(inputs: Inputs) -> ScenarioSet:
    """Every scenario, before any reduction."""
    keys = inputs.study.uncertainty
    with _explained(inputs):
        if keys.scenarios:
            try:
                scenarios = _from_file(inputs, keys.scenarios)
            except StudyError as error:
                raise inputs.study.origin.error(*(replace(f, key=f.key or _FILE) for f in error.faults)) from None
        elif keys.history:
            scenarios = _with_history(inputs)
        elif keys.inputs or keys.outages:
            scenarios = _sampled(inputs, {}, [], keys.samples or DEFAULT_SAMPLES)
        else:
            scenarios = forecast_only()
    _refuse_size(inputs, len(scenarios))
    return scenarios


def reduced(inputs: Inputs, scenarios: ScenarioSet) -> ScenarioSet:
    keys = inputs.study.uncertainty
    if keys.reduce is None or len(scenarios) <= keys.reduce.to:
        return scenarios
    options = keys.reduce.model_dump(exclude={"evaluate"})
    options |= {rule: [inputs.label(name) for name in options[rule]] for rule in ("keep_highest", "keep_lowest")}
    with _explained(inputs, "reduce"), within_cores(inputs.study, keys.reduce.method):
        return uncertainty.reduce(scenarios, seed=keys.seed, **options)


@contextmanager
def within_cores(study: Study, method: str) -> Iterator[None]:
    """k-means loads its OpenMP on first use, which is too late for the limit that the workers of a run have set."""
    if method != "kmeans" or study.solver.workers is None:
        yield
        return
    import_module("sklearn.cluster")
    with threadpool_limits(study.solver.workers, user_api="openmp"):
        yield


@contextmanager
def _explained(inputs: Inputs, section: str | None = None) -> Iterator[None]:
    try:
        yield
    except UncertaintyError as error:
        if isinstance(error, CorrelationError):
            section = section or "correlations"
        named = [("inputs", name) for name in inputs.study.uncertainty.inputs if inputs.label(name) == error.input]
        at = (section,) if section else next(iter(named), ())
        raise inputs.error(("uncertainty", *at), f"is impossible. {error}") from None


def _refuse_size(inputs: Inputs, count: int) -> None:
    steps = inputs.study.horizon.steps
    if steps * count > limits.STEPS_TIMES_SCENARIOS:
        gigabytes = steps * count * 8 * 10 * len(inputs.study.components) / 1e9
        raise inputs.error(
            ("uncertainty", "samples"),
            f"asks for {count:,} scenarios of {steps:,} steps, past the limit of {limits.STEPS_TIMES_SCENARIOS:,} for "
            f"their product. That would need about {gigabytes:,.0f} GB of memory.",
        )


def _with_history(inputs: Inputs) -> ScenarioSet:
    keys = inputs.study.uncertainty
    assert keys.history is not None
    drawn = history_scenarios(inputs, keys.history, None if keys.history.fit else keys.samples)
    if keys.history.fit:
        kinds = {inputs.label(name): spec.distribution for name, spec in keys.inputs.items()}
        return _sampled(inputs, *uncertainty.fit(drawn, kinds), keys.samples or DEFAULT_SAMPLES)
    if twice := keys.inputs.keys() & set(map(inputs.name, drawn.names)):
        at = ("uncertainty", "inputs", min(twice))
        raise inputs.error(at, "is drawn from history too. Keep one, or set 'fit: true'.")
    if not (keys.inputs or keys.outages):
        return drawn
    return ScenarioSet(drawn.data.assign(_sampled(inputs, {}, [], len(drawn)).data.data_vars))


def _sampled(inputs: Inputs, fitted: dict[str, Input], pairs: list[tuple[str, str, float]], count: int) -> ScenarioSet:
    keys, timeline = inputs.study.uncertainty, inputs.timeline
    _refuse_size(inputs, count)
    drawn: dict[str, Any] = dict(fitted)
    for name, spec in keys.inputs.items():
        if inputs.label(name) not in fitted:
            drawn[inputs.label(name)] = _input(inputs, name, spec)
    for written, outage in keys.outages.items():
        branches = [name for name in inputs.study.branches if written.endswith(".*") and name.startswith(written[:-1])]
        for name in branches or [written]:
            uncertain_key(inputs, f"{name}.working", ("uncertainty", "outages", written))
            drawn[f"{name}.working"] = Outage(timeline.horizon.steps, outage.rate, outage.repair_time / timeline.hours)
    for number, pair in enumerate(keys.correlations):
        for name in (name for name in pair[:2] if inputs.label(name) not in drawn):
            at = ("uncertainty", "correlations", number)
            raise inputs.error(at, f"names {quoted(name)}, which is no uncertain input.")
    correlations = [*pairs, *((inputs.label(a), inputs.label(b), r) for a, b, r in keys.correlations)]
    return uncertainty.sample(drawn, count, seed=keys.seed, sampler=keys.sampler, correlations=correlations)


def _input(inputs: Inputs, name: str, spec: UncertainInput) -> Input:
    target = uncertain_key(inputs, name, ("uncertainty", "inputs", name))
    forecast = target.forecast
    if spec.autocorrelation is not None and target.timed:
        forecast = np.broadcast_to(forecast, inputs.study.horizon.steps)
    upper = target.high if spec.upper is None else spec.upper
    memory = (spec.autocorrelation or 0) ** inputs.timeline.hours
    drawn = Input(forecast, spec.distribution, spec.relative_std, spec.std, memory)
    return replace(drawn, levels=spec.levels, lower=target.low, upper=min(upper, target.high), whole=target.integer)


def _with_more(
    inputs: Inputs, scenarios: ScenarioSet, labels: list[str], own: dict[str, np.ndarray], chance: float
) -> ScenarioSet:
    """Add scenarios that follow the forecast, but for the values in `own`."""
    steps, variables = inputs.study.horizon.steps, {}
    working = xr.DataArray(np.broadcast_to(1.0, (len(scenarios), steps)), dims=("scenario", "time"))
    for name in dict.fromkeys([*scenarios.names, *own]):
        old = scenarios.data[name] if name in scenarios.names else working
        usual = 1.0 if name in own else uncertain_key(inputs, inputs.name(name), _N_MINUS_1).forecast
        new = own.get(name, np.broadcast_to(usual, (len(labels), *old.shape[1:])))
        variables[name] = xr.Variable(old.dims, np.concatenate([old.values, new]), old.attrs)
    names = [*map(str, scenarios.data["scenario"].values), *labels]
    probabilities = np.append(scenarios.probabilities * (1 - chance * len(labels)), np.full(len(labels), chance))
    return ScenarioSet(xr.Dataset(variables, {"scenario": names}), probabilities)


def with_single_outages(inputs: Inputs, scenarios: ScenarioSet) -> ScenarioSet:
    study, keys = inputs.study, inputs.study.uncertainty.n_minus_1
    if keys is None:
        return scenarios
    stations = [name for name, component in study.components.items() if component.is_supply_point() and component.node]
    names = list(dict.fromkeys(keys.of or [*study.branches, *stations]))
    if not names or keys.probability * len(names) >= 1:
        raise inputs.error(
            _N_MINUS_1, f"has {len(names)} elements, but needs at least one, and probabilities that sum to less than 1."
        )
    out = inputs.timeline.coverage(keys.window) > 0 if keys.window else np.ones(study.horizon.steps)
    own = {}
    for name, alone in zip(names, np.eye(len(names))):
        uncertain_key(inputs, f"{name}.working", _N_MINUS_1)
        own[f"{name}.working"] = 1 - np.outer(alone, out)
    return _with_more(inputs, scenarios, [f"{name} out" for name in names], own, keys.probability)


def with_forecast(inputs: Inputs, scenarios: ScenarioSet) -> ScenarioSet:
    """Flexibility is measured from a schedule that is feasible for the forecast, so that joins with no probability."""
    if inputs.study.flexibility is None:
        return scenarios
    joined = _with_more(inputs, scenarios, ["forecast"], {}, 0.0)
    marks = np.arange(len(joined)) == len(scenarios)
    return ScenarioSet(joined.data.assign_coords(is_forecast=("scenario", marks)), joined.probabilities)


def _from_file(inputs: Inputs, spec: ScenarioFile) -> ScenarioSet:
    """The user's own scenarios, from a table with a row for each scenario and step."""
    table, steps = inputs.reader.table(spec.file, spec, "scenario"), inputs.study.horizon.steps
    fixed = {name: table.column(name) for name in ("scenario", "step")}
    table.refuse(table.rows.column(fixed["scenario"]).blank, lambda _: "The scenario's name is empty.")
    written = table.texts(fixed["scenario"])
    number, names = pd.factorize(pd.Series(written, dtype=object))
    column = partial(table.checked_numbers, decimal=spec.decimal, may_be_empty=False)
    step = column(fixed["step"])
    table.refuse((step < 1) | (step % 1 != 0), lambda at: f"Steps are whole numbers from 1, not {step[at]:g}.")
    repeated = pd.DataFrame({"scenario": number, "step": step}).duplicated()
    table.refuse(repeated, lambda at: f"Scenario {written[at]} repeats step {step[at]:g}.")
    used = np.flatnonzero(step <= steps)
    if (short := np.flatnonzero(np.bincount(number[used], minlength=len(names)) < steps)).size:
        absent = min(set(range(1, steps + 1)) - set(step[number == short[0]]))
        raise table.error(f"Scenario {names[short[0]]} has no step {absent}.", int(np.argmax(number == short[0])))
    rows = used[np.lexsort((step[used], number[used]))].reshape(len(names), steps)

    def single(values: Array, title: str) -> Array:
        for scenario, at in np.argwhere(values != values[:, :1])[:1]:
            message = f"{quoted(title)} must be the same in all rows of scenario {names[scenario]}."
            raise table.error(message, rows[scenario, at])
        return values[:, 0]

    probabilities = None
    if found := matches(table.header, "probability"):
        fixed["probability"] = found[0]
        probabilities = single(column(found[0])[rows], "probability")
        total = probabilities.sum()
        if (probabilities < 0).any() or abs(total - 1) > 1.001e-3:
            message = f"The probabilities must not be negative and must sum to 1, but they sum to {total:.6g}."
            raise table.grid.error(message, table.header_line)

    numbered = all(is_number(name) and name.isdigit() and len(name) < 10 for name in names)
    data = xr.Dataset(coords={"scenario": [int(name) for name in names] if numbered else list(names)})
    spelled = {normal(name): name for name in inputs.series}
    for index, title in enumerate(table.header):
        if index in fixed.values() or not title:
            continue
        name = title if title in inputs.series else spelled.get(normal(title), title)
        target, values = uncertain_key(inputs, name, _FILE), column(index)[rows]
        wrong = (values < target.low) | (values > target.high) | (target.integer & (values % 1 != 0))
        for scenario, at in np.argwhere(wrong)[:1]:
            allowed = f"{'be an integer and ' * target.integer}lie between {target.low:g} and {target.high:g}"
            raise table.error(f"{quoted(title)} must {allowed}, not {values[scenario, at]:g}.", rows[scenario, at])
        label = inputs.label(name)
        data[label] = (("scenario", "time"), values) if target.timed else ("scenario", single(values, title))
        if target.integer:
            data[label].attrs["discrete"] = 1
    return ScenarioSet(data, probabilities)
