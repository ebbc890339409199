"""Units of table cells, converted to those of the study."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from mohub.series.spec import Units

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
