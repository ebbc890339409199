"""Which header a user's name for a column means."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from mohub.series.tables.numbers import is_blank

# A unit in brackets, which may itself be the square of one in brackets.
BRACKETS = re.compile(r"[\[(](\([^\[\]()]*\)\^?[2²]|[^\[\]()]*)[\])]")
# pvlib's name for each quantity of the weather, and what the formats call it.
WEATHER_NAMES = {
    "ghi": (
        "ghi", "G(h)", "global horizontal irradiance", "global horizontal radiation", "shortwave radiation",
        "FG_LBERG", "GS_10", "ALLSKY_SFC_SW_DWN", "swgdn", "radiation surface",
    ),
    "dni": (
        "dni", "Gb(n)", "direct normal irradiance", "direct normal radiation", "beam irradiance", "ALLSKY_SFC_SW_DNI",
    ),
    "dhi": (
        "dhi", "Gd(h)", "diffuse horizontal irradiance", "diffuse horizontal radiation", "diffuse irradiance",
        "diffuse radiation", "FD_LBERG", "DS_10", "ALLSKY_SFC_SW_DIFF",
    ),
    "temp_air": (
        "temp air", "dry-bulb", "dry bulb", "dry bulb temperature", "T2m", "air temperature", "ambient temperature",
        "temperature 2m", "TT_TU", "TT_10", "temperature",
    ),
    "wind_speed": ("wind speed", "Wspd", "WS10m", "wind speed 10m", "FF_10", "WG"),
}  # fmt: skip


def normal(text: Any) -> str:
    """Header text without the differences that people do not see."""
    plain = unicodedata.normalize("NFKC", "" if text is None else str(text)).casefold()
    return re.sub(r"[\s_\u200b]+", " ", plain).strip(" #")


def matches(header: list[Any], wanted: str | int) -> list[int]:
    """Columns with this header: exactly, or but for case and spaces, or but for a unit in brackets."""
    text = normal(wanted)
    joined = text.replace(" ", "")
    for same in (
        lambda cell: str(cell) == str(wanted),
        lambda cell: normal(cell) == text,
        lambda cell: normal(cell).replace(" ", "") == joined,
        lambda cell: any(normal(cell[: at.start()]).replace(" ", "") == joined for at in BRACKETS.finditer(cell)),
        lambda cell: "]" in text and normal(cell).startswith(text),
    ):
        if found := [index for index, cell in enumerate(header) if not is_blank(cell) and same(str(cell))]:
            return found
    return []


def weather_column(header: list[str], wanted: str | int) -> int | None:
    """The column with the quantity of the weather that has this name in any format."""
    for names in WEATHER_NAMES.values():
        if normal(wanted) in map(normal, names):
            return next((found[0] for name in names if len(found := matches(header, name)) == 1), None)
    return None
