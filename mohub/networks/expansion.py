"""Network tables read into a study's plain data, and passive loads turned into demands."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from mohub.errors import Fault, StudyError, dotted, quoted, suggestion
from mohub.networks import NETWORKS
from mohub.series.reader import SeriesReader
from mohub.series.spec import TableOptions, Units
from mohub.series.tables.table import Table, matches

_OPTIONS = ("file", "columns", "set", *TableOptions.model_fields)
_YES = ("1", "true", "yes", "slack")
_IMPEDANCE = {"resistance": "r", "reactance": "x"}
# How alike a header must be to a key to count as its misspelling.
_ALIKE = 0.85
_MOST_NAMED = 5
_WATTS = {
    prefix + name: size
    for prefix, size in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for name in ("w", "va", "var", "wth", "wel")
}
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}
_BARS = {"bar": 1.0, "bara": 1.0, "mbar": 1e-3, "pa": 1e-5, "hpa": 1e-3, "kpa": 1e-2, "mpa": 10.0, "psia": 0.0689476}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0, "mohm": 1e-3, "mω": 1e-3, "kohm": 1e3, "kω": 1e3}
_SIEMENS = {"s": 1.0, "siemens": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_SHARES = {"pu": 1.0, "1": 1.0, "-": 1.0, "%": 0.01}
_HEAT_LOSSES = {"w/mk": 1.0, "w/m/k": 1.0, "kw/kmk": 1.0, "kw/mk": 1e3, "w/kmk": 1e-3}


def expanded(data: dict[str, Any], folder: Path, notes: list[str]) -> dict[str, Any]:
    """Anything that is not shaped as expected is left for the schema to complain of.

    `notes` gains a warning for each unit in a header that is not converted, and for what a table seems to lack.
    """
    if not isinstance(data.get("networks"), Mapping):
        return data
    networks = {}
    loads: dict[str, Any] = {}
    units = Units()
    with suppress(ValueError, StudyError):
        units = Units.model_validate(data.get("units") or {})
    for carrier, keys in data["networks"].items():
        if isinstance(keys, Mapping) and isinstance(keys.get("type"), str) and keys["type"] in NETWORKS:
            keys = dict(keys)
            for part in ("nodes", "branches"):
                if isinstance(keys.get(part), Mapping) and isinstance(keys[part].get("file"), str):
                    keys[part] = _rows(keys, ("networks", carrier, part), units, folder, notes)
            loads |= _passive_loads(carrier, keys)
        networks[carrier] = keys
    components = data.get("components") or {}
    if isinstance(components, Mapping):
        components = loads | dict(components)
    return data | {"networks": networks, "components": components}


def _passive_loads(carrier: str, network: Mapping[str, Any]) -> dict[str, Any]:
    """A demand for each node with a `load`."""
    shared = {"profile": network.get("load_profile", 1.0), "lost_load_cost": network.get("lost_load_cost")}
    loads = {}
    for node, entry in network["nodes"].items() if isinstance(network.get("nodes"), Mapping) else ():
        if isinstance(entry, Mapping) and _is_number(load := entry.get("load", 0)) and load > 0:
            demand = {"type": "demand", "carrier": carrier, "node": node, "scale": load, **shared}
            if _is_number(reactive := entry.get("reactive_load", 0)):
                demand["reactive_share"] = reactive / load
            loads[f"{carrier}_load_{node}"] = demand
    return loads


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12


def _factor(
    network: Mapping[str, Any], units: Units, at: tuple[str, ...], notes: list[str], key: str, stated: str | None
) -> float:
    """What takes a column from the unit that it states to that of its key."""
    if not stated or not (own := own_unit(key, units, network.get("base_power") is not None)):
        return 1.0
    if (factor := own[1].get(spelled(stated))) is None:
        notes.append(
            f"{dotted(at)}: the file says {stated} for {quoted(key)}, which cannot be converted. "
            f"The cells are read as {own[0]}."
        )
        return 1.0
    profile = network.get("load_profile", 1.0)
    if key in ("load", "reactive_load") and factor != 1 and _is_number(profile) and np.isclose(profile, factor):
        notes.append(
            f"{dotted(at)}: the file says {stated} for {quoted(key)}, and 'load_profile' is taken to convert it."
        )
        return 1.0
    return factor


def _rows(
    network: Mapping[str, Any], at: tuple[str, ...], units: Units, folder: Path, notes: list[str]
) -> dict[str, Any]:
    """A row's name is in the first column. Keys come from the columns of their own name, or those under `columns`."""
    spec = network[at[-1]]
    row = get_args(NETWORKS[network["type"]].model_fields[at[-1]].annotation)[1]
    fields = {field.alias or name: field for name, field in row.model_fields.items()}
    columns, extra = spec.get("columns") or {}, spec.get("set") or {}
    sets_rows = isinstance(extra, Mapping) and all(isinstance(keys, Mapping) for keys in extra.values())
    if not (isinstance(columns, Mapping) and sets_rows):
        raise StudyError(Fault(f"{dotted(at)} needs 'columns' as key → header, and 'set' as row → keys.", at))
    for given, known in ((spec, _OPTIONS), (columns, [*fields, "name", "in_service"])):
        for name in given.keys() - set(known):
            raise StudyError(Fault(f"{dotted(at)} has no key {quoted(name)}. {suggestion(name, known)}", at))
    try:
        options = TableOptions(**{name: spec[name] for name in TableOptions.model_fields if name in spec})
        table = SeriesReader(folder, Units()).table(spec["file"], options, next(map(str, columns.values()), None))
        name_column = table.column(str(columns["name"])) if "name" in columns else 0
        names = table.row_names(name_column, "row")
        rows: dict[str, Any] = {name: {} for name in names}
        unused = {index: header for index, header in enumerate(table.header) if index != name_column}
        absent = []
        for key in [*fields, "in_service"]:
            found = [table.column(str(columns[key]))] if key in columns else matches(table.header, key)[:1]
            if not found:
                absent.append(key)
                continue
            unused.pop(found[0], None)
            size = _factor(network, units, at, notes, key, table.unit(found[0]))
            for name, value in zip(names, _cells(table, found[0], fields.get(key), options)):
                rows[name][key] = value * size if isinstance(value, float) else value
    except StudyError as error:
        raise StudyError(*(replace(fault, key=at) for fault in error.faults)) from None
    except ValueError as error:
        raise StudyError(Fault(f"{dotted(at)} has a wrong option for its table: {error}", at)) from None
    for name, keys in extra.items():
        rows[str(name)] = rows.get(str(name), {}) | dict(keys)
    rows = {name: keys for name, keys in rows.items() if keys.pop("in_service", True)}
    notes += [f"{dotted(at)}: {doubt}" for doubt in doubts(rows, list(fields), absent, list(unused.values()))]
    return rows


