"""Random linopy models in scenarios, blocks of time and trees, and a check of any solved model against its own rows."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr


def _drawing(seed):
    rng = np.random.default_rng(seed)

    def draw(low, high, *indexes):
        return xr.DataArray(rng.uniform(low, high, [len(index) for index in indexes]).round(2), list(indexes))

    return rng, draw


def _finish(model, cost, rng):
    maximised = rng.random() < 0.4
    model.add_objective(-cost if maximised else cost, sense="max" if maximised else "min")
    return model


def in_scenarios(seed, integer=False):
    """Plants that are built ahead serve markets. Scenarios differ in shape, and rows may join them."""
    rng, draw = _drawing(seed)
    scenario = pd.Index([f"s{number}" for number in range(rng.integers(2, 7))], name="scenario")
    plant, market = pd.RangeIndex(rng.integers(1, 4), name="plant"), pd.RangeIndex(rng.integers(1, 4), name="market")
    chances = draw(0.1, 1, scenario)
    chances, model = chances / chances.sum(), linopy.Model()
    size = model.add_variables(0, 40, [plant], name="size", integer=integer)
    present = draw(0, 1, market, scenario, plant) < 0.85
    sent = model.add_variables(0, coords=[market, scenario, plant], name="sent", mask=present)
    short = model.add_variables(0, draw(3, 30, scenario, market), name="short", integer=integer and rng.random() < 0.5)
    model.add_constraints(sent.sum("market") - draw(0.3, 1, scenario, plant) * size <= 0, name="capacity")
    sign = "=" if rng.random() < 0.5 else ">="
    model.add_constraints(sent.sum("plant") + short, sign, draw(1, 10, scenario, market), name="demand")
    cost = (draw(1, 3, plant) * size).sum() + (chances * draw(0, 2, scenario, plant, market) * sent).sum()
    cost += (chances * draw(3, 9, scenario, market) * short).sum()
    if rng.random() < 0.5:
        some = scenario[::-2]
        extra = model.add_variables(-2, 2, [some], name="extra")
        model.add_constraints(extra + short.sel(scenario=some).sum("market") >= 1, name="some")
        cost += (draw(-1, 1, some) * extra).sum()
    if rng.random() < 0.6:
        model.add_constraints((chances * short).sum(), rng.choice(["<=", "="]), rng.uniform(0, 4), name="expected")
    if rng.random() < 0.3:
        model.add_constraints(short.isel(scenario=0).sum() - short.isel(scenario=1).sum() <= 0.5, name="pair")
    return _finish(model, cost, rng), {"probabilities": chances}


def in_blocks(seed, integer=False):
    """Dispatch with storage, ramps, a cap and, with integers, minimum up times."""
    rng, draw = _drawing(seed)
    time, unit = pd.RangeIndex(rng.integers(4, 14), name="time"), pd.Index(["base", "peak"], name="unit")
    model = linopy.Model()
    power = model.add_variables(0, 12, [time, unit], name="power")
    room, level = model.add_variables(0, name="room"), model.add_variables(0, coords=[time], name="level")
    released = model.add_variables(coords=[time], name="released")
    model.add_constraints(power.sum("unit") + released == draw(3, 16, time), name="balance")
    before = level.roll(time=1) if rng.random() < 0.5 else level.shift(time=1)
    model.add_constraints(level - rng.uniform(0.9, 1) * before + released == 0, name="storage")
    model.add_constraints(level <= room, name="full")
    cost = (draw(1, 5, time, unit) * power).sum() + rng.uniform(0.5, 3) * room
    if rng.random() < 0.6:
        model.add_constraints((power - power.shift(time=1)).isel(time=slice(1, None)) <= rng.uniform(2, 8), name="ramp")
    if rng.random() < 0.7:
        model.add_constraints(power.sel(unit="base").sum() <= rng.uniform(0, 5) * len(time), name="cap")
    if integer:
        on, start = (model.add_variables(coords=[time], name=name, binary=True) for name in ("on", "start"))
        model.add_constraints(power.sel(unit="peak", drop=True) <= 12 * on, name="most")
        model.add_constraints(power.sel(unit="peak", drop=True) >= 4 * on, name="least")
        model.add_constraints(start - on + on.shift(time=1) >= 0, name="starting")
        model.add_constraints(start + start.shift(time=1) + start.shift(time=2) - on <= 0, name="min_up")
        cost += 3 * start.sum()
    return _finish(model, cost, rng), {"dimension": "time", "blocks": int(rng.integers(2, 5))}


def in_a_tree(seed, integer=False):
    """Stock that is ordered over three or four stages, written in one of the three usual ways."""
    rng, draw = _drawing(seed)
    parents, levels = [-1], [[0]]
    for _ in range(rng.integers(2, 4)):
        children = [parent for parent in levels[-1] for _ in range(rng.integers(1, 4))]
        levels.append(list(range(len(parents), len(parents) + len(children))))
        parents += children
    node, parents, model = pd.RangeIndex(len(parents), name="node"), np.array(parents), linopy.Model()
    need, price, way = draw(0, 8, node), draw(1, 4, node), rng.integers(3)
    if way == 0:  # Everything by node.
        order = model.add_variables(0, 9, [node], name="order", integer=integer)
        stock = model.add_variables(0, coords=[node], name="stock")
        for number, parent in enumerate(parents):
            carried = stock.at[parent] if parent >= 0 else 0 * stock.at[0]
            model.add_constraints(
                carried + order.at[number] - stock.at[number] == float(need[number]), name=f"n{number}"
            )
        return _finish(model, (price * order).sum() + 0.2 * stock.sum(), rng), {"dimension": "node"}
    scenario, paths = pd.RangeIndex(len(levels[-1]), name="scenario"), [np.array(levels[-1])]
    while paths[0][0]:
        paths.insert(0, parents[paths[0]])
    held, cost = 0, 0
    for stage, path in enumerate(paths):
        if way == 1 and stage < len(paths) - 1:  # A variable for each inner node, which its leaves select.
            inner = pd.Index(levels[stage], name=f"node{stage}")
            chosen = {inner.name: xr.DataArray(path, [scenario])}
            order = model.add_variables(0, 9, [inner], name=f"order{stage}", integer=integer).to_linexpr()
            order = order.sel(chosen).drop_vars(inner.name)
        else:  # A variable for each scenario, with rows for non-anticipativity.
            order = model.add_variables(0, 9, [scenario], name=f"order{stage}", integer=integer)
            for leaf in np.flatnonzero(path[1:] == path[:-1]):
                model.add_constraints(order.at[leaf] - order.at[leaf + 1] == 0, name=f"same{stage}_{leaf}")
        held = order + held - xr.DataArray(need.values[path], [scenario])
        model.add_constraints(held >= 0, name=f"stock{stage}")
        cost = (xr.DataArray(price.values[path], [scenario]) * order).sum() / len(scenario) + cost
    return _finish(model, cost, rng), {}


def worst_miss(model):
    """By how much the model's solution misses a row, a bound or an integer, as a share of one plus the row's terms."""
    arrays = model.matrices
    point = arrays.sol
    over = (arrays.A @ point - arrays.b) / (1 + abs(arrays.A) @ np.abs(point))
    rows = np.where(arrays.sense == "<", over, np.where(arrays.sense == ">", -over, np.abs(over)))
    fractions = np.abs(point - point.round()) * (arrays.vtypes != "C")
    return max(np.nanmax(rows), (arrays.lb - point).max(), (point - arrays.ub).max(), fractions.max())


def dual_objective(model):
    """The bound that the model's dual values prove. They must have the right signs, and leave no column a rent."""
    arrays, sign = model.matrices, -1 if model.objective.sense == "max" else 1
    duals, costs = sign * np.nan_to_num(arrays.dual), sign * arrays.c
    noise = 1e-7 * (1 + np.abs(duals).max())
    assert (duals[arrays.sense == "<"] <= noise).all() and (duals[arrays.sense == ">"] >= -noise).all()
    reduced = costs - arrays.A.T @ duals
    ends = np.where(reduced > 0, arrays.lb, arrays.ub)
    assert (np.abs(reduced) <= 1e-6 * (1 + np.abs(costs) + abs(arrays.A).T @ np.abs(duals)))[np.isinf(ends)].all()
    return sign * (duals[duals != 0] @ arrays.b[duals != 0] + reduced @ np.where(np.isinf(ends), 0, ends))
