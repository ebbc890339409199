"""What a plan builds and closes, and when."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

COLUMNS = ["year", "future", "component", "key", "action", "amount", "standing", "unit", "investment"]


def builds_table(plan: xr.Dataset) -> pd.DataFrame:
    """A row for each build and each closure. `future` is None where all futures do the same, as `year` is without any.

    `key` is the size that is built, and `standing` all that then works of it.
    """
    years = plan["year"].values.tolist() if "year" in plan.coords else [None]
    futures = plan["future"].values.tolist() if "future" in plan.coords else [None]
    firsts = {future: futures.index(future) for future in futures}

    def table(name: str) -> Any:
        """Listed year by future."""
        variable = plan.variables[name]
        values = variable.set_dims({"year": len(years), "scenario": len(futures), **variable.sizes})
        return values.transpose("year", "scenario", ...).values.reshape(len(years), -1)[:, list(firsts.values())]

    rows = []
    for name, variable in plan.variables.items():
        label, entry = str(name), variable.attrs
        if entry.get("design") and f"{label}_built" in plan.variables:
            standing, paid = table(label), table(f"{label}_investment")
            amounts = table(f"{label}_built")
            key, action, unit = label.removeprefix(f"{entry['component']}."), "build", entry["units"]
        elif entry.get("opening"):
            amounts = -np.diff(np.round(table(label)), axis=0, prepend=1)
            standing, paid, key, action, unit = 0 * amounts, 0 * amounts, None, "close", None
        else:
            continue
        for position, year in enumerate(years):
            figures = np.column_stack([amounts[position], standing[position], paid[position]])
            alike = np.allclose(figures, figures[0], 1e-6, 1e-5)
            for future, (amount, stands, invested) in zip([None] if alike else firsts, figures.tolist()):
                if amount > 1e-5:
                    sizes = [amount, stands] if key else [None, None]
                    rows.append([year, future, entry["component"], key, action, *sizes, unit, invested])
    rows.sort(key=lambda row: (row[0] or 0, -1 if row[1] is None else firsts[row[1]]))
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object).astype(
        dict.fromkeys(("amount", "standing", "investment"), float)
    )
