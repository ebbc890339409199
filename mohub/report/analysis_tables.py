"""The tables of sweeps and contingencies as people read them."""

from __future__ import annotations

import pandas as pd

from mohub.report.labels import size_title, span, words
from mohub.report.wording import gap_text
from mohub.study.objectives import reported_objectives, unit_of
from mohub.study.study import Study


def readable_sweep(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """With units in the headers, and without the settings and the columns that are empty or all zero lost load."""
    idle = [name for name in table if name.startswith("lost_load.") and not table[name].any()]
    empty = ["note"] * ("note" in table and not table["note"].fillna("").any())
    shown = table.drop(columns=[*table.attrs.get("settings", ()), *idle, *empty])
    if "gap" in shown:
        shown["gap"] = [gap_text(gap) if pd.notna(gap) else "" for gap in shown["gap"]]
    if study.rolling and not study.periods:
        shown["status"] = shown["status"].replace("stalled", "finished")
    units, objectives = study.units, reported_objectives(study)
    titles = {"investment": f"investment ({units.currency})", "npv": f"net present value ({units.currency})"}
    titles |= {name: f"{size_title(name).lower()} ({unit})" for name, unit in table.attrs.get("units", {}).items()}
    for name in shown:
        objective = name.removeprefix("total.")
        if name.startswith("lost_load."):
            titles[name] = f"lost {words(name.partition('.')[2])} ({units.energy})"
        elif objective in (*objectives, "lost_load") and (name != objective or shown[name].dtype.kind in "fi"):
            titles[name] = f"{words(objective)}{span(study, objective)} ({unit_of(study, objective)})"
    return shown.rename(columns=titles)
