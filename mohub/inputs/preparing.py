"""From a study to its checked inputs."""

from __future__ import annotations

from dataclasses import replace

from mohub.errors import Fault, StudyError, dotted
from mohub.inputs import checks
from mohub.inputs.history import forecasts_in_place
from mohub.inputs.inputs import Inputs
from mohub.series.reader import SeriesReader
from mohub.series.timeline import Timeline
from mohub.series.years import Years
from mohub.study.investment_keys import Economics
from mohub.study.study import Study


def prepare(study: Study, like: Inputs | None = None) -> Inputs:
    """Read the series on the whole horizon and run every check, raising all faults at once.

    Tables are not read again if they are in `like`, the inputs of a study with the same folder, units and horizon.
    """
    timeline = Timeline.of(study.horizon)
    reader = like.reader if like else SeriesReader(study.origin.folder, study.units)
    specs, notes = forecasts_in_place(study, reader, timeline)
    readings, faults = reader.read_all(specs, timeline)
    tables = {}
    for name, component in study.components.items():
        try:
            if (table := component.read_table(reader, timeline)) is not None:
                tables[name] = table
        except StudyError as error:
            placed = [replace(fault, key=("components", name, *fault.key)) for fault in error.faults]
            faults += [f if f.file else replace(f, message=f"{dotted(f.key)} {f.message}") for f in placed]
    years = Years(until=(study.economics or Economics()).years)
    inputs = Inputs(study, timeline, readings, reader, notes, years=years, tables=tables)
    faults += [Fault(f"{dotted(key)} {message}", key) for key, message in checks.faults(inputs)]
    if faults:
        raise study.origin.error(*faults)
    inputs.warnings.extend(checks.warnings(inputs))
    return inputs
