"""Flows through pipes whose loss of potential is quadratic, by Newton's method, for many cases at once."""

from __future__ import annotations

import numpy as np

from mohub.networks.base import NoFlow
from mohub.series.timeline import Array


def pipe_flow(
    incidence: Array, resistance: Array, boost: Array, injections: Array, working: Array, parts: Array
) -> tuple[Array, Array]:
    """Flows and potentials with `drop + boost = resistance * flow * |flow|`.

    Each part's first node has potential zero.
    """
    count = len(incidence)
    anchored = ~np.tril(parts[:, :, None] == parts[:, None, :], -1).any(axis=2)
    scale = (
        np.abs(injections).max(axis=1, keepdims=True)
        + np.sqrt(np.abs(boost) / resistance).max(axis=1, keepdims=True)
        + 1e-12
    )
    flows, slope = np.zeros(working.shape), resistance * scale
    for _ in range(200):
        conductance = working / slope
        offset = flows * working + conductance * (boost - resistance * flows * np.abs(flows))
        matrix = np.where(anchored[:, :, None], np.eye(count), (incidence * conductance[:, None, :]) @ incidence.T)
        potentials = np.linalg.solve(matrix, ((injections - offset @ incidence.T) * ~anchored)[:, :, None])[:, :, 0]
        moved = offset + conductance * (potentials @ incidence) - flows
        flows = flows + moved
        if (np.abs(moved) <= 1e-7 * scale).all():
            return flows, potentials
        slope = 2 * resistance * np.maximum(np.abs(flows), 1e-6 * scale)
    raise NoFlow("the flows in its loops do not settle")
