"""Charts of the trade-off as a whole."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mohub.pareto import Band
from mohub.report.labels import size_title
from mohub.report.style import BLUE, GREY, LOG_AXIS, ORANGE, Chart, area, chart, colour_scale, dots, line, short, text
from mohub.report.view import View


def front_charts(view: View) -> Iterator[tuple[str, Chart]]:
    results = view.results
    if "front" not in results.summary:
        return
    yield "front", _front(view)
    table = results.front
    if len(table) < 2:
        return
    if {"cost", "emissions"} == set(results.study.objectives):
        yield "abatement", _abatement(view, table)
    along = results.study.objectives[1]
    x = short([point[along] for point in results.summary["front"]])
    traces = _changing_supplies(view, x)
    if traces:
        axes = view.axis(along), f"Energy ({view.units.energy})"
        yield "operation", chart("Supplies that change most along the front", traces, *axes, showlegend=True)
    by_unit: dict[str, list[dict[str, Any]]] = {}
    for name in results.summary.get("sizes", {}):
        entry = view.dataset[name].attrs
        trace = line(x, table[name], text(size_title(name)), view.colours.get(entry["component"], BLUE))
        by_unit.setdefault(entry["units"], []).append(trace | {"mode": "lines+markers"})
    title = "Sizes along the front, in the last year" if results.study.pathway else "Sizes along the front"
    for unit, traces in by_unit.items():
        yield f"sizes_{unit}", chart(title, traces, view.axis(along), f"Size ({unit})", showlegend=True)


def _abatement(view: View, table: pd.DataFrame) -> Chart:
    steps = table.dropna(subset="abatement_cost")
    x = np.column_stack([table["emissions"].shift().loc[steps.index], steps["emissions"]]).ravel()
    prices = 1000 * np.repeat(steps["abatement_cost"], 2)
    is_wide = len(prices) and 0 < 30 * prices.min() < prices.max()
    axis = {"title": text(f"Abatement cost ({view.units.currency}/t)")}
    axis |= LOG_AXIS if is_wide else {"rangemode": "tozero"}
    trace = line(short(x), prices, "step", BLUE)
    return chart("What each step of abatement costs", [trace], view.axis("emissions"), axis)


def _changing_supplies(view: View, x: list[Any]) -> list[dict[str, Any]]:
    """Lines for the seven supplies that change most. One whose colour is taken is dotted."""
    energies = view.energies.iloc[: len(x)]
    changes = (energies.max() - energies.min()).sort_values(ascending=False)
    traces: list[dict[str, Any]] = []
    for name in [name for name in changes.index if view.flows[name]["sign"] > 0 and changes[name] > 1e-6][:7]:
        entry = view.flows[name]
        colour = view.colours[entry["component"]]
        dash = "dot" if any(trace["line"]["color"] == colour for trace in traces) else "solid"
        label = text(f"{entry['component']} ({entry['carrier']})")
        traces.append(line(x, energies[name], label, colour, mode="lines+markers", line={"dash": dash}))
    return traces


def _front(view: View) -> Chart:
    results = view.results
    table = pd.DataFrame(results.summary["front"], dtype=float)
    up, across, *more = results.study.objectives
    band = results.band
    traces = [_band(band)] if band is not None and not more and len(table) > 1 else []
    marker = colour_scale(table[more[0]], view.axis(more[0])) if more else {}
    front = dots(table[across], table[up], "Front", BLUE, 11, customdata=table.index.tolist(), marker=marker)
    star = {"symbol": "star", "line": {"color": GREY, "width": 1}}
    values = results.objectives
    chosen = dots([values[across]], [values[up]], "Compromise", ORANGE, 18, customdata=[results.chosen], marker=star)
    hover = {"hovertemplate": "Point %{customdata}<br>%{x:,.6g}, %{y:,.6g}<extra></extra>"}
    traces += [front | hover, chosen | hover]
    layout = {"height": 440, "legend": {"x": 0.99, "y": 0.99, "xanchor": "right"}, "hovermode": "closest"}
    return chart("The trade-off", traces, view.axis(across), view.axis(up), **layout)


def _band(band: Band) -> dict[str, Any]:
    """The area that is proven to hold the front. It is also sampled just before each point, where it has a step."""
    up, across = band.found.T
    x = np.unique(np.concatenate([np.linspace(across.min(), across.max(), 300), across, across - 1e-7]))
    x = x[x >= across.min()]
    upper = band.best(x[:, None])
    lower = np.clip(band.least(x[:, None]), up.min() - np.ptp(up), upper)
    return area(short(np.r_[x, x[::-1]]), np.r_[upper, lower[::-1]], "Proven band", BLUE)
