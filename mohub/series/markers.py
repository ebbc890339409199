"""Numbers that stand for a missing value."""

from __future__ import annotations

import re

import numpy as np

from mohub.series.spec import Series
from mohub.series.tables.remarks import stated_marker
from mohub.series.tables.table import Table
from mohub.series.timeline import Array

_USUAL = (-999, -999.9, -999.99, -6999, -7999, -9900, -9999, -9999.9, -9999.99, -32768, -99999, -999999)
_SUSPECT = (-99, -99.9, 999, 999.9, 9999, 9999.9, 99999, 999999)
# Prices do reach -999, and so may a net load.
_PRICE = re.compile(r"(?i)price|preis|prix|rrp|lmp|cost|[/_ ][km]wh.*[$€£]|[$€£]|/[km]wh")
_FAR = 5  # A marker is at least this many times as far from zero as any value on its side.


def missing_values(values: Array, table: Table, column: int, spec: Series) -> tuple[Array, list[str]]:
    """Which values are markers, and a warning on any that only may be."""
    if spec.missing is not None:
        return np.isin(values, spec.missing), []
    conventions = table.conventions
    own = (conventions.missing_in.get(table.header[column]), stated_marker(table))
    found = np.isin(values, [*conventions.missing, *(marker for marker in own if marker)])
    others = values[~found & ~np.isin(values, _USUAL + _SUSPECT) & ~np.isnan(values)]
    is_price = _PRICE.search(" ".join([*table.labels(column), spec.unit or "", *table.remark_lines[:3]]))
    notes = []
    for marker in (marker for marker in (*_USUAL, *_SUSPECT) if (values[~found] == marker).any()):
        stands_out = abs(marker) > _FAR * (others * np.sign(marker)).max(initial=0) and (
            len(others) or marker in _USUAL
        )
        if stands_out and marker in _USUAL and not is_price:
            found |= values == marker
        elif stands_out:
            line = table.lines[int(np.argmax(values == marker))]
            notes.append(f"line {line}: {marker:g} is read as a value. If it marks a gap, add 'missing: [{marker:g}]'.")
    return found, notes
