"""Drawn electricity networks, whose plans are replayed in pandapower from what their components do."""

import numpy as np
import pandapower
import pytest
from drawn_networks import assert_as_cheap, fine_search, graph, seeds
from support import battery, market, solve

import mohub


class Feeder:
    """Its ratings and its lowest voltage lie near those of the passive loads alone, on either side if `tight`."""

    def __init__(self, random, tight):
        self.count, self.ends = graph(random)
        self.kilovolts, self.size = [(0.4, 30.0), (10.0, 1000.0), (20.0, 8000.0)][random.integers(3)]
        ohms = 1e3 * self.kilovolts**2 / self.size * random.choice([0.002, 0.01, 0.02])
        self.lines = ohms * random.uniform(0.1, 1, (len(self.ends), 2))
        charging = (random.random() < 0.25) * random.uniform(0, 0.03, len(self.ends))
        self.siemens = charging * self.size / (1e3 * self.kilovolts**2)
        self.loads = self.size * random.uniform(0.1, 1, self.count) * (random.random(self.count) < 0.8)
        self.loads[[0, -1]] = 0, self.size / 2
        self.shares = random.uniform(0, 0.4, self.count)
        self._build()
        _, voltages, carried = self.flow(self.loads, 0 * self.loads)
        self.low = min(voltages.min() - random.uniform(-0.003 if tight else 0.001, 0.02), 0.999)
        self.high = max(voltages.max(), 1) + random.choice([0.002, 0.02, 0.1])
        room = random.uniform(0.8 if tight else 1.02, 1.6, len(carried)) * carried + 0.05 * self.size
        self.ratings = np.where(random.random(len(carried)) < 0.5, room, np.inf)

    def _build(self):
        net = self.net = pandapower.create_empty_network(sn_mva=self.size / 1e3)
        pandapower.create_buses(net, self.count, self.kilovolts)
        pandapower.create_ext_grid(net, 0)
        pandapower.create_loads(net, range(self.count), 0.0)
        nanofarads = self.siemens / (2 * np.pi * net.f_hz) * 1e9
        pandapower.create_lines_from_parameters(net, *zip(*self.ends), 1.0, *self.lines.T, nanofarads, 1.0)

    def flow(self, served, given):
        """The import, the voltages, and the apparent power at each line's more loaded end."""
        net = self.net
        net.load["p_mw"], net.load["q_mvar"] = (served - given) / 1e3, served * self.shares / 1e3
        pandapower.runpp(net, numba=False, init="flat", tolerance_mva=1e-10)
        line = net.res_line
        carried = np.maximum(np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar))
        return 1e3 * net.res_ext_grid.p_mw.sum(), net.res_bus.vm_pu.to_numpy(), 1e3 * carried.to_numpy()

    def keeps(self, voltages, carried, slack):
        within = (self.low - slack <= voltages) & (voltages <= self.high + slack)
        return within.all() and (carried <= self.ratings * (1 + slack)).all()

    def keys(self, **more):
        nodes = {
            f"n{node}": {"load": float(load), "reactive_load": float(load * share), "slack": node == 0}
            for node, (load, share) in enumerate(zip(self.loads, self.shares))
        }
        branches = {
            f"b{number}": {"from": f"n{start}", "to": f"n{end}", "resistance": float(r), "reactance": float(x)}
            | {"charging": float(siemens), "capacity": float(rating) if np.isfinite(rating) else None}
            for number, ((start, end), (r, x), siemens, rating) in enumerate(
                zip(self.ends, self.lines, self.siemens, self.ratings)
            )
        }
        limits = {"base_voltage": self.kilovolts, "min_voltage": float(self.low), "max_voltage": float(self.high)}
        return {"electricity": {"type": "electricity", "nodes": nodes, "branches": branches} | limits | more}

    def replay(self, results, sources):
        """`sources` gives a node and a sign for each quantity that feeds it."""
        assert results.summary["networks"]["passed"] and results.summary["audit"]["passed"]
        for point in results.dataset["point"].values:
            for _, step in results.plan(int(point)).isel(scenario=0).groupby("time"):
                served = [
                    step.get(f"electricity_load_n{node}.served", np.zeros(1)).item() for node in range(self.count)
                ]
                given = np.zeros(self.count)
                for name, (node, sign) in sources.items():
                    given[node] += sign * step[name].item()
                bought, voltages, carried = self.flow(np.array(served), given)
                assert self.keeps(voltages, carried, 1e-5)
                planned = (step["grid.import"] - step.get("grid.export", 0)).item()
                assert planned == pytest.approx(bought, rel=1e-3, abs=1e-6 * self.size)


