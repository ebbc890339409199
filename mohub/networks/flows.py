"""Flows through lines and pipes, by Newton's method, for many cases at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mohub.networks.base import Network, NoFlow
from mohub.series.timeline import Array

# No voltage lies below this, whatever limits a study sets.
COLLAPSED = 0.3


class PowerFlow(NamedTuple):
    """Complex voltages, the power that each node injects, and the power that enters each branch at its two ends."""

    voltages: Array
    injections: Array
    at_start: Array
    at_end: Array


def power_flow(
    network: Network, impedances: Array, charging: Array, held: Array, wanted: Array, working: Array
) -> PowerFlow:
    """AC flow for the `wanted` injections. `held` is each node's voltage if that is controlled, and else NaN."""
    start, end = network.ends
    cases, count = wanted.shape
    slack = network.source or 0
    live, working = network.live(working)
    series, shunt = working / impedances, working * 0.5j * charging
    admittance = np.zeros((cases, count, count), dtype=complex)
    for rows, columns, values in (
        (start, start, series + shunt),
        (end, end, series + shunt),
        (start, end, -series),
        (end, start, -series),
    ):
        np.add.at(admittance.transpose(1, 2, 0), (rows, columns), values.T)
    free = np.hstack([live & (np.arange(count) != slack), live & np.isnan(held)])
    angles, sizes = np.zeros((cases, count)), np.tile(np.where(np.isnan(held), held[slack], held), (cases, 1))
    # A node's balance cannot be closer than the rounding in its own branches' flows.
    rounding, diagonal = 4e-15 * np.abs(admittance).sum(axis=2), np.eye(count)
    tolerance = np.tile(1e-10 * np.abs(wanted).max() + rounding, 2)
    with np.errstate(all="ignore"):
        for _ in range(30):
            voltages = sizes * np.exp(1j * angles)
            terms = voltages[:, :, None] * np.conj(admittance * voltages[:, None, :])
            injected = terms.sum(axis=2)
            mismatch = np.hstack([(wanted - injected).real, (wanted - injected).imag]) * free
            if not (unsolved := ~(np.abs(mismatch) <= tolerance).all(axis=1)).any():
                break
            own = injected[:, :, None] * diagonal
            slopes = np.concatenate([1j * (own - terms), (own + terms) / sizes[:, None, :]], axis=2)
            jacobian = np.where(free[:, :, None], np.concatenate([slopes.real, slopes.imag], axis=1), np.eye(2 * count))
            try:
                step = np.linalg.solve(jacobian, mismatch[:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                break
            angles, sizes = angles + step[:, :count], sizes + step[:, count:]
    if unsolved.any() or not (sizes > 0.9 * COLLAPSED).all():
        raise NoFlow("the load is more than the lines can carry, so the voltage collapses")
    near, far = voltages[:, start], voltages[:, end]
    at_start, at_end = (a * np.conj((a - b) * series + a * shunt) for a, b in ((near, far), (far, near)))
    return PowerFlow(voltages * live, injected, at_start, at_end)


def pipe_flow(
    incidence: Array, resistance: Array, boost: Array, injections: Array, working: Array, parts: Array
) -> tuple[Array, Array]:
    """Flows and potentials with `drop + boost = resistance * flow * |flow|`.

    Each part's first node has potential zero.
    """
    count = len(incidence)
    anchored = ~np.tril(parts[:, :, None] == parts[:, None, :], -1).any(axis=2)
    driven = np.sqrt(np.abs(boost) / resistance).max(axis=1, keepdims=True)
    scale = np.abs(injections).max(axis=1, keepdims=True) + driven + 1e-12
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
