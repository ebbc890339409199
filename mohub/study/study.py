"""The study as a whole, made from plain data or a file and checked, and the objectives that it may name."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mohub import limits
from mohub.errors import Fault, StudyError, closest, dotted
from mohub.modelling.objectives import INVESTED, REGISTERED, Objective
from mohub.networks.expansion import expanded
from mohub.schema.section import faults_of
from mohub.series.reader import SeriesReader
from mohub.series.spec import Horizon, Series, Units
from mohub.series.tables.files import decode, read_bytes
from mohub.series.timeline import Timeline
from mohub.study.catalogues import with_catalogues
from mohub.study.investment import change_problems, escalation_problems, size_problems
from mohub.study.plain_data import full_key, overridden, read_yaml
from mohub.study.search_keys import Risk
from mohub.study.study_keys import FORMAT, Origin, StudyKeys


class Study(StudyKeys):
    """An energy hub, and what is to be optimised. The attributes mirror the study file, and never change."""

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], folder: str | Path = ".") -> Study:
        """Make a study from plain Python data, with the same keys as a study file.

        Args:
            data: The study's keys, which are copied. A series may also be a pandas or xarray object.
            folder: The folder that relative paths in it start from; by default the current one.

        Returns:
            The validated study.

        Raises:
            StudyError: The data is invalid. Every mistake is listed.
        """
        return cls.from_origin(Origin(copy.deepcopy(dict(data)), Path(folder).absolute()))

    @classmethod
    def from_origin(cls, origin: Origin) -> Study:
        """Make a study from plain data together with the place where that was written."""
        data = origin.data
        version = data.get("format")
        if isinstance(version, int) and version > FORMAT:
            message = f"format is {version}, but this mohub reads up to {FORMAT}. Upgrade it."
            raise origin.error(Fault(message, ("format",)))
        context = {name: _names(data, name) for name in ("series", "carriers")}
        notes: list[str] = []
        try:
            plain, offers = with_catalogues(expanded(data, origin.folder, notes), origin.folder, notes)
            origin = replace(origin, catalogues=offers, notes=tuple(notes))
            study = cls.model_validate(plain, context=context)
        except StudyError as error:
            raise origin.error(*error.faults) from None
        except ValidationError as error:
            raise origin.error(*faults_of(error), *_table_faults(origin, context)) from None
        study._origin = origin
        if found := [*change_problems(study), *escalation_problems(study), *size_problems(study)]:
            raise origin.error(*(Fault(f"{dotted(at)} {text}", at) for at, text in found))
        return study

    def with_values(self, changes: Mapping[str, Any]) -> Study:
        """Make a copy of the study with some keys changed.

        Args:
            changes: New values by dotted key, such as `{"battery.capacity": 200}`. None removes a key.

        Returns:
            The new study, validated again.

        Raises:
            StudyError: The changed study is invalid.
        """
        changes = {self.full_key(str(key)): value for key, value in changes.items()}
        changed = (*self._origin.changed, *changes)
        return self.from_origin(replace(self._origin, data=overridden(self._origin.data, changes), changed=changed))

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><td>{escape(n)}</td><td>{escape(c.type)}</td></tr>" for n, c in self.components.items())
        return f"<p><b>{escape(repr(self))}</b></p><table><tr><th>Component</th><th>Type</th></tr>{rows}</table>"

    def __repr__(self) -> str:
        horizon = f"{self.horizon.steps} steps of {self.horizon.step:g} h"
        return f"Study {self.name!r}: {len(self.components)} components, {horizon}, for {' and '.join(self.objectives)}"


def _names(data: Mapping[str, Any], section: str) -> list[str] | None:
    """The names that a section defines, or None if the section is itself at fault."""
    entries = data.get(section)
    if entries is None and section == "series" and not closest(section, data.keys() - Study.model_fields.keys()):
        return []
    return [str(name) for name in entries] if isinstance(entries, Mapping | list) else None


def _table_faults(origin: Origin, context: dict[str, Any]) -> list[Fault]:
    """What is wrong in the tables of a study that has other faults too, so that all are listed at once."""
    data, specs = origin.data, {}
    for name, keys in data["series"].items() if isinstance(data.get("series"), Mapping) else ():
        with suppress(ValidationError):
            if isinstance(keys, Mapping) and "file" in keys:
                specs[name] = Series.model_validate(keys, context=context)
    try:
        units, horizon = Units.model_validate(data.get("units") or {}), Horizon.model_validate(data.get("horizon"))
    except ValidationError:
        return []
    return SeriesReader(origin.folder, units).read_all(specs, Timeline.of(horizon))[1]


def load(path: str | Path, changes: Mapping[str, Any] | None = None) -> Study:
    """Read and validate a study file. The tables of its series are read only when it is checked or run.

    Args:
        path: A YAML or JSON file, or a folder that holds a `study.yaml`. Paths within the study are relative to its
            folder.
        changes: New values by dotted key, as `--set` gives them, such as `{"solver.gap": 0.01}`. None removes a key.

    Returns:
        The validated study.

    Raises:
        StudyError: The file cannot be read or is invalid. Every mistake is listed with its line.
    """
    return Study.from_origin(read_origin(path, changes))


def read_origin(path: str | Path, changes: Mapping[str, Any] | None = None) -> Origin:
    path = Path(path)
    path = path / "study.yaml" if path.is_dir() else path
    name = str(path)
    data, lines = read_yaml(decode(read_bytes(path, name, limits.STUDY_BYTES), name), name)
    if not isinstance(data, dict):
        message = "A study is a mapping with keys such as 'horizon' and 'components'. 'mohub new' writes one."
        raise StudyError(Fault(message, (), name, 1))
    named = data["components"] if isinstance(data.get("components"), dict) else {}
    changes = {full_key(str(key), named, Study.model_fields): value for key, value in (changes or {}).items()}
    return Origin(overridden(data, changes), path.absolute().parent, name, lines, tuple(changes))


def objectives_of(study: Study, pollutants: Iterable[str]) -> dict[str, Objective]:
    """`cvar` has no accounts. It is the risk of its tie-break, which it leaves the good outcomes to."""
    units, weights = study.units, {f"emissions.{name}": keys.weight for name, keys in study.pollutants.items()}
    listed = [
        Objective("investment", units.currency, {INVESTED: 1.0}),  # A pollutant may take this name.
        *REGISTERED.values(),
        *(Objective(name, "kg", {f"emissions.{name}": 1.0}) for name in pollutants),
        Objective("cost", units.currency, {"cost": 1.0}),
        Objective("emissions", "kg", {"emissions": 1.0, **weights}),
        Objective("lost_load", units.energy, {"lost": 1.0}),
        Objective("flexibility", units.energy, {"flexibility": 1.0}),
    ]
    named, at_risk = {objective.name: objective for objective in listed}, (study.risk or Risk()).of
    return named | {"cvar": Objective("cvar", named[at_risk].unit if at_risk in named else "kg", {}, at_risk)}


def reported_objectives(study: Study) -> list[str]:
    """Those whose values the summary gives."""
    risk = ["cvar", study.risk.of] if study.risk else []
    flexibility = ["flexibility"] * bool(study.flexibility)
    yearly = study.pathway.limits if study.pathway else ()
    return list(dict.fromkeys(["cost", "emissions", *study.objectives, *study.limits, *risk, *flexibility, *yearly]))


def unit_of(study: Study, objective: str) -> str:
    """Any objective that is not known by its name is a pollutant."""
    known = objectives_of(study, study.pollutants)
    return known[objective].unit if objective in known else "kg"
