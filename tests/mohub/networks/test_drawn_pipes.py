"""Drawn gas and heat networks, against solutions of their equations that share no code with the product."""

import numpy as np
import pytest
from drawn_networks import assert_as_cheap, fine_search, graph, incidence_of, seeds, settled_flows
from support import market, solve

import mohub

SOLVER = {"gap": 1e-3, "workers": 1}
FRONT = {"objectives": ["cost", "emissions"], "front": {"points": 3}}


def branches(ends, **columns):
    return {
        f"b{number}": {"from": f"n{start}", "to": f"n{end}"}
        | {key: float(values[number]) for key, values in columns.items() if np.isfinite(values[number])}
        for number, (start, end) in enumerate(ends)
    }


def plans_or_none(components, network, true_cost, best, seed):
    """The results, unless there is no plan, which the search must not have either."""
    try:
        results = solve(1, components, networks=network, solver=SOLVER, **FRONT if seed % 5 == 1 else {})
    except (mohub.InfeasibleError, mohub.NoPlanError):
        assert np.isinf(best)
        return []
    assert results.status == "optimal" and results.summary["audit"]["passed"]
    plans = [results.plan(int(point)) for point in results.dataset["point"].values]
    cheapest = min(plans, key=lambda plan: plan["total.cost"].item())
    assert_as_cheap(cheapest["total.cost"].item(), true_cost(cheapest), best)
    return plans


@pytest.mark.parametrize("seed", seeds(300, quick=8))
def test_gas(seed):
    """The station holds its pressure, at 50 bar or at 23 mbar. What a second well gives is the free decision."""
    random = np.random.default_rng([19, seed])
    count, ends = graph(random)
    incidence, well = incidence_of(count, ends), int(random.integers(1, count))
    held, spread, size = [(50.0, 10.0, 5000.0), (1.023, 0.002, 40.0), (4.0, 0.5, 2.0)][random.integers(3)]
    loads = size * random.uniform(0.1, 1, count) * (np.arange(count) > 0)
    constants = loads.sum() ** 2 / (2 * held * spread) * random.uniform(1, 6, len(ends))

    def state(given):
        injections = given * np.eye(count)[well] - loads
        injections[0] = -injections.sum()
        flows = settled_flows(incidence, 1 / constants, injections)
        below = np.linalg.lstsq(incidence[1:].T, flows * np.abs(flows) / constants, rcond=None)[0]
        return np.abs(flows), np.sqrt(held**2 + below)

    flows, pressures = state(random.uniform(0, 0.7) * loads.sum())
    capacity = np.where(random.random(len(ends)) < 0.4, flows * random.uniform(0.95, 1.5, len(ends)), np.inf)
    low = pressures.min() - spread * random.uniform(-0.01, 0.1)
    high = np.where(random.random(count - 1) < 0.3, pressures + spread * random.uniform(0.01, 0.1), held + spread)
    low, price = min(low, high.min()), random.choice([-0.5, 0.5, 2.0])

    def keeps(given, slack):
        flows, pressures = state(given)
        within = (low - slack * spread <= pressures) & (pressures <= high + slack * spread)
        return within.all() and (flows <= capacity * (1 + slack)).all()

    def cost(given):
        return loads.sum() + (price - 1) * given

    best = fine_search(lambda given: cost(given) if keeps(given, 0) else np.inf, 0, loads.sum())
    nodes = {"n0": {"min_pressure": held, "max_pressure": held}} | {
        f"n{node}": {"load": float(loads[node]), "min_pressure": float(low), "max_pressure": float(high[node - 1])}
        for node in range(1, count)
    }
    network = {"type": "gas", "nodes": nodes, "branches": branches(ends, weymouth=constants, capacity=capacity)}
    components = {
        "station": market("gas", 1, node="n0", emissions={"co2": 0.2}),
        "well": market("gas", float(price), node=f"n{well}", emissions={"co2": 0.1 if price > 1 else 0.3}),
    }
    for plan in plans_or_none(components, {"gas": network}, lambda plan: cost(plan["well.import"].item()), best, seed):
        given = plan["well.import"].item()
        assert keeps(given, 1e-4)
        assert plan["station.import"].item() == pytest.approx(loads.sum() - given, rel=1e-3, abs=1e-6 * size)
        assert plan["gas.pressure"].values.ravel()[1:] == pytest.approx(state(given)[1], abs=1e-3 * spread)


