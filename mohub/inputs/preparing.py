"""From a study to a checked hub."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

import uncertainty
from mohub.errors import Fault, dotted
from mohub.inputs import checks
from mohub.inputs.inputs import Inputs
from mohub.series.reader import SeriesReader
from mohub.series.timeline import Timeline
from mohub.study.search_keys import Periods
from mohub.study.study import Study


def prepare(study: Study) -> Inputs:
    """Read the series and run every check, raising all faults at once."""
    timeline, reader = Timeline.of(study.horizon), SeriesReader(study.origin.folder, study.units)
    readings, faults = reader.read_all(study.series, timeline)
    hub = Inputs(study, timeline, readings, reader)
    faults += [Fault(f"{dotted(key)} {message}", key) for key, message in checks.faults(hub)]
    if faults:
        raise study.origin.error(*faults)
    hub.warnings.extend(checks.warnings(hub))
    return replace(hub, timeline=_periods(hub, study.periods)) if study.periods else hub


def _periods(hub: Inputs, periods: Periods) -> Timeline:
    """A row of positions for each modelled period, and the row that stands for each real one."""
    horizon = hub.study.horizon
    steps = round(periods.length / horizon.step)
    count, left = divmod(horizon.steps, steps)
    if left:
        hub.warnings.append(f"periods: the last {left} steps make no whole period, and are left out.")
    positions = np.arange(count * steps).reshape(count, steps)
    if periods.count is None or periods.count >= count:
        return Timeline(horizon, positions, np.arange(count))
    patterns = {name: (("scenario", "time"), values[positions]) for name, values in hub.series.items()}
    try:
        kept = uncertainty.reduce(
            uncertainty.ScenarioSet(xr.Dataset(patterns, {"scenario": np.arange(count)})),
            periods.count,
            periods.method,
            seed=hub.study.uncertainty.seed,
            centres=False,
            keep_highest=periods.keep_highest,
            keep_lowest=periods.keep_lowest,
        )
    except uncertainty.UncertaintyError as error:
        raise hub.error(("periods",), f"cannot be chosen. {error}") from None
    return Timeline(horizon, positions[kept.data["scenario"].values], kept.assignment)
