"""What a node or branch table leaves to defaults, where that is unlikely to be meant."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mohub.errors import quoted

_IMPEDANCE = {"resistance": "r", "reactance": "x"}
# How alike a header must be to a key to count as its misspelling.
_ALIKE = 0.85
_MOST_NAMED = 5


def doubts(
    rows: Mapping[str, Mapping[str, Any]], keys: Sequence[str], absent: Sequence[str], unused: Sequence[Any]
) -> Iterator[str]:
    """Sentences on the rows that were read. `absent` keys have no column, and `unused` headers gave no key."""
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
