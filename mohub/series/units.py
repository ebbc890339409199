"""The unit that a file states for a column, and its conversion to the study's units."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mohub.series.record import Record
from mohub.series.spec import Series, Units
from mohub.series.tables.numbers import unit_in
from mohub.series.tables.table import BRACKETS, Table, normal, said_of

_WATTS = {"w": 1.0, "kw": 1e3, "mw": 1e6, "gw": 1e9}
_WATT_HOURS = {f"{name}h": size for name, size in _WATTS.items()} | {
    "j": 1 / 3600, "kj": 1 / 3.6, "mj": 1e3 / 3.6, "gj": 1e6 / 3.6, "mmbtu": 293071.07, "therm": 29307.107,
}  # fmt: skip
_KILOGRAMS = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237}
_CENTS = {"ct", "c", "cent", "cents", "p", "rp", "öre", "øre"}
_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP"}
_SPELLINGS = {
    "c": "°c", "celsius": "°c", "degreec": "°c", "degreesc": "°c", "degreecelsius": "°c", "degreescelsius": "°c",
    "gradc": "°c", "ºc": "°c", "℃": "°c", "f": "°f", "kelvin": "k", "ms-1": "m/s", "kmh": "km/h", "kph": "km/h",
}  # fmt: skip
_PLAIN: dict[str, tuple[Any, ...]] = {
    "m/s": ("speed", 1.0, 0.0), "km/h": ("speed", 1 / 3.6, 0.0), "mph": ("speed", 0.44704, 0.0),
    "kn": ("speed", 1852 / 3600, 0.0), "knots": ("speed", 1852 / 3600, 0.0),
    "°c": ("temperature", 1.0, 0.0), "degc": ("temperature", 1.0, 0.0), "k": ("temperature", 1.0, -273.15),
    "°f": ("temperature", 5 / 9, -160 / 9), "degf": ("temperature", 5 / 9, -160 / 9), "%": ("share", 0.01, 0.0),
    "j/cm2": ("irradiance", 1e4 / 3600, 0.0, True),
}  # fmt: skip
# What weather on Earth stays within. A sensor may read a little below zero at night.
POSSIBLE = {"irradiance": (-50, 2000, "W/m²"), "temperature": (-95, 65, "°C"), "speed": (0, 115, "m/s")}
_LABEL = re.compile(r"(units?|einheit|maßeinheit|unit[eé]|uom|unit of measure(ment)?)$")
_LONG_NAMES = {"kilowatt": "kW", "megawatt": "MW", "kwe": "kW", "mwe": "MW", "kwth": "kW", "mwth": "MW"}
_FLOWS = ("gas/", "use/", "net/")  # No currencies, though they have three letters.
_ENERGY = r"[kmg]wh"
# A price or an emission factor whose slash a header has lost, as in "price_eur_mwh".
_RATE = re.compile(rf"(?i)\b(eur|usd|gbp|chf|nok|sek|dkk|aud|cad|ct|cents?|k?g|t)(?: ?co2e?q?)? (?:per )?({_ENERGY})\b")
_NO_AMOUNT = re.compile(r"(?i)\bper\b|\bpro\b|\bje\b|price|preis|cost|tariff|factor|intensity|co2|\bm2\b|\b[km]?wp\b")


@dataclass(frozen=True)
class Conversion:
    """Study value = cell × factor + shift, and with `per_row` divided by the hours of the cell's interval."""

    kind: str
    factor: float
    shift: float = 0.0
    per_row: bool = False
    currency: str | None = None


def conversion(unit: str, units: Units) -> Conversion | None:
    """None if the unit is not known."""
    if tenths := re.fullmatch(r"(0\.0*1) ?([^\d.].*)", unit):
        whole = conversion(tenths[2], units)
        return whole and replace(whole, factor=whole.factor * float(tenths[1]))
    text = re.sub(r"\s|\^|co[2₂](-?eq?)?|(?<=[wh])_?(el|th)\b", "", unit.lower()).replace("²", "2")
    text = re.sub(r"(?<=wh)/(\d+min|hh|interval)$", "", _SPELLINGS.get(text, text).replace("m-2", "/m2"))
    text = re.sub(r"wh/h$", "w", text)
    if text in _PLAIN:
        return Conversion(*_PLAIN[text])
    top, _, bottom = text.partition("/")
    if (top in _WATTS or top in _WATT_HOURS) and bottom in ("", "m2"):
        size = (_WATTS | _WATT_HOURS)[top]
        kind, factor = ("irradiance", size) if bottom else ("power", size / units.watts)
        return Conversion(kind, factor, per_row=top in _WATT_HOURS)
    if bottom not in _WATT_HOURS:
        return None
    per_energy = units.watts / _WATT_HOURS[bottom]
    if top in _KILOGRAMS:
        return Conversion("emission factor", _KILOGRAMS[top] * per_energy)
    if top in _CENTS or top == "$":
        return Conversion("price", per_energy * (1 if top == "$" else 0.01))
    if top in _SYMBOLS or re.fullmatch(r"[a-z]{3}", top):
        return Conversion("price", per_energy, currency=_SYMBOLS.get(top, top.upper()))
    return None


