"""The units that the headers of node and branch tables state, as factors to those of the keys."""

from __future__ import annotations

import re

from mohub.series.spec import Units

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
