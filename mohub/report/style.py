"""How every chart looks. A chart is a plain Plotly description, which both the page and the static figures draw."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from mohub.report.labels import mass_unit, words

Chart = dict[str, Any]
NamedCharts = Iterable[tuple[str, Chart]]

# The schemes of Okabe and Ito and of Paul Tol, which stay apart for colour-blind readers.
PALETTE = [
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7",
    "#332288", "#DDCC77", "#882255", "#999933", "#44AA99", "#661100",
]  # fmt: skip
BLUE = PALETTE[0]
ORANGE = PALETTE[1]
RED = PALETTE[3]
INK = "#222222"
GREY = "#8C8C8C"
GRID = "#E6E6E6"
LOG_AXIS = {"type": "log", "dtick": "D2", "minorloglabels": "complete"}


def text(name: object) -> str:
    """Plotly reads markup in labels, so users' names are escaped."""
    return escape(str(name), quote=False)


def faint(colour: str, opacity: float) -> str:
    return f"rgba({int(colour[1:3], 16)},{int(colour[3:5], 16)},{int(colour[5:7], 16)},{opacity})"


def short(values: Any) -> list[Any]:
    """Numbers to six digits of the largest, which keeps a page small."""
    values = np.asarray(values, dtype=float)
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    rounded = np.round(values, 6 - int(np.ceil(np.log10(largest)))) if largest > 1e-12 else values
    missing: Any = None
    return list(np.where(np.isfinite(rounded), rounded, missing).tolist())


def chart(title: str, traces: list[dict[str, Any]], x: Any = None, y: Any = None, **layout: Any) -> Chart:
    """`x` and `y` are an axis's title, or its full description."""

    def axis(given: Any) -> dict[str, Any]:
        keys = dict(given) if isinstance(given, Mapping) else {"title": given}
        title = {"text": keys.pop("title", None) or "", "standoff": 8}
        return {
            "title": title,
            "gridcolor": GRID,
            "zerolinecolor": GREY,
            "automargin": True,
            "exponentformat": "none",
            "separatethousands": True,
        } | keys

    base = {
        "title": {"text": title, "x": 0.01, "font": {"size": 15}},
        "xaxis": axis(x),
        "yaxis": axis(y),
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "height": 340,
        "margin": {"l": 60, "r": 15, "t": 45, "b": 45},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
    }
    return {"data": traces, "layout": base | layout}


def for_client(drawn: Chart) -> Chart:
    """The chart with spaces for underscores in its labels, and in tonnes where it has many kg."""
    traces, layout = drawn["data"], drawn["layout"]
    for side in "xy":
        label, along = layout[f"{side}axis"]["title"], [trace for trace in traces if side in trace]
        unit, size = mass_unit(v for trace in along for v in trace[side]) if label["text"].endswith("(kg)") else ("", 1)
        label["text"] = words(label["text"].removesuffix("(kg)") + f"({unit})" if unit else label["text"])
        for trace in along if size != 1 or layout[f"{side}axis"].get("type") == "category" else ():
            trace[side] = [v and v / size for v in trace[side]] if size != 1 else list(map(words, trace[side]))
    for holder, key in [(layout["title"], "text"), *((trace, "name") for trace in traces if "name" in trace)]:
        holder[key] = words(holder[key])
    for nodes in (trace["node"] for trace in traces if "node" in trace):
        nodes["label"] = list(map(words, nodes["label"]))
    return drawn


def line(x: Any, y: Any, name: str, colour: str, **keys: Any) -> dict[str, Any]:
    style = {"color": colour, "width": 2} | keys.pop("line", {})
    return {"type": "scatter", "mode": "lines", "x": x, "y": short(y), "name": name, "line": style} | keys


def dots(x: Any, y: Any, name: str, colour: str, size: int = 9, **keys: Any) -> dict[str, Any]:
    marker = {"color": colour, "size": size} | keys.pop("marker", {})
    return {"type": "scatter", "mode": "markers", "x": short(x), "y": short(y), "name": name, "marker": marker} | keys


def area(x: Any, y: Any, name: str, colour: str, opacity: float = 0.2, **keys: Any) -> dict[str, Any]:
    """A filled polygon."""
    filling = {"fill": "toself", "fillcolor": faint(colour, opacity), "hoverinfo": "skip", "line": {"width": 0}}
    return line(x, y, name, colour, **filling | keys)


def bars(x: Any, y: Any, colour: Any, **keys: Any) -> dict[str, Any]:
    """Upright bars of the heights `y`, in one colour or in a list of them."""
    marker = {"color": colour} | keys.pop("marker", {})
    return {"type": "bar", "x": x, "y": short(y), "marker": marker} | keys


def flat_bars(lengths: Any, labels: list[str], colour: Any, **keys: Any) -> dict[str, Any]:
    """Horizontal bars, each beside its label."""
    return {"type": "bar", "orientation": "h", "x": short(lengths), "y": labels, "marker": {"color": colour}} | keys


def heatmap(x: Any, labels: Iterable[str], rows: Any, **keys: Any) -> dict[str, Any]:
    """A row of coloured cells beside each label."""
    return {"type": "heatmap", "x": x, "y": list(map(text, labels)), "z": list(map(short, rows))} | keys


def colour_scale(values: Any, title: str, **colour_bar: Any) -> dict[str, Any]:
    """The keys of a marker whose colour shows a value."""
    colour_bar["title"] = {"text": title, "side": "right"}
    return {"color": short(values), "colorscale": "Cividis", "colorbar": colour_bar}


def nth_colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def colours(neighbours: Mapping[str, Iterable[str]]) -> dict[str, str]:
    """A colour for each component, which differs from those of the others on its carriers while there are enough."""
    chosen: dict[str, str] = {}
    for name, carriers in neighbours.items():
        near = [colour for other, colour in chosen.items() if set(carriers) & set(neighbours[other])]
        chosen[name] = min(PALETTE, key=lambda colour: (near.count(colour), list(chosen.values()).count(colour)))
    return chosen
