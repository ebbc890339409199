"""Charts of whole runs: the trade-off, how sure it is, and how it compares with other cases, methods and reductions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mohub.pareto import Band
from mohub.report import style
from mohub.report.labels import size_title
from mohub.report.style import BLUE, GREY, LOG_AXIS, ORANGE, PALETTE, Chart, NamedCharts, chart, dots, line, short, text
from mohub.report.view import View

_SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x", "cross", "triangle-down", "star"]


def front_charts(view: View) -> NamedCharts:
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
    marker = style.colour_scale(table[more[0]], view.axis(more[0])) if more else {}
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
    return style.area(short(np.r_[x, x[::-1]]), np.r_[upper, lower[::-1]], "Proven band", BLUE)


def certainty_charts(view: View) -> NamedCharts:
    results = view.results
    dataset = view.dataset
    weights = dataset["probability"].values
    uncertain = [
        str(n) for n, v in dataset.data_vars.items() if v.attrs.get("input") and {"scenario", "time"} <= set(v.dims)
    ]
    for name in [name for name in uncertain if not name.endswith(".working")][:8] if len(weights) > 1 else ():
        table = view.binned(view.by_scenario(dataset[name]))
        low, high = np.quantile(table, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf")
        traces = [
            style.area([*view.x, *view.x[::-1]], np.r_[low, high[::-1]], "5% to 95%", BLUE, 0.25),
            line(view.x, weights @ table, "Mean", BLUE),
        ]
        label = name.removeprefix("series.")
        unit = dataset[name].attrs["units"]
        y_title = label if unit == "1" else f"{label} ({unit})"
        yield (f"scenarios_{label}", chart(text(f"Planned scenarios of {label}"), traces, view.x_title, text(y_title)))

    outcomes: Mapping[str, Any] = results.details.get("outcomes", {})
    if not outcomes and len(weights) > 20:
        totals = {name: results.plan()[f"total.{name}"].values for name in ("cost", "emissions")}
        outcomes = {"probability": weights} | totals
    for name in ("cost", "emissions") if outcomes else ():
        if np.ptp(outcomes[name] if len(outcomes[name]) else [0]) > 1e-9:
            yield f"spread_{name}", spread(outcomes, name, results.objectives[name], view.axis(name))

    traces = []
    for task, entries in list(results.details.get("convergence", {}).items()):
        seconds, bound, best = np.array(entries, dtype=float).T
        with np.errstate(invalid="ignore"):
            gaps = 100 * (best - bound) / np.maximum(np.abs(best), 1e-9)
        known = np.isfinite(gaps)
        if known.any() and ", then " not in task and len(traces) < len(PALETTE):
            gaps = np.maximum(gaps[known], max(results.study.solver.gap * 10, 1e-7))
            look = {"mode": "lines+markers", "marker": {"size": 4}, "line": {"shape": "hv"}}
            traces.append(line(short(seconds[known]), gaps, text(task), PALETTE[len(traces)], **look))
    if traces:
        axes = {"title": "Time (s)", "rangemode": "tozero"}, {"title": "Gap (%)"} | LOG_AXIS
        yield "convergence", chart("How the gaps closed", traces, *axes, showlegend=True)


def spread(outcomes: Mapping[str, Any], name: str, planned: float, axis: str) -> Chart:
    weights = np.asarray(outcomes["probability"], dtype=float)
    shares, edges = np.histogram(outcomes[name], bins=30, weights=100 * weights / weights.sum())
    histogram = style.bars(short((edges[:-1] + edges[1:]) / 2), shares, BLUE, name="Outcomes")
    mark = line([planned, planned], [0, shares.max()], "As planned", ORANGE, line={"dash": "dash", "width": 3})
    return chart(f"Spread of the chosen plan's {name}", [histogram, mark], axis, "Chance (%)", bargap=0.05)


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
            line(short(part[settings[-1]]), part[objective], text(name), style.nth_colour(number), mode="lines+markers")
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
    traces = [style.flat_bars(lower, names, BLUE, name="Lower"), style.flat_bars(higher, names, ORANGE, name="Higher")]
    height = max(260, 120 + 26 * len(names))
    return chart(f"What moves {words} most", traces, label, {"type": "category"}, barmode="relative", height=height)


def comparison_chart(fronts: Mapping[str, pd.DataFrame], up: str, across: str) -> Chart:
    """`up` and `across` are the titles of the first two objectives."""
    traces = []
    for number, (name, front) in enumerate(fronts.items()):
        marker = {"symbol": _SYMBOLS[number % len(_SYMBOLS)], "opacity": 0.8}
        traces.append(dots(front.iloc[:, 1], front.iloc[:, 0], name, style.nth_colour(number), 8, marker=marker))
    return chart("Fronts at equal time", traces, text(across), text(up), height=500, showlegend=True)


def reduction_chart(curve: pd.DataFrame) -> Chart:
    traces = [
        line(part["scenarios"].tolist(), part["transport_distance"], str(method), PALETTE[number], mode="lines+markers")
        for number, (method, part) in enumerate(curve.groupby("method", sort=False))
    ]
    axis = {"title": "Scenarios kept", "type": "log", "tickvals": sorted(set(curve["scenarios"]))}
    return chart("Distance from the full set", traces, axis, "Transport distance (no unit)", showlegend=True)
