"""Catalogues turned into plain data: a sized component for each model, or for each unit that runs by itself."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mohub import limits
from mohub.components import TYPES
from mohub.components.equipment import Catalogue, Model, Plant
from mohub.errors import Fault, Key, StudyError, dotted, quoted
from mohub.schema.section import faults_of
from mohub.series.reader import SeriesReader
from mohub.series.spec import Units
from mohub.series.tables.table import Table, matches
from mohub.study.plain_data import overridden, read_yaml

_SET_BY_THE_MODELS = ("max", "min", "module", "capital_cost", "chosen")
_Models = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Offer:
    """What a catalogue has become: each model's components, and the size of one unit of each."""

    keys: Catalogue
    models: dict[str, list[str]]
    sizes: dict[str, float]


def with_catalogues(data: dict[str, Any], folder: Path, notes: list[str]) -> tuple[dict[str, Any], dict[str, Offer]]:
    """An entry that has the name of a unit and no `type` changes that unit's keys. `notes` gains the warnings."""
    if not isinstance(written := data.get("components"), Mapping):
        return data, {}
    units: dict[str, dict[str, Any]] = {}
    offers: dict[str, Offer] = {}
    for name, keys in written.items():
        kind = TYPES.get(keys["type"]) if isinstance(keys, Mapping) and isinstance(keys.get("type"), str) else None
        if kind and issubclass(kind, Plant) and keys.get("catalogue") is not None:
            units[name], offers[name] = _units(kind, str(name), keys, folder, notes)
    components: dict[str, Any] = {}
    generated = [unit for listed in units.values() for unit in listed]
    for name, keys in written.items():
        is_unit = name in generated
        if is_unit and (not isinstance(keys, Mapping) or "type" in keys):
            raise _error(("components", name), "has the name of a catalogue's model. Rename one of the two.")
        if not is_unit:
            own = units.get(name, {name: keys})
            components |= {n: _merged(k, written.get(n, {})) if name in units else k for n, k in own.items()}
    return data | {"components": components}, offers


def _error(at: Key, text: str) -> StudyError:
    return StudyError(Fault(f"{dotted(at)} {text}", at))


def _merged(keys: Any, changes: Any) -> Any:
    if not (isinstance(keys, Mapping) and isinstance(changes, Mapping)):
        return changes
    merged = dict(keys)
    for name, value in changes.items():
        is_dotted = "." in str(name) and name not in merged
        merged = overridden(merged, {name: value}) if is_dotted else merged | {name: _merged(merged.get(name), value)}
    return merged


def _units(
    kind: type[Plant], name: str, written: Mapping[str, Any], folder: Path, notes: list[str]
) -> tuple[dict[str, Any], Offer]:
    at: Key = ("components", name, "catalogue")
    shared = {key: value for key, value in written.items() if key != "catalogue"}
    catalogue, own_keys = _catalogue(kind, written["catalogue"], folder, at, notes)
    if not isinstance(size := shared.get("size") or {}, Mapping):
        raise _error((*at[:2], "size"), f"must be a mapping of keys to values, not {quoted(size)}.")
    for key in (key for key in _SET_BY_THE_MODELS if key in size):
        hint = " To fix one model's, give its own name an entry, as in 'NAME MODEL: {size: {chosen: 0}}'."
        raise _error(
            (*at[:2], "size", key), f"comes from the catalogue's models, so leave it out.{hint * (key == 'chosen')}"
        )
    units, offer = dict[str, Any](), Offer(catalogue, {}, {})
    for label, model in catalogue.models.items():
        keys, count = _merged(shared, own_keys[label]), catalogue.count if model.count is None else model.count
        if not (each := model.size or kind.size_of_model(keys)):
            raise _error((*at, "models", label), "needs the key 'size'.")
        sizing = dict(size) | {"capital_cost": model.price * catalogue.price_factor / each}
        sizing |= {} if model.upkeep is None else {"upkeep": model.upkeep / each}
        sizing |= {} if model.lifetime is None else {"lifetime": model.lifetime}
        together = kind.units_run_as_one(keys)
        if not together and len(units) + count > limits.CATALOGUE_UNITS:
            raise _error(at, f"has more than the limit of {limits.CATALOGUE_UNITS} units that run by themselves.")
        sizing |= {"module": each, "max": each * count} if together else {"min": each, "max": each}
        suffixes = [""] * min(count, 1) if together or count < 2 else [f" #{n + 1}" for n in range(count)]
        for unit in (f"{name} {label}{suffix}" for suffix in suffixes):
            units[unit], offer.sizes[unit] = keys | {"size": sizing}, each
            offer.models.setdefault(label, []).append(unit)
    if not units:
        raise _error(at, "has no model whose 'count' is above zero.")
    return units, offer