def generator(node, profile, **keys):
    return {"type": "generator", "carrier": "electricity", "node": f"n{node}", "profile": profile} | keys


@pytest.mark.parametrize("seed", seeds(200, quick=6))
def test_every_point_holds_in_pandapower(seed):
    """Each case is feasible: with all else idle, the loads can be served, or else shed."""
    random, steps, tight = np.random.default_rng([17, seed]), 3, seed % 3 == 0
    feeder = Feeder(random, tight)
    size, (roof, store, engine) = feeder.size, random.integers(1, feeder.count, 3).tolist()
    prices = np.where(random.random(steps) < 0.3, -1, 1) * random.uniform(0.02, 0.3, steps)
    exports = {"export_price": (prices - 0.01).tolist(), "max_export": 20 * size} if random.random() < 0.6 else {}
    port = {"max": size * random.uniform(0.2, 1), "efficiency": 0.95}
    components = {
        "grid": market("electricity", prices.tolist(), node="n0", emissions={"co2": 0.5}, **exports),
        "pv": generator(roof, (size * random.uniform(0, 4, steps)).tolist()),
        "engine": generator(engine, size, cost=random.uniform(0.1, 0.4), emissions={"co2": 0.1}),
        "battery": battery(node=f"n{store}", capacity=2 * size, initial_level=size, charge=port, discharge=port),
    }
    keys = {"objectives": ["cost", "emissions"], "front": {"points": 3}} if seed % 4 == 1 else {}
    network = feeder.keys(lost_load_cost=5 if tight else None)
    results = solve(steps, components, networks=network, solver={"gap": 1e-3, "workers": 1}, **keys)
    assert results.status == "optimal"
    sources = {"pv.output": (roof, 1), "engine.output": (engine, 1)}
    feeder.replay(results, sources | {"battery.discharge": (store, 1), "battery.charge": (store, -1)})


@pytest.mark.parametrize("seed", seeds(100, quick=4))
def test_one_free_decision_costs_what_a_fine_search_finds(seed):
    random = np.random.default_rng([18, seed])
    feeder = Feeder(random, tight=seed % 2 == 0)
    node, most = int(random.integers(1, feeder.count)), feeder.size * random.uniform(1, 6)
    price = random.choice([-0.1, 0.1, 0.2])
    own = price * random.choice([0.3, 0.98, 1.02, 1.05, 2])

    def cost(output, slack=0):
        bought, voltages, carried = feeder.flow(feeder.loads, output * np.eye(feeder.count)[node])
        paid = price * bought + 0.01 * max(-bought, 0) + own * output
        return paid if feeder.keeps(voltages, carried, slack) else np.inf

    components = {
        "grid": market("electricity", float(price), node="n0", export_price=float(price) - 0.01, max_export=2 * most),
        "engine": generator(node, most, cost=float(own)),
    }
    best = fine_search(cost, 0, most)
    try:
        results = solve(1, components, networks=feeder.keys(), solver={"gap": 1e-3, "workers": 1})
    except (mohub.InfeasibleError, mohub.NoPlanError):
        assert np.isinf(best)
        return
    feeder.replay(results, {"engine.output": (node, 1)})
    assert results.status == "optimal"
    assert_as_cheap(results.objectives["cost"], cost(results.plan()["engine.output"].item(), 1e-5), best)
