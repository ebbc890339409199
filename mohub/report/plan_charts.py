"""Charts of one plan."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import shortest_path

from mohub.components.base import OperatingRegion
from mohub.modelling.records import Place
from mohub.report import style
from mohub.report.style import BLUE, GREY, INK, ORANGE, PALETTE, RED, Chart, NamedCharts, chart, dots, line, short, text
from mohub.report.view import View
from mohub.results.summary import StoredSessions
from mohub.series.timeline import Array
from mohub.study.study import Study

_MOST_DOTS = 400
_MOST_VEHICLES = 80
_CLASSES = [("under 50%", 0.0, BLUE, 2), ("50% to 90%", 0.5, ORANGE, 4), ("90% or more", 0.9, RED, 7)]
_STATES = {"voltage": "Lowest voltage (p.u.)", "pressure": "Lowest pressure (bar)", "temperature": "Lowest supply (°C)"}


def plan_charts(view: View, point: int) -> NamedCharts:
    yield from _dispatch(view, point)
    yield from _levels(view, point)
    yield from _commitment(view, point)
    for name, sessions in view.results.details.get("sessions", {}).items():
        if 0 < len(set(sessions["vehicle"])) <= _MOST_VEHICLES and all(sessions["vehicle"]):
            yield f"charging_{name}", _charging(view, point, name, sessions)
    chosen = view.results.summary.get("sizes", {})
    for name, component in view.results.study.components.items():
        own = [label for label in chosen if view.dataset[label].attrs["component"] == name]
        sizes = {label.removeprefix(f"{name}."): float(view.dataset[label][point].max()) for label in own}
        if (region := component.operating_region(sizes)) and any(zone.any() for zone in region.zones):
            yield f"zones_{name}", _zones(view, point, name, region)
    yield from _breakdowns(view, point)
    yield from _networks(view, point)
    yield "sankey", _sankey(view, point)


def _dispatch(view: View, point: int) -> NamedCharts:
    """Supply above the axis and use below it. Nodes of one carrier are added up."""
    carriers: dict[str, dict[tuple[str, int], Any]] = defaultdict(lambda: defaultdict(float))
    shades = {}
    for name, entry in view.flows.items():
        if entry["role"] != "network":
            owner = "surplus" if entry["role"] == "surplus" else view.labels[entry["component"]]
            shades[owner] = GREY if entry["role"] == "surplus" else view.colours[entry["component"]]
            carriers[Place.of(entry["carrier"]).carrier][owner, entry["sign"]] += view.mean(name, point)
    for carrier, flows in carriers.items():
        traces = []
        named = set()
        for (owner, sign), values in sorted(flows.items(), key=lambda flow: -flow[1].mean()):
            if values.max() > 1e-6:
                legend = {"name": text(owner), "legendgroup": text(owner), "showlegend": owner not in named}
                traces.append(style.bars(view.x, sign * values, shades[owner], marker={"line": {"width": 0}}, **legend))
                named.add(owner)
        if traces:
            gap = 0.08 if len(view.x) < 100 else 0
            layout = {"barmode": "relative", "bargap": gap, "showlegend": True, "legend": {"tracegroupgap": 0}}
            axis = f"Use (−) and supply (+) ({view.units.power})"
            yield f"dispatch_{carrier}", chart(text(f"Dispatch of {carrier}"), traces, view.x_title, axis, **layout)


def _levels(view: View, point: int) -> NamedCharts:
    levels: dict[str, Any] = defaultdict(float)
    for name in view.names(".level"):
        if "input" not in view.dataset[name].attrs:
            levels[view.dataset[name].attrs["component"]] += view.mean(name, point)
    shades = [view.colours.get(name, BLUE) for name in levels]
    shades = shades if len(set(shades)) == len(shades) else PALETTE * len(shades)
    plan = view.dataset.isel(point=point)
    components = view.results.study.components
    traces = []
    has_one_start = "period" not in plan.dims
    for (name, values), shade in zip(levels.items(), shades):
        first = components[name].level_at_start(name, plan) if has_one_start and name in components else None
        # A level is that at the end of its step, and a mean of several belongs to their middle.
        x = view.x_edges[1:] if view.width == 1 else view.x
        if first is not None:
            x, values = [view.x_edges[0], *x], [first, *values]
        traces.append(line(x, values, text(name), shade))
    axis = {"title": f"State of charge ({view.units.energy})", "rangemode": "tozero"}
    if traces:
        yield "levels", chart("Storage levels", traces, view.x_title, axis, showlegend=True)


def _commitment(view: View, point: int) -> NamedCharts:
    if not (names := view.names(".on")):
        return
    units = [name.removesuffix(".on") for name in names]
    rows = [view.mean(name, point) for name in names]
    bar = {"tickvals": [0, 1], "ticktext": ["off", "on"], "thickness": 12}
    scale = [[0, "#F2F2F2"], [1, BLUE]]
    trace = style.heatmap(view.x, units, rows, colorscale=scale, colorbar=bar, zmin=0, zmax=1, ygap=4)
    down = {"type": "category", "showgrid": False}
    yield "commitment", chart("Commitment", [trace], view.x_title, down, height=max(170, 110 + 28 * len(names)))


def _charging(view: View, point: int, name: str, sessions: StoredSessions) -> Chart:
    """A row for each vehicle, which is blank while it is away."""
    plan, written = view.dataset.isel(point=point), np.array(sessions["vehicle"])[np.argsort(sessions["line"])]
    vehicles = {vehicle: row for row, vehicle in enumerate(dict.fromkeys(written.tolist()))}
    net = plan[f"{name}.session_charge"] - plan.get(f"{name}.session_discharge", 0.0)
    power, numbers = (
        own.transpose("period", "time", ..., missing_dims="ignore").values.reshape(-1, net.shape[-1])
        for own in (view.results.expected(net), plan[f"{name}.session"].isel(scenario=0, missing_dims="ignore"))
    )
    step, bay = np.nonzero(numbers)
    rows = np.array([vehicles[vehicle] for vehicle in sessions["vehicle"]])[numbers[step, bay].astype(int) - 1]
    drawn, there = np.zeros((2, len(vehicles), len(power)))
    np.add.at(drawn, (rows, step), power[step, bay])
    there[rows, step] = 1
    most = float(max(drawn.max(), 1e-9))
    least = float(min(drawn.min(), 0.0))
    cells = np.where(view.binned(there) > 0, view.binned(drawn), np.nan)
    scale = [*[[0, RED]] * bool(least), [-least / (most - least), "#DDDDDD"], [1, BLUE]]
    bar = {"title": {"text": view.units.power}, "thickness": 12}
    trace = style.heatmap(view.x, vehicles, cells, colorscale=scale, colorbar=bar, zmin=least, zmax=most, ygap=2)
    across = {"title": view.x_title, "showgrid": False}
    down = {"type": "category", "showgrid": False, "autorange": "reversed"}
    height = max(220, 110 + 16 * len(vehicles))
    return chart("Each vehicle's charging while it is there", [trace], across, down, height=height)


def _zones(view: View, point: int, name: str, region: OperatingRegion) -> Chart:
    plan = view.dataset.isel(point=point)
    traces = []
    for number, zone in enumerate(region.zones):
        ring = np.vstack([zone, zone[:1]])
        colour = style.nth_colour(number)
        traces.append(style.area(short(ring[:, 1]), ring[:, 0], f"Zone {number + 1}", colour, line={"width": 1.5}))
    points = np.column_stack([view.by_scenario(plan[f"{name}.{axis}"]).ravel() for axis in (region.x, region.y)])
    points = points[points.sum(axis=1) > 1e-6]
    points = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_DOTS)).astype(int)]
    traces.append(dots(points[:, 0], points[:, 1], "Steps", style.faint(INK, 0.55), 6))
    axes = (text(f"{axis.capitalize()} ({plan[f'{name}.{axis}'].attrs['units']})") for axis in (region.x, region.y))
    return chart(text(f"Operating points of {name}"), traces, *axes)


def _breakdowns(view: View, point: int) -> NamedCharts:
    table, pollutants = view.results.breakdown(point), view.results.study.pollutants
    for name, pollutant in pollutants.items():
        table.loc[(table["account"] == "emissions") & (table["kind"] == name), "value"] *= pollutant.weight
    for account in ("cost", "emissions"):
        rows = table[table["account"] == account]
        keys = ["component", "kind"] if account == "cost" else ["component"]
        sums = rows.groupby(keys, as_index=False)["value"].sum().sort_values("value")
        sums = sums[sums["value"].abs() > 1e-4 * sums["value"].abs().max()]
        sums = sums.loc[sums["value"].abs().nlargest(14).index].sort_values("value")
        if len(sums):
            labels = [text(": ".join(row)) for row in sums[keys].to_numpy()]
            shades = [view.colours.get(name, GREY) for name in sums["component"]]
            trace = style.flat_bars(sums["value"], labels, shades)
            title = "Where the cost comes from" if account == "cost" else "Where the emissions come from"
            yield f"breakdown_{account}", chart(title, [trace], view.axis(account), {"type": "category"})


def _sankey(view: View, point: int) -> Chart:
    """Stores and markets stand once on each side, so that their two directions make no loop."""
    nodes: dict[tuple[str, str], str] = {}
    links: dict[tuple[int, int], float] = defaultdict(float)
    energies = view.energies.iloc[point]
    for name, entry in view.flows.items():
        if entry["role"] == "network" or energies[name] <= 1e-4 * energies.max():
            continue
        sides = {("storage", -1): " (in)", ("storage", 1): " (out)", ("export", -1): " (export)"}
        side = sides.get((entry["role"], entry["sign"]), "")
        carrier = Place.of(entry["carrier"]).carrier
        owner = f"{carrier} surplus" if entry["role"] == "surplus" else view.labels[entry["component"]] + side
        nodes.setdefault(("carrier", carrier), INK)
        nodes.setdefault(("component", owner), GREY if entry["role"] == "surplus" else view.colours[entry["component"]])
        ends = [list(nodes).index(key) for key in (("component", owner), ("carrier", carrier))][:: entry["sign"]]
        links[ends[0], ends[1]] += energies[name]
    shades = list(nodes.values())
    labels = [text(label) for _, label in nodes]
    node = {"label": labels, "color": shades, "pad": 14, "thickness": 14, "line": {"width": 0}}
    of_owners = [shades[target] if shades[source] == INK else shades[source] for source, target in links]
    link = {
        "source": [source for source, _ in links],
        "target": [target for _, target in links],
        "value": short(list(links.values())),
        "color": [style.faint(shade, 0.35) for shade in of_owners],
    }
    trace = {"type": "sankey", "valuesuffix": f" {view.units.energy}", "node": node, "link": link}
    title = f"Energy flows over the {'pathway' if view.results.study.pathway else 'horizon'} ({view.units.energy})"
    return chart(title, [trace], height=480, margin={"l": 15, "r": 15, "t": 60, "b": 25})


def _networks(view: View, point: int) -> NamedCharts:
    """Each branch at its highest loading, and each node at its lowest state while it is live, over all scenarios."""
    plan = view.dataset.isel(point=point)
    study = view.results.study
    for carrier, network in study.networks.items():
        if f"{carrier}.loading" not in plan:  # Its flow calculation has failed.
            continue
        places = _places(network)
        loading = plan[f"{carrier}.loading"].values.reshape(-1, len(network.branches)).max(axis=0)
        traces = [*_branches(network, places, loading), _nodes(study, carrier, places, plan)]
        hidden = {"visible": False}
        legend = {"orientation": "h", "y": 0, "title": {"text": "Highest loading"}}
        title = text(f"The {carrier} network")
        yield f"network_{carrier}", chart(title, traces, hidden, hidden, height=420, legend=legend, showlegend=True)


def _branches(network: Any, places: Array, loading: Array) -> Iterator[dict[str, Any]]:
    """A line for each class of loading, and then unseen dots that tell each branch's loading on hovering."""
    start, end = network.ends
    kinds = np.where(np.isnan(loading), -1, np.searchsorted([least for _, least, _, _ in _CLASSES[1:]], loading))
    for kind, (name, _, colour, width) in [(-1, ("no limit", 0.0, GREY, 2)), *enumerate(_CLASSES)]:
        chosen = kinds == kind
        if chosen.any():
            breaks = np.full((chosen.sum(), 2), np.nan)
            x, y = np.stack([places[start[chosen]], places[end[chosen]], breaks], axis=1).reshape(-1, 2).T
            yield line(short(x), y, name, colour, line={"width": width}, hoverinfo="skip")
    x, y = (places[start] + places[end]).T / 2
    hover = [
        text(name if np.isnan(share) else f"{name}: {share:.0%}") for name, share in zip(network.branches, loading)
    ]
    yield dots(x, y, "", "rgba(0,0,0,0)", hovertext=hover, hoverinfo="text", showlegend=False)


