"""Seeded PyPSA networks with several buses, storage and extendable lines."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from scipy.signal import lfilter


def weather(buses: int, hours: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Wind and solar availability and the load in MW, as hour by bus."""

    def noise(memory: float) -> np.ndarray:
        shocks = 0.7 * rng.normal(size=(hours + 200, 1)) + 0.7 * rng.normal(size=(hours + 200, buses))
        return lfilter([(1 - memory**2) ** 0.5], [1, -memory], shocks, axis=0)[200:]

    hour = np.arange(hours)[:, None] % 24
    wind = 1 / (1 + np.exp(0.9 - 1.4 * noise(0.97) - np.linspace(-0.6, 0.6, buses)))
    solar = np.sin((hour - 6) / 12 * np.pi).clip(0) * (0.55 + 0.2 * noise(0.9)).clip(0.05, 1)
    load = (600 + 150 * (np.arange(buses) % 4)) * (1 + 0.2 * np.sin((hour - 9) / 12 * np.pi) + 0.05 * noise(0.8))
    return wind.round(4), solar.round(4), load.round(2)


def network(buses: int, hours: int, scenarios: int = 0, cap: float = 0, coupled: bool = False, seed: int = 0):
    """A ring with chords, where each bus can build wind, solar, gas and a battery.

    `cap` is a CO2 limit in tonnes for each MWh of load. A `coupled` network can also make and store hydrogen at every
    second bus, and cannot shed load.
    """
    rng, n = np.random.default_rng(seed), pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.snapshot_weightings[["objective", "generators"]] = 8760 / hours
    names = pd.Index([f"b{number}" for number in range(buses)])
    n.add("Carrier", ["AC", "wind", "solar", "battery", "hydrogen", "shedding"])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Bus", names, carrier="AC")
    chords = [(bus, bus + 3) for bus in range(0, buses - 3, 2)]
    for start, end in [(bus, (bus + 1) % buses) for bus in range(buses)] + chords:
        keys = {"x": rng.uniform(0.05, 0.2), "r": 0.01, "capital_cost": rng.uniform(8e3, 2e4), "s_nom_min": 100}
        n.add("Line", f"{start}-{end}", bus0=names[start], bus1=names[end], carrier="AC", s_nom_extendable=True, **keys)

    def build(kind: str, carrier: str, cost: float, **keys: object) -> None:
        costs = cost * rng.uniform(0.9, 1.1, buses)
        n.add(
            kind, names + f" {carrier}", bus=names, carrier=carrier, p_nom_extendable=True, capital_cost=costs, **keys
        )

    def table(values: np.ndarray, suffix: str) -> pd.DataFrame:
        return pd.DataFrame(values, n.snapshots, names + suffix)

    wind, solar, load = weather(buses, hours, rng)
    n.add("Load", names + " load", bus=names, p_set=table(load, " load"))
    build("Generator", "wind", 1.2e5, p_max_pu=table(wind, " wind"), marginal_cost=0.5)
    build("Generator", "solar", 5e4, p_max_pu=table(solar, " solar"), marginal_cost=0.1)
    build("Generator", "gas", 5e4, efficiency=0.45, marginal_cost=rng.uniform(65, 80, buses))
    losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95}
    build("StorageUnit", "battery", 5e4, max_hours=4, cyclic_state_of_charge=True, **losses)
    if coupled:
        sites, link = names[::2], {"carrier": "hydrogen", "p_nom_extendable": True}
        tanks = sites + " H2"
        n.add("Bus", tanks, carrier="hydrogen")
        n.add("Link", sites + " electrolysis", bus0=sites, bus1=tanks, efficiency=0.7, capital_cost=4e4, **link)
        n.add("Link", sites + " turbine", bus0=tanks, bus1=sites, efficiency=0.5, capital_cost=3e4, **link)
        n.add("Store", tanks, bus=tanks, carrier="hydrogen", e_nom_extendable=True, e_cyclic=True, capital_cost=200)
    else:
        n.add("Generator", names + " shedding", bus=names, carrier="shedding", p_nom=2e3, marginal_cost=3e3)
    if cap:
        n.add("GlobalConstraint", "co2", sense="<=", constant=cap * 8760 * load.sum(axis=1).mean())
    if scenarios:
        n.set_scenarios([f"s{number}" for number in range(scenarios)])
        draws = [weather(buses, hours, rng) for _ in range(scenarios)]
        for at, (frame, suffix) in enumerate(
            [(n.generators_t.p_max_pu, " wind"), (n.generators_t.p_max_pu, " solar"), (n.loads_t.p_set, " load")]
        ):
            columns = pd.MultiIndex.from_product([n.scenarios, names + suffix])
            frame.loc[:, columns] = np.hstack([draw[at] for draw in draws])
    return n
