"""What a study holds, without solving it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from decomposition.formats.export import write_program
from mohub.errors import StudyError
from mohub.formulation.formulation import formulate
from mohub.results.folder import plain, replacing
from mohub.study.study import Study
from mohub.workflows.run import checked


def check(study: Study) -> dict[str, Any]:
    """Validate a study and its data. Returns each series on the horizon, what was read for it, and any warnings."""
    hub, everything, scenarios = checked(study)
    return plain(
        {
            "format": study.format,
            "name": study.name,
            "steps": study.horizon.steps,
            "step_hours": study.horizon.step,
            "from": hub.timeline.label(0),
            "to": hub.timeline.label(study.horizon.steps),
            "components": {name: component.type for name, component in study.components.items()},
            "samples": len(everything),
            "scenarios": len(scenarios),
            "series": hub.series,
            "sources": {name: reading.source for name, reading in hub.readings.items() if reading.source},
            "warnings": hub.warnings,
        }
    )


def write_model(study: Study, path: str | Path) -> None:
    """The extensive form for the study's first objective under its limits, as an `.lp` or `.mps` file.

    Every exclusion gets its binary, and a quadratic cost becomes 40 tangents for each square.
    """
    path = Path(path)
    if path.suffix not in (".lp", ".mps"):
        raise StudyError(f"{path} must end in .lp or .mps.")
    hub, _, scenarios = checked(study)
    formulation = formulate(hub, scenarios)
    with replacing(path) as scratch:
        scratch.touch()
        write_program(formulation.problem, scratch, {study.objectives[0]: 1.0}, study.limits, formulation.layout)