def stated_unit(table: Table, column: int) -> str | None:
    """The first that is known, from the format, the header rows, a column of units or the remarks. Or else any."""
    known = (unit for text in _texts(table, column) for unit in _candidates(text) if conversion(unit, Units()))
    other = table.unit(column)
    other = None if other and conversion(other, Units()) else other
    return table.conventions.units.get(table.header[column]) or next(known, None) or other


def _texts(table: Table, column: int) -> Iterator[str]:
    labels = table.labels(column)
    yield from (f"[{row[column]}]" for row in table.below if row[column])
    yield from labels[::-1]
    yield f"[{unit_in(table.sample(column)[0]) or ''}]"
    yield from (text for said in said_of(table, column) for text in (f"[{said}]", said))
    for index, name in enumerate(table.header):
        if index != column and len(cells := set(table.sample(index))) == 1 and isinstance(cell := cells.pop(), str):
            yield f"[{cell}]" if _LABEL.search(normal(name)) else "".join(re.findall(r"\(\w+\)$", cell))
    if table.unit(column) or table.conventions.name:
        return
    yield from (f"[{value}]" for label, value in table.statements if _LABEL.match(label))
    phrase = re.compile(r"\bin \[?([^\s,;\]]{2,}?)\.?(?![^\s,;\]])")
    titles = {unit for line in table.remark_lines for unit in phrase.findall(line) if conversion(unit, Units())}
    if len(titles) == 1:
        yield f"[{titles.pop()}]"


def _candidates(text: str) -> Iterator[str]:
    """What is in brackets, and then words. A single letter counts only in brackets, or as a closing "_W" or "in W"."""
    is_temperature = re.search(r"(?i)temp|bulb|dew|air|^\[", text)
    yield from (unit.strip() for unit in BRACKETS.findall(text)[::-1] if is_temperature or unit.strip() not in "FCfc")
    spaced = re.sub(r"[_\[\](){}]|(?<=[a-z]{2})(?=[kMG]Wh?$)", " ", text)
    words = re.sub(r"(?i)\b([kmg]) (?=wh?\b)", r"\1", spaced).split()
    if rate := _RATE.search(" ".join(words)):
        yield f"{rate[1].upper() if len(rate[1]) == 3 else rate[1]}/{_spelled(rate[2])}"
    yield from (
        word for word in words[::-1] if ("/" in word or word.startswith("°")) and not word.lower().startswith(_FLOWS)
    )
    if not _NO_AMOUNT.search(" ".join(words)) and not re.search(r"(?i)wh?/|[$€£]", text):
        parts = [_LONG_NAMES.get(part.lower(), part) for word in words for part in re.split(r"[/.-]", word)]
        yield from (_spelled(part) for part in parts[::-1] if re.fullmatch(r"(?i)[kmg]wh?|wh|[kmg]j|kmh|mph", part))
        yield from ["W"] * bool(re.search(r"(_|\bin )[Ww]$", text))


def _spelled(word: str) -> str:
    usual = ("kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")
    return next((unit for unit in usual if unit.lower() == word.lower()), word)


def unit_notes(spec: Series, stated: str | None, hours: float, units: Units) -> list[str]:
    """Warnings where the file's unit is not the one that its cells are read in. `hours` is the length of a row."""
    in_file, given = (conversion(unit, units) if unit else None for unit in (stated, spec.unit))
    priced = given or (in_file if "currency" in units.model_fields_set else None)
    notes = []
    if priced and priced.currency not in (None, units.currency) and spec.scale == 1:
        notes.append(f"its prices are in {priced.currency} and the study's in {units.currency}; no rate is applied.")
    if in_file is None or in_file.kind == "share":
        return notes
    factor = in_file.factor / (hours if in_file.per_row else 1)
    if given:
        same = abs(given.factor / (hours if given.per_row else 1) / factor - 1) < 1e-9 and given.shift == in_file.shift
        return notes + [f"the file says {stated}, but 'unit' says {spec.unit}."] * (not same)
    if (factor == 1 and not in_file.shift) or spec.scale != 1 or (factor == 1 and spec.offset):
        return notes
    if in_file.per_row:
        read_as = "W/m2" if in_file.kind == "irradiance" else units.power
        stated_as = f"{stated} for each {hours * 60:g} min, but the cells are read as {read_as}"
    else:
        stated_as = f"{stated}, which is not the study's unit"
    return [*notes, f"the file says {stated_as}. Add 'unit: {stated}' to convert it."]


def impossible_notes(record: Record, stated: str | None) -> list[str]:
    """A warning on the first value that cannot be, in a column whose unit is one of the weather."""
    unit = conversion(stated, Units()) if stated else None
    if unit is None or unit.kind not in POSSIBLE or unit.per_row:
        return []
    low, high, _ = POSSIBLE[unit.kind]
    values = record.values * unit.factor + unit.shift
    # A temperature may be that of steam, and one in K a difference.
    is_any_heat = unit.kind == "temperature" and record.table.conventions.name in (None, "EnergyPlus", "PVWatts")
    wrong = (values < low) & (unit.shift > -200) if is_any_heat else (values < low) | (values > high)
    return [
        f"line {record.line(record.rows[at])}: {record.values[at]:g} {stated} is impossible. If it marks a gap, "
        f"add 'missing: [{record.values[at]:g}]'."
        for at in np.flatnonzero(wrong)[:1]
    ]