def _catalogue(kind: type[Plant], written: Any, folder: Path, at: Key, notes: list[str]) -> tuple[Catalogue, _Models]:
    """Its keys, with the rows of its table among the models; and each model's keys for the component."""
    models = written.get("models") or {} if isinstance(written, Mapping) else None
    try:
        if not isinstance(models, Mapping) or not all(isinstance(keys, Mapping) for keys in models.values()):
            Catalogue.model_validate(written)
        assert isinstance(models, Mapping)
        if written.get("file") is not None:
            options = Catalogue.model_validate({**written, "models": {"any": {"price": 0}}})
            rows = _read_models(kind, options, folder, at, notes)
            models = rows | {str(label): rows.get(str(label), {}) | dict(keys) for label, keys in models.items()}
        if len(models) > limits.CATALOGUE_MODELS:
            raise _error(at, f"has more than the limit of {limits.CATALOGUE_MODELS} models.")
        listed = {label: {k: v for k, v in keys.items() if k in Model.model_fields} for label, keys in models.items()}
        others = {
            str(label): {k: v for k, v in keys.items() if k not in listed[label]} for label, keys in models.items()
        }
        return Catalogue.model_validate({**written, "models": listed}), others
    except ValidationError as error:
        raise StudyError(*faults_of(error, at)) from None


def where_written(fault: Fault, offers: Mapping[str, Offer], lines: Mapping[Key, int]) -> Fault:
    """A fault in a unit's keys belongs to its model's key of that name, or else to the component's."""
    for name, offer in offers.items() if fault.key[:1] == ("components",) and len(fault.key) > 1 else ():
        for label in (label for label, units in offer.models.items() if fault.key[1] in units):
            below, model = fault.key[2:], ("components", name, "catalogue", "models", label)
            places = [fault.key, (*model, *below), (*model, dotted(below)), ("components", name, *below)]
            return replace(fault, key=next((at for at in places if below and at in lines), model))
    return fault


def _read_models(kind: type[Plant], keys: Catalogue, folder: Path, at: Key, notes: list[str]) -> _Models:
    """Each row's keys by its name. An empty cell leaves its key out."""
    assert keys.file is not None
    try:
        table = SeriesReader(folder, Units()).table(keys.file, keys, keys.columns.get("price", "price"))
        columns = {key: table.column(header) for key, header in keys.columns.items()}
        name_column = columns.pop("name", 0)
        columns = _by_header(kind, table, {name_column, *columns.values()}) | columns
        names = table.row_names(name_column, "model")
        cells = {key: _values(table, index, key, keys) for key, index in columns.items()}
    except StudyError as error:
        raise StudyError(*(replace(fault, key=(*at, "file")) for fault in error.faults)) from None
    if unused := [quoted(h) for i, h in enumerate(table.header) if h and i not in (name_column, *columns.values())]:
        notes.append(f"{dotted(at)}: the columns {', '.join(unused)} are no keys, and are not used. See 'columns'.")
    rows = {name: {key: column[row] for key, column in cells.items()} for row, name in enumerate(names)}
    return {name: {key: value for key, value in row.items() if value is not None} for name, row in rows.items()}


def _by_header(kind: type[Plant], table: Table, taken: set[int]) -> dict[str, int]:
    """The columns that are named after a key of a model, or after a dotted key of the component."""
    own = [field.alias or name for name, field in kind.model_fields.items() if name not in ("type", "catalogue")]
    found = {key: index for key in (*Model.model_fields, *own) for index in matches(table.header, key)[:1]}
    for index, header in enumerate(table.header):
        if "." in header and header.split(".")[0].strip() in own:
            found = {key: at for key, at in found.items() if at != index} | {header.strip(): index}
    return {key: index for key, index in found.items() if index not in taken}


def _values(table: Table, index: int, key: str, keys: Catalogue) -> list[Any]:
    """Numbers in the table's own notation. The component's keys may also hold a share, a name or a list."""
    if key in Model.model_fields:
        numbers = table.checked_numbers(index, keys.decimal, may_be_empty=key != "price")
        return [None if np.isnan(number) else float(number) for number in numbers]
    numbers, wrong = table.numbers(index, keys.decimal)
    values: list[Any] = [None if np.isnan(number) else float(number) for number in numbers]
    for position, cell in enumerate(table.cells(index)):
        text, line = str(cell).strip(), table.lines[position]
        if text.endswith("%"):
            values[position] = text.replace(",", ".")
        elif position in wrong:
            try:
                values[position] = read_yaml(text)[0]
            except StudyError as error:
                raise table.grid.error(f"In {quoted(table.header[index])}: {error.faults[0].message}", line) from None
    return values
