"""Sweeps, contingencies, comparisons of methods and reductions, as tables and charts for people to read."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mohub.report.labels import size_title, span, words
from mohub.report.style import BLUE, ORANGE, PALETTE, Chart, chart, dots, flat_bars, line, nth_colour, short, text
from mohub.report.wording import gap_text
from mohub.study.study import Study, reported_objectives, unit_of

_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "cross", "triangle-down", "star"]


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


def sweep_chart(table: pd.DataFrame, objective: str, unit: str) -> Chart:
    """Lines where numbers were varied together or one alone, and otherwise a tornado of changes from the base case."""
    words = objective.replace("_", " ")
    axis = text(f"{words.capitalize()} ({unit})")
    cases = table.iloc[1:]
    settings = table.attrs.get("settings", [])
    if objective not in table:
        return chart("No case has a plan", [], None, axis)
    numeric = settings and pd.to_numeric(cases[settings[-1]], errors="coerce").notna().all()
    if numeric and cases[settings].notna().all(axis=None):
        others = [", ".join(str(cell).removesuffix(".0") for cell in row) for row in cases[settings[:-1]].to_numpy()]
        groups = cases.groupby(np.array(others), sort=False)
        traces = [
            line(short(part[settings[-1]]), part[objective], text(name), nth_colour(number), mode="lines+markers")
            for number, (name, part) in enumerate(groups)
        ]
        legend = {"title": {"text": text(", ".join(key.rpartition(".")[2] for key in settings[:-1]))}}
        title = f"{words.capitalize()} over the sweep"
        return chart(title, traces, text(settings[-1]), axis, height=420, legend=legend)

    base = np.nan_to_num(table[objective].iloc[0])
    label = text(f"Change in {words} from the base case ({unit})") if base else axis
    if settings and (cases[settings].notna().sum(axis=1) == 1).all():
        ranges = {key: (cases.loc[cases[key].notna(), objective] - base).agg(["min", "max"]) for key in settings}
        spans = pd.DataFrame(ranges).T
        spans = spans.loc[(spans["max"].clip(0) - spans["min"].clip(upper=0)).sort_values().index]
        names = [text(key) for key in spans.index]
        lower = spans["min"].clip(upper=0)
        higher = spans["max"].clip(0)
    else:
        changes = (cases[objective] - base).sort_values(key=abs, na_position="first")
        names = [
            text(row.case + ("" if pd.notna(changes[row.Index]) else f" ({row.status})"))
            for row in cases.loc[changes.index].itertuples()
        ]
        lower = changes.fillna(0).clip(upper=0)
        higher = changes.fillna(0).clip(0)
    traces = [flat_bars(lower, names, BLUE, name="Lower"), flat_bars(higher, names, ORANGE, name="Higher")]
    height = max(260, 120 + 26 * len(names))
    return chart(f"What moves {words} most", traces, label, {"type": "category"}, barmode="relative", height=height)


def comparison_chart(fronts: Mapping[str, pd.DataFrame], up: str, across: str) -> Chart:
    """`up` and `across` are the titles of the first two objectives."""
    traces = []
    for number, (name, front) in enumerate(fronts.items()):
        marker = {"symbol": _SYMBOLS[number % len(_SYMBOLS)], "opacity": 0.8}
        traces.append(dots(front.iloc[:, 1], front.iloc[:, 0], name, nth_colour(number), 8, marker=marker))
    return chart("Fronts at equal time", traces, text(across), text(up), height=500, showlegend=True)


def reduction_chart(curve: pd.DataFrame) -> Chart:
    traces = [
        line(part["scenarios"].tolist(), part["transport_distance"], str(method), PALETTE[number], mode="lines+markers")
        for number, (method, part) in enumerate(curve.groupby("method", sort=False))
    ]
    axis = {"title": "Scenarios kept", "type": "log", "tickvals": sorted(set(curve["scenarios"]))}
    return chart("Distance from the full set", traces, axis, "Transport distance (no unit)", showlegend=True)
