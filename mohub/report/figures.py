"""The report's charts from Python: as Plotly figures, or drawn by Matplotlib as files that need no browser."""

from __future__ import annotations

import re
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np

from mohub.errors import StudyError
from mohub.report.client import chapters
from mohub.report.plan_charts import plan_charts
from mohub.report.run_charts import certainty_charts, front_charts
from mohub.report.style import GRID, Chart
from mohub.report.view import View
from mohub.results.folder import staging
from mohub.results.results import Results

FORMATS = ("svg", "pdf", "png")


def _descriptions(results: Results, point: int | None) -> dict[str, Chart]:
    results.plan(point)
    view = View(results)
    of_plan = plan_charts(view, results.chosen if point is None else point)
    technical = view.finished([*front_charts(view), *of_plan, *certainty_charts(view)])
    return technical | {name: chart for chapter in chapters(results) for name, chart in chapter.charts.items()}


def charts(results: Results, point: int | None = None) -> dict[str, Any]:
    """Make every chart of the report as an interactive Plotly figure.

    Args:
        results: The results of a run.
        point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

    Returns:
        The figures, by name.
    """
    from plotly.graph_objects import Figure

    return {name: Figure(chart) for name, chart in _descriptions(results, point).items()}


def write_figures(results: Results, folder: str | Path, format: str = "svg", point: int | None = None) -> list[Path]:
    """Write every chart of the report but the Sankey diagram as an image file.

    Args:
        results: The results of a run.
        folder: Where the files go. Each is named after its chart.
        format: `svg`, `pdf` or `png`.
        point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

    Returns:
        The paths of the files.

    Raises:
        StudyError: The format is another, or the folder holds anything but mohub's files.
    """
    if format not in FORMATS:
        raise StudyError(f"Figures can be written as {', '.join(FORMATS)}, not as '{format}'.")
    drawn = {
        f"{re.sub(r'[^-0-9A-Za-z_]', '_', name)}.{format}": chart
        for name, chart in _descriptions(results, point).items()
        if name != "sankey"
    }
    with staging(Path(folder)) as scratch:
        for file, chart in drawn.items():
            _save(chart, scratch / file)
    return [Path(folder) / file for file in drawn]


def _save(chart: Chart, path: Path) -> None:
    import matplotlib.ticker
    from matplotlib.figure import Figure

    layout = chart["layout"]
    look: Any = {"text.parse_math": False, "font.size": 9, "svg.fonttype": "none", "date.converter": "concise"}
    with matplotlib.rc_context(look):
        figure = Figure(figsize=(7, layout["height"] / 100), layout="constrained")
        axes, stacks = figure.subplots(), [0.0, 0.0]
        for trace in chart["data"]:
            label = unescape(trace.get("name", "")) if trace.get("showlegend", True) else None
            {"scatter": _scatter, "bar": _bars, "heatmap": _heatmap}[trace["type"]](axes, trace, label, stacks)
        axes.set_title(unescape(layout["title"]["text"]), loc="left")
        for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
            keys = layout[f"{name}axis"]
            axis.set_label_text(unescape(keys["title"]["text"]))
            axis.set_visible(keys.get("visible", True))
            is_plain = isinstance(axis.get_major_formatter(), matplotlib.ticker.ScalarFormatter) and "type" not in keys
            if keys.get("tickformat") == "d":
                axis.set_major_locator(matplotlib.ticker.MaxNLocator(integer=True))
            elif is_plain and max(map(abs, axis.get_view_interval())) >= 10_000:
                axis.set_major_formatter("{x:,.12g}")
                axis.set_major_locator(matplotlib.ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
            if "tickvals" in keys:
                axis.set_ticks(keys["tickvals"])
            if keys.get("type") == "log":
                axes.set(**{f"{name}scale": "log"})
                axis.set_major_formatter("{x:,g}")
                axis.set_minor_formatter("")
        axes.grid(color=GRID)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        if layout["showlegend"]:
            figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(path, format=path.suffix[1:], dpi=150)


def _colour(colour: Any) -> Any:
    if isinstance(colour, list):
        return [_colour(entry) for entry in colour]
    if isinstance(colour, str) and colour.startswith("rgba"):
        *channels, opacity = map(float, colour[5:-1].split(","))
        return (*(channel / 255 for channel in channels), opacity)
    return colour


def _values(values: list[Any]) -> Any:
    return np.array(values, dtype="datetime64[m]" if values and isinstance(values[0], str) else float)


def _scatter(axes: Any, trace: dict[str, Any], label: str | None, _stacks: list[Any]) -> None:
    x = _values(trace["x"])
    y = _values(trace["y"])
    style = trace.get("line", {})
    if trace.get("fill"):
        edge = {"edgecolor": style["color"], "linewidth": style["width"] / 2}
        axes.fill(x, y, facecolor=_colour(trace["fillcolor"]), label=label, **edge)
    elif "lines" in trace["mode"]:
        stroke = {
            "linestyle": {"dot": ":", "dash": "--"}.get(style.get("dash"), "-"),
            "linewidth": 0.7 * style["width"],
            "drawstyle": "steps-post" if style.get("shape") == "hv" else "default",
            "marker": "o" if "markers" in trace["mode"] else "",
        }
        axes.plot(x, y, color=_colour(style["color"]), markersize=3, label=label, **stroke)
    else:
        marker = trace["marker"]
        shade = {"color": _colour(marker["color"])}
        if "colorscale" in marker:
            shade = {"c": marker["color"], "cmap": "cividis"}
        symbol = "*" if marker.get("symbol") == "star" else "o"
        drawn = axes.scatter(x, y, s=(0.7 * marker["size"]) ** 2, marker=symbol, label=label, zorder=3, **shade)
        if "colorbar" in marker:
            axes.figure.colorbar(drawn, label=unescape(marker["colorbar"]["title"]["text"]))
        for place, name in zip(zip(x, y), trace.get("text", ())):
            axes.annotate(unescape(name), place, xytext=(0, 6), textcoords="offset points", ha="center", fontsize=7)


def _bars(axes: Any, trace: dict[str, Any], label: str | None, stacks: list[Any]) -> None:
    colour = _colour(trace["marker"]["color"])
    if trace.get("orientation") == "h":
        axes.barh([unescape(name) for name in trace["y"]], _values(trace["x"]), color=colour, label=label)
        return
    x, y = _values(trace["x"]), _values(trace["y"])
    width = np.diff(x).min() * 0.95 if len(x) > 1 else 0.8
    axes.bar(x, y, width, np.where(y < 0, stacks[0], stacks[1]), color=colour, label=label, linewidth=0)
    stacks[:] = stacks[0] + y.clip(max=0), stacks[1] + y.clip(0)


def _heatmap(axes: Any, trace: dict[str, Any], _label: str | None, _stacks: list[Any]) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    rows = np.arange(len(trace["y"]))
    x = _values(trace["x"])
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    mesh = axes.pcolormesh(
        np.append(x - half, x[-1] + half),
        np.append(rows, len(rows)) - 0.5,
        np.array(trace["z"], dtype=float),
        cmap=LinearSegmentedColormap.from_list("own", trace["colorscale"]),
        vmin=trace["zmin"],
        vmax=trace["zmax"],
    )
    axes.set_yticks(rows, [unescape(name) for name in trace["y"]])
    keys = trace["colorbar"]
    bar = axes.figure.colorbar(mesh, ticks=keys.get("tickvals"), label=keys.get("title", {}).get("text"))
    if "ticktext" in keys:
        bar.set_ticklabels(keys["ticktext"])