class Heating:
    """Temperatures are above the ground's 10 °C, and mass flows are in kW for each K."""

    def __init__(self, random):
        self.count, self.ends = graph(random)
        self.loads = random.uniform(100, 600, self.count) * (np.arange(self.count) > 0)
        self.length, self.loss = random.uniform(100, 900, len(self.ends)), random.uniform(0.05, 0.4, len(self.ends))
        self.taken = self.loads / 40
        for _ in range(30):
            given = self.taken.sum() * np.eye(self.count)[0]
            self.flows = settled_flows(incidence_of(self.count, self.ends), self.length, given - self.taken)
            self.taken = self.loads / (self.supply(80) - 40)

    def pipes(self):
        """Each as its upstream node, its downstream node, its flow, and the share of its warmth that it keeps."""
        for (start, end), flow, conductance in zip(self.ends, self.flows, self.loss * self.length / 1e3):
            yield *((start, end) if flow > 0 else (end, start)), abs(flow), np.exp(-conductance / max(abs(flow), 1e-9))

    def supply(self, sent):
        supply = np.full(self.count, float(sent))
        for node in list(range(1, self.count)) * self.count:
            inflows = [(flow, supply[up] * kept) for up, down, flow, kept in self.pipes() if down == node]
            supply[node] = sum(flow * warmth for flow, warmth in inflows) / sum(flow for flow, _ in inflows)
        return supply

    def state(self, sent, served):
        """The plant's heat, and the coldest supply and return at the loads."""
        supply, back = self.supply(sent), np.zeros(self.count)
        leaving = supply - served / self.taken.clip(1e-12)
        for node in list(range(self.count)) * self.count:
            inflows = [(flow, back[down] * kept) for up, down, flow, kept in self.pipes() if up == node]
            inflows.append((self.taken[node], leaving[node]))
            back[node] = sum(flow * warmth for flow, warmth in inflows) / sum(flow for flow, _ in inflows)
        return self.taken.sum() * (sent - back[0]), supply[1:].min(), leaving[1:].min()


@pytest.mark.parametrize("seed", seeds(300, quick=4))
def test_heat(seed):
    """The plant's supply temperature is the free decision. At a negative price it is as high as it may be."""
    random = np.random.default_rng([20, seed])
    heating, share, price = Heating(random), random.uniform(0.3, 1.5), random.choice([-0.05, 0.05, 0.1])

    def cost(sent):
        heat, coldest_supply, coldest_return = heating.state(sent, share * heating.loads)
        return price * heat if coldest_supply >= 65 and coldest_return >= 30 else np.inf

    nodes = {f"n{node}": {"load": float(load), "slack": node == 0} for node, load in enumerate(heating.loads)}
    pipes = branches(heating.ends, length=heating.length, heat_loss=heating.loss)
    network = {"heat": {"type": "heat", "nodes": nodes, "branches": pipes, "load_profile": share}}
    components = {"plant": market("heat", float(price), node="n0", emissions={"co2": 0.2})}

    def true_cost(plan):
        return price * heating.state(plan["heat.temperature"].values.ravel()[0] - 10, share * heating.loads)[0]

    for plan in plans_or_none(components, network, true_cost, fine_search(cost, 65, 90), seed):
        sent = plan["heat.temperature"].values.ravel()[0] - 10
        heat, coldest_supply, coldest_return = heating.state(sent, share * heating.loads)
        assert sent <= 90 + 1e-4 and coldest_supply >= 65 - 0.01 and coldest_return >= 30 - 0.01
        assert plan["plant.import"].item() == pytest.approx(heat, rel=1e-3)
