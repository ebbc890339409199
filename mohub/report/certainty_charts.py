"""Charts of how sure the answer is: the scenarios, the spread of outcomes, and the search."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mohub.report.style import BLUE, LOG_AXIS, ORANGE, PALETTE, Chart, area, bars, chart, line, short, text
from mohub.report.view import View


def certainty_charts(view: View) -> Iterator[tuple[str, Chart]]:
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
            area([*view.x, *view.x[::-1]], np.r_[low, high[::-1]], "5% to 95%", BLUE, 0.25),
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
            style = {"mode": "lines+markers", "marker": {"size": 4}, "line": {"shape": "hv"}}
            traces.append(line(short(seconds[known]), gaps, text(task), PALETTE[len(traces)], **style))
    if traces:
        axes = {"title": "Time (s)", "rangemode": "tozero"}, {"title": "Gap (%)"} | LOG_AXIS
        yield "convergence", chart("How the gaps closed", traces, *axes, showlegend=True)


def spread(outcomes: Mapping[str, Any], name: str, planned: float, axis: str) -> Chart:
    weights = np.asarray(outcomes["probability"], dtype=float)
    shares, edges = np.histogram(outcomes[name], bins=30, weights=100 * weights / weights.sum())
    histogram = bars(short((edges[:-1] + edges[1:]) / 2), shares, BLUE, name="Outcomes")
    mark = line([planned, planned], [0, shares.max()], "As planned", ORANGE, line={"dash": "dash", "width": 3})
    return chart(f"Spread of the chosen plan's {name}", [histogram, mark], axis, "Chance (%)", bargap=0.05)
