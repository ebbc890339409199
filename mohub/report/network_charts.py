"""Networks drawn with their loading."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import shortest_path

from mohub.report.style import BLUE, GREY, INK, ORANGE, RED, Chart, chart, colour_scale, dots, line, short, text
from mohub.report.view import View
from mohub.series.timeline import Array
from mohub.study.study import Study

_CLASSES = [("under 50%", 0.0, BLUE, 2), ("50% to 90%", 0.5, ORANGE, 4), ("90% or more", 0.9, RED, 7)]
_STATES = {"voltage": "Lowest voltage (p.u.)", "pressure": "Lowest pressure (bar)", "temperature": "Lowest supply (°C)"}


def network_charts(view: View, point: int) -> Iterator[tuple[str, Chart]]:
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
            marker |= colour_scale(np.where(values > dead, values, np.inf).min(axis=0), title, thickness=12)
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