def _cells(table: Table, index: int, field: Any, options: TableOptions) -> list[Any]:
    if field is None or field.annotation is bool:
        return [text.lower() in _YES for text in table.texts(index)]
    if field.annotation is str:
        return table.texts(index)
    values = table.checked_numbers(index, options.decimal, may_be_empty=True)
    return [None if np.isnan(value) else float(value) for value in values]


def doubts(
    rows: Mapping[str, Mapping[str, Any]], keys: Sequence[str], absent: Sequence[str], unused: Sequence[Any]
) -> Iterator[str]:
    """Sentences on what a table's rows leave to defaults, where that is unlikely to be meant.

    `absent` keys have no column, and `unused` headers gave no key.
    """
    meant = [(header, key) for header in unused if (key := _key_meant(str(header), absent))]
    for header, key in meant:
        yield f"the column {quoted(header)} is not read. If it holds {quoted(key)}, name it under 'columns'."
    if not _IMPEDANCE.keys() <= set(keys) or _IMPEDANCE.keys() & {key for _, key in meant}:
        return
    if _IMPEDANCE.keys() <= set(absent) and not any(_IMPEDANCE.keys() & row.keys() for row in rows.values()):
        yield "no column gives 'resistance' or 'reactance', so every line is a closed switch."
    for key in (key for key in _IMPEDANCE if key not in absent):
        if blank := [name for name, row in rows.items() if row.get(key) is None]:
            named = ", ".join(blank[:_MOST_NAMED]) + ", ..." * (len(blank) > _MOST_NAMED)
            yield f"{quoted(key)} is blank for {named}, and is taken as 0."


def _key_meant(header: str, keys: Sequence[str]) -> str | None:
    word = re.split(r"[\[(]", header.casefold())[0].strip().replace(" ", "_")
    by_symbol = [key for key in keys if word.split("_")[0] == _IMPEDANCE.get(key)]
    return next(iter(by_symbol or difflib.get_close_matches(word, keys, 1, _ALIKE)), None)


def own_unit(key: str, units: Units, per_unit: bool) -> tuple[str, dict[str, float]] | None:
    """A key's unit, and the size of each that it can be converted from. None if its unit does not matter."""
    if key in ("load", "reactive_load", "capacity", "design_load", "design_supply"):
        return units.power, {name: size / units.watts for name, size in _WATTS.items()}
    if key in ("diameter", "roughness"):
        return "mm", {name: 1e3 * size for name, size in _METRES.items()}
    if key.endswith("voltage") or (per_unit and key in ("resistance", "reactance", "charging")):
        return "per unit", _SHARES
    if key.endswith("pressure"):
        return "bar", _BARS
    return {
        "length": ("m", _METRES),
        "resistance": ("ohm", _OHMS),
        "reactance": ("ohm", _OHMS),
        "charging": ("siemens", _SIEMENS),
        "heat_loss": ("W/(m K)", _HEAT_LOSSES),
        "weymouth": (f"({units.power}/bar)²", _weymouth(units)),
        **dict.fromkeys(("loss", "fuel_use", "max_ratio"), ("a share", _SHARES)),
    }.get(key)


def _weymouth(units: Units) -> dict[str, float]:
    return {
        spelling: (watts / units.watts / bars) ** 2
        for power, watts in _WATTS.items()
        for pressure, bars in _BARS.items()
        for spelling in (f"{power}/{pressure}2", f"{power}2/{pressure}2")
    }


def spelled(unit: str) -> str:
    """A stated unit as the tables above spell it."""
    return re.sub(r"[\s.()*·^_]", "", unit.lower().replace("²", "2"))
