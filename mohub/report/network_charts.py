"""Networks drawn with their loading."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from mohub.report.style import BLUE, GREY, INK, ORANGE, RED, Chart, chart, dots, line, short, text
from mohub.report.view import View
from mohub.series.timeline import Array

_CLASSES = [("under 50%", 0.0, BLUE, 2), ("50% to 90%", 0.5, ORANGE, 4), ("90% or more", 0.9, RED, 7)]
_STATES = {"voltage": "Lowest voltage (p.u.)", "pressure": "Lowest pressure (bar)", "temperature": "Lowest supply (°C)"}


def network_charts(view: View, point: int) -> Iterator[tuple[str, Chart]]:
    """Each branch at its highest loading, and each node at its lowest state while it is live, over all scenarios."""
    plan, study = view.dataset.isel(point=point), view.results.study
    for carrier, network in study.networks.items():
        if f"{carrier}.loading" not in plan:  # Its flow calculation has failed.
            continue
        places, (start, end) = _places(network), network.ends
        loading = plan[f"{carrier}.loading"].values.reshape(-1, len(start)).max(axis=0)
        kinds = np.where(np.isnan(loading), -1, np.searchsorted([least for _, least, _, _ in _CLASSES[1:]], loading))
        traces = []
        for kind, (name, _, colour, width) in [(-1, ("no limit", 0.0, GREY, 2)), *enumerate(_CLASSES)]:
            if (chosen := kinds == kind).any():
                path = np.stack(
                    [places[start[chosen]], places[end[chosen]], np.full((chosen.sum(), 2), np.nan)], axis=1
                ).reshape(-1, 2)
                traces.append(
                    line(short(path[:, 0]), path[:, 1], name, colour, line={"width": width}, hoverinfo="skip")
                )
        middles = (places[start] + places[end]) / 2
        hover = [
            text(f"{name}: {share:.0%}" if share == share else name) for name, share in zip(network.branches, loading)
        ]
        traces.append(
            dots(middles[:, 0], middles[:, 1], "", "rgba(0,0,0,0)", hovertext=hover, hoverinfo="text", showlegend=False)
        )
        marker: dict[str, Any] = {"line": {"color": INK, "width": 1}}
        for state, title in _STATES.items():
            if f"{carrier}.{state}" in plan:
                values = plan[f"{carrier}.{state}"].values.reshape(-1, len(places))
                dead = getattr(network, "ground_temperature", 0) + 1e-6
                lowest = np.where(values > dead, values, np.inf).min(axis=0)
                marker |= {
                    "color": short(lowest),
                    "colorscale": "Cividis",
                    "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12},
                }
        hubs = {
            node: [name for name, nodes in study.hubs.items() if nodes.get(carrier) == node] for node in network.nodes
        }
        labels = [text(f"{node} ({', '.join(names)})" if names else node) for node, names in hubs.items()]
        keys: dict[str, Any] = {
            "mode": "markers+text",
            "text": labels,
            "textposition": "top center",
            "hoverinfo": "text",
            "showlegend": False,
            "cliponaxis": False,
        }
        traces.append(dots(places[:, 0], places[:, 1], "", "#FFFFFF", 13, marker=marker, **keys))
        legend = {"orientation": "h", "y": 0, "title": {"text": "Highest loading"}}
        yield (
            f"network_{carrier}",
            chart(
                text(f"The {carrier} network"),
                traces,
                {"visible": False},
                {"visible": False},
                height=420,
                legend=legend,
                showlegend=True,
            ),
        )


def _places(network: Any) -> Array:
    """The nodes' own coordinates, or else those that best match their distances in hops (stress majorisation)."""
    given = np.column_stack([network.column(axis, nodes=True) for axis in "xy"])
    if np.isfinite(given).all():
        return given
    hops = shortest_path(np.abs(network.incidence @ network.incidence.T) > 0, unweighted=True)
    centring = np.eye(len(hops)) - 1 / len(hops)
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    places = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0)) + np.random.default_rng(0).normal(
        0, 0.05, (len(hops), 2)
    )
    weights = np.where(hops > 0, hops.clip(1) ** -2.0, 0)
    for _ in range(200):
        offsets = places[:, None] - places
        wanted = places + offsets * (hops / np.linalg.norm(offsets, axis=2).clip(1e-9))[:, :, None]
        places = (places + (weights[:, :, None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]) / 2
    return places
