"""From a study to its checked inputs."""

from __future__ import annotations

from mohub.errors import Fault, dotted
from mohub.inputs import checks
from mohub.inputs.history import forecasts_in_place
from mohub.inputs.inputs import Inputs
from mohub.series.reader import SeriesReader
from mohub.series.timeline import Timeline
from mohub.study.study import Study


def prepare(study: Study) -> Inputs:
    """Read the series on the whole horizon and run every check, raising all faults at once."""
    timeline, reader = Timeline.of(study.horizon), SeriesReader(study.origin.folder, study.units)
    specs, notes = forecasts_in_place(study, reader, timeline)
    readings, faults = reader.read_all(specs, timeline)
    inputs = Inputs(study, timeline, readings, reader, notes)
    faults += [Fault(f"{dotted(key)} {message}", key) for key, message in checks.faults(inputs)]
    if faults:
        raise study.origin.error(*faults)
    inputs.warnings.extend(checks.warnings(inputs))
    return inputs