def _nodes(study: Study, carrier: str, places: Array, plan: xr.Dataset) -> dict[str, Any]:
    network = study.networks[carrier]
    marker: dict[str, Any] = {"line": {"color": INK, "width": 1}}
    for state, title in _STATES.items():
        if f"{carrier}.{state}" in plan:
            values = plan[f"{carrier}.{state}"].values.reshape(-1, len(places))
            dead = getattr(network, "ground_temperature", 0) + 1e-6
            marker |= style.colour_scale(np.where(values > dead, values, np.inf).min(axis=0), title, thickness=12)
    hubs = {node: [name for name, nodes in study.hubs.items() if nodes.get(carrier) == node] for node in network.nodes}
    labels = [text(f"{node} ({', '.join(names)})" if names else node) for node, names in hubs.items()]
    labelling = {"mode": "markers+text", "text": labels, "textposition": "top center", "cliponaxis": False}
    x, y = places.T
    return dots(x, y, "", "#FFFFFF", 13, marker=marker, hoverinfo="text", showlegend=False) | labelling


def _places(network: Any) -> Array:
    """The nodes' own coordinates, or else those that best match their distances in hops (stress majorisation)."""
    given = np.column_stack([network.column(axis, nodes=True) for axis in "xy"])
    if np.isfinite(given).all():
        return given
    hops = shortest_path(np.abs(network.incidence @ network.incidence.T) > 0, unweighted=True)
    centring = np.eye(len(hops)) - 1 / len(hops)
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    places = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    places += np.random.default_rng(0).normal(0, 0.05, (len(hops), 2))
    weights = np.where(hops > 0, hops.clip(1) ** -2.0, 0)
    for _ in range(200):
        offsets = places[:, None] - places
        wanted = places + offsets * (hops / np.linalg.norm(offsets, axis=2).clip(1e-9))[:, :, None]
        places = (places + (weights[:, :, None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]) / 2
    return places
