"""The networked example's forecast day: our method against TLBO with crow search, both under the full equations.

The search follows Dini et al. (2022). Its genes are the hubs' decisions, the flows follow from them, and a broken
limit costs a penalty. Each seed has a core of its own, and ten times the time that we took.
"""

from __future__ import annotations

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from harness import report, timed
from pymoo.core.problem import Problem

import mohub
from mohub.inputs.preparing import prepare
from mohub.networks.flows import pipe_flow
from mohub.pareto.methods.tlbo_crow import TlboCrow

POPULATION, PENALTY, SEEDS = 50, 1e4, 4
Schedule = dict[str, np.ndarray]


def study() -> mohub.Study:
    return mohub.example("networked_hubs", {"uncertainty": None, "flexibility": None, "solver.gap": 1e-4})


class Day:
    """A schedule holds, by member and step, what each store gives, each load shifts and each CHP unit makes."""

    def __init__(self) -> None:
        hub = prepare(study())
        self.study, self.series = hub.study, hub.series
        self.parts: dict[str, Any] = {name: part for name, part in hub.study.components.items() if part.hub}
        heat = self.study.networks["heat"]
        self.ranges = {"supply": (heat.min_supply_temperature, heat.supply_temperature + 10)}
        for name, part in self.parts.items():
            if part.type == "storage":
                self.ranges[name] = -part.charge.max, part.discharge.max
            elif part.type == "demand":
                self.ranges[name] = -part.shifting.share * self.load(part), part.shifting.share * self.load(part)
            elif part.type == "chp":
                self.ranges |= {name: (0, np.max(part.zones)), f"{name}.reactive": (-1, 1)}

    def load(self, part: Any) -> np.ndarray:
        return self.series["power_load" if part.carrier == "electricity" else "heat_load"] * part.scale

    def decoded(self, genes: np.ndarray) -> Schedule:
        """Stores and shifts are repaired, so that only the networks' limits need a penalty."""
        tables = genes.reshape(len(genes), len(self.ranges), -1).transpose(1, 0, 2)
        schedule = {name: low + table * (high - low) for (name, (low, high)), table in zip(self.ranges.items(), tables)}
        for name, part in self.parts.items():
            if part.type == "storage":
                schedule[name] = _within_levels(part, schedule[name])
            elif part.type == "demand":
                up, down = schedule[name].clip(0), (-schedule[name]).clip(0)
                moved = np.minimum(up.sum(axis=1), down.sum(axis=1))[:, None]
                schedule[name] = sum(s * moved / np.abs(s).sum(axis=1)[:, None].clip(1e-12) for s in (up, -down))
            elif part.type == "chp":
                room = np.sqrt(part.apparent_power**2 - schedule[name] ** 2)
                schedule[f"{name}.reactive"] = schedule[f"{name}.reactive"].clip(-room, room)
        return schedule

    def taken(self, plan: Any) -> Schedule:
        schedule = {"supply": plan["heat.temperature"][..., 0]}
        for name, part in self.parts.items():
            if part.type == "storage":
                schedule[name] = plan[f"{name}.discharge"] - plan[f"{name}.charge"]
            elif part.type == "demand":
                schedule[name] = plan[f"{name}.served"] - self.load(part)
            elif part.type == "chp":
                schedule |= {name: plan[f"{name}.power"], f"{name}.reactive": plan[f"{name}.reactive_power"]}
        return {name: values.values.reshape(1, -1) for name, values in schedule.items()}

    def injections(self, schedule: Schedule) -> Schedule:
        """For each carrier, by member, step and node. Electricity is complex."""
        networks, shape = self.study.networks, schedule["supply"].shape
        given = {carrier: np.zeros((*shape, len(network.nodes)), complex) for carrier, network in networks.items()}
        passive = networks["electricity"].column("load", nodes=True)
        passive = passive + 1j * networks["electricity"].column("reactive_load", nodes=True)
        given["electricity"] -= np.outer(self.series["power_load"], passive)
        given["heat"] -= np.outer(self.series["heat_load"], networks["heat"].column("load", nodes=True))
        for name, part in self.parts.items():
            if part.type == "chp":
                power = schedule[name] + 1j * schedule[f"{name}.reactive"]
                flows = {"electricity": power, "heat": power.real, "gas": -part.fuel_use.power * power.real}
            elif part.type == "demand":
                flows = {part.carrier: -(self.load(part) + schedule[name]) * (1 + 1j * (part.reactive_share or 0))}
            elif part.type == "generator":
                flows = {part.carrier: part.capacity * self.series[name.rpartition("_")[2]]}
            else:
                flows = {part.carrier: schedule[name]}
            for carrier, flow in flows.items():
                given[carrier][..., list(networks[carrier].nodes).index(self.study.hubs[part.hub][carrier])] += flow
        return given

    def evaluate(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """Each member's cost, and the sum of the shares by which it breaks limits."""
        given = {c: table.reshape(-1, table.shape[-1]) for c, table in self.injections(schedule).items()}
        outcomes = {
            "power_price": self._electricity(given["electricity"]),
            "gas_price": self._gas(given["gas"].real),
            "heat_price": self._heat(given["heat"].real, schedule["supply"].ravel()),
        }
        shape = schedule["supply"].shape
        cost = sum(bought.clip(0).reshape(shape) @ self.series[price] for price, (bought, _) in outcomes.items())
        sold = (-outcomes["power_price"][0]).clip(0).reshape(shape).sum(axis=1)
        cost = cost - sold * self.study.components["substation"].export_price
        breaches = np.hstack([part for _, parts in outcomes.values() for part in parts])
        return cost, breaches.clip(0).reshape(len(cost), -1).sum(axis=1)

    def _electricity(self, given: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        network = self.study.networks["electricity"]
        flow = network.flow(given, np.ones((len(given), len(network.branches)), bool), self.study.units)
        voltage, station = np.abs(flow.voltages), flow.injections[:, :1]
        loading = np.maximum(np.abs(flow.at_start), np.abs(flow.at_end)) / network.column("capacity")
        rating = network.column("capacity", nodes=True)[0]
        breaches = [network.min_voltage - voltage, voltage - network.max_voltage, loading - 1]
        return station.real[:, 0], [*breaches, np.abs(station) / rating - 1]

    def _gas(self, given: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        network = self.study.networks["gas"]
        given[:, 0] = -given.sum(axis=1)
        working, least = np.ones((len(given), len(network.branches)), bool), network.column("min_pressure", nodes=True)
        flows, potentials = pipe_flow(
            network.incidence, 1 / network.column("weymouth"), 0.0 * working, given, working, 0 * given.astype(int)
        )
        pressure = np.sqrt((least[0] ** 2 + potentials - potentials[:, :1]).clip(0))
        return given[:, 0], [1 - pressure / least, np.abs(flows) / network.column("capacity") - 1]

    def _heat(self, given: np.ndarray, hot: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        network, ground = self.study.networks["heat"], self.study.networks["heat"].ground_temperature
        working = np.ones((len(given), len(network.branches)), bool)
        supply, back, leaving, flows = network.temperatures(-given, hot - ground, working, self.study.units)
        carried = flows * (supply - back)[:, network.ends[0]]
        least, most, coldest = network._limits
        breaches = [(least - supply) / most, leaving / most - 1, (coldest - leaving) / most, -carried[:, :1]]
        return carried[:, 0], [*breaches, carried / network.column("capacity") - 1]


def _within_levels(store: Any, given: np.ndarray) -> np.ndarray:
    """The nearest flows, step by step, that keep the level in its range and let it end where it began."""
    gain, cost = store.charge.efficiency, 1 / store.discharge.efficiency
    level = start = store.first_level
    changes = np.where(given > 0, -given * cost, -given * gain)
    for step, left in enumerate(range(given.shape[1] - 1, -1, -1)):
        low = max(store.min_level, start - left * store.charge.max * gain)
        high = min(store.capacity, start + left * store.discharge.max * cost)
        changes[:, step] = np.clip(level + changes[:, step], low, high) - level
        level = level + changes[:, step]
    return np.where(changes < 0, -changes / cost, -changes / gain)


class Penalised(Problem):
    def __init__(self, day: Day) -> None:
        super().__init__(n_var=24 * len(day.ranges), n_obj=1, xl=0.0, xu=1.0)
        self.day = day

    def _evaluate(self, genes: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
        cost, breach = self.day.evaluate(self.day.decoded(genes))
        out["F"] = cost + PENALTY * breach


def search(seed: int, seconds: float) -> dict[str, float]:
    day, algorithm, ends = Day(), TlboCrow(POPULATION), time.perf_counter() + seconds
    algorithm.setup(Penalised(day), termination=("n_gen", sys.maxsize), seed=seed)
    while time.perf_counter() < ends:
        algorithm.next()
    cost, breach = day.evaluate(day.decoded(algorithm.opt.get("X")))
    return {"cost": float(cost[0]), "breach": float(breach[0]), "generations": algorithm.n_gen}


if __name__ == "__main__":
    seconds, results = timed(lambda: mohub.run(study()))
    day = Day()
    cost, breach = day.evaluate(day.taken(results.plan()))
    report("ours", seconds=seconds, planned=results.objectives["cost"], cost=float(cost[0]), breach=float(breach[0]))
    with ProcessPoolExecutor(2) as pool:
        for seed, found in enumerate(pool.map(search, range(SEEDS), [10 * seconds] * SEEDS)):
            report(f"seed {seed}", seconds=10 * seconds, **found, ratio=found["cost"] / float(cost[0]))
