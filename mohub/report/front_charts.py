"""Charts of the trade-off as a whole."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mohub.report.labels import size_title
from mohub.report.style import BLUE, GREY, ORANGE, PALETTE, Chart, area, chart, dots, line, short, text
from mohub.report.view import View


def front_charts(view: View) -> Iterator[tuple[str, Chart]]:
    results, table = view.results, view.results.front
    if "front" not in results.summary:
        return
    yield "front", _front(view)
    if len(table) < 2:
        return
    along = results.study.objectives[1]
    x_values = short([point[along] for point in results.summary["front"]])
    if {"cost", "emissions"} == set(results.study.objectives):
        steps = table.dropna(subset="abatement_cost")
        x = np.column_stack([table["emissions"].shift().loc[steps.index], steps["emissions"]]).ravel()
        prices = 1000 * np.repeat(steps["abatement_cost"], 2)
        unit = {"title": text(f"Abatement cost ({view.units.currency}/t)")}
        unit |= (
            {"type": "log", "dtick": "D2", "minorloglabels": "complete"}
            if len(prices) and 0 < 30 * prices.min() < prices.max()
            else {"rangemode": "tozero"}
        )
        yield (
            "abatement",
            chart(
                "What each step of abatement costs",
                [line(short(x), prices, "step", BLUE)],
                view.axis("emissions"),
                unit,
            ),
        )

    energies = view.energies.iloc[: len(table)]
    moving = (energies.max() - energies.min()).sort_values(ascending=False)
    moving = moving[[view.flows[name]["sign"] > 0 and moving[name] > 1e-6 for name in moving.index]].index[:7]
    traces = [
        line(
            x_values,
            energies[name],
            text(f"{view.flows[name]['component']} ({view.flows[name]['carrier']})"),
            view.colours[view.flows[name]["component"]],
            mode="lines+markers",
        )
        for name in moving
    ]
    for number, trace in enumerate(traces):
        trace["line"]["dash"] = (
            "dot" if any(t["line"]["color"] == trace["line"]["color"] for t in traces[:number]) else "solid"
        )
    if traces:
        yield (
            "operation",
            chart(
                "Supplies that change most along the front",
                traces,
                view.axis(along),
                f"Energy ({view.units.energy})",
                showlegend=True,
            ),
        )

    by_unit: dict[str, list[str]] = {}
    for name in results.summary.get("sizes", {}):
        by_unit.setdefault(view.dataset[name].attrs["units"], []).append(name)
    for unit_name, names in by_unit.items():
        colours = [view.colours.get(view.dataset[name].attrs["component"], PALETTE[0]) for name in names]
        traces = [
            line(x_values, table[n], text(size_title(n)), colour, mode="lines+markers")
            for n, colour in zip(names, colours)
        ]
        yield (
            f"sizes_{unit_name}",
            chart(
                "Sizes along the front" + ", in the last year" * bool(results.study.pathway),
                traces,
                view.axis(along),
                f"Size ({unit_name})",
                showlegend=True,
            ),
        )


def _front(view: View) -> Chart:
    results, table = view.results, pd.DataFrame(view.results.summary["front"], dtype=float)
    up, across, *more = results.study.objectives
    traces, band = [], results.band
    if band is not None and not more and len(table) > 1:
        x = np.unique(
            np.concatenate(
                [
                    np.linspace(band.found[:, 1].min(), band.found[:, 1].max(), 300),
                    band.found[:, 1],
                    band.found[:, 1] - 1e-7,
                ]
            )
        )
        x = x[x >= band.found[:, 1].min()]
        upper = band.best(x[:, None])
        lower = np.clip(band.least(x[:, None]), band.found[:, 0].min() - np.ptp(band.found[:, 0]), upper)
        traces.append(area(short(np.r_[x, x[::-1]]), np.r_[upper, lower[::-1]], "Proven band", BLUE))
    hover = "Point %{customdata}<br>%{x:,.6g}, %{y:,.6g}<extra></extra>"
    marker = (
        {
            "color": short(table[more[0]]),
            "colorscale": "Cividis",
            "colorbar": {"title": {"text": view.axis(more[0]), "side": "right"}},
        }
        if more
        else {}
    )
    traces.append(
        dots(
            table[across],
            table[up],
            "Front",
            BLUE,
            11,
            customdata=table.index.tolist(),
            hovertemplate=hover,
            marker=marker,
        )
    )
    chosen = [[results.objectives[name]] for name in (across, up)]
    star = {"symbol": "star", "line": {"color": GREY, "width": 1}}
    traces.append(
        dots(
            chosen[0],
            chosen[1],
            "Compromise",
            ORANGE,
            18,
            customdata=[results.chosen],
            hovertemplate=hover,
            marker=star,
        )
    )
    legend = {"x": 0.99, "y": 0.99, "xanchor": "right"}
    return chart(
        "The trade-off", traces, view.axis(across), view.axis(up), height=440, legend=legend, hovermode="closest"
    )
