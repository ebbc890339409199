"""Progressive hedging with a Lagrangian and an incumbent spoke. Arguments: the scenarios, the gap, the seconds."""

import json
import math
import pickle
import sys
import time
from pathlib import Path

import pyomo.environ as pyo
from mpisppy import MPI
from mpisppy.spin_the_wheel import WheelSpinner
from mpisppy.utils import cfg_vanilla, config, sputils

SCENARIOS = pickle.loads(Path(sys.argv[1]).read_bytes())


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def create(name: str) -> pyo.ConcreteModel:
    data, model = SCENARIOS[int(name[4:])], pyo.ConcreteModel()
    low, high, first = data["lower"], data["upper"], data["first"]

    def domain(_: object, j: int) -> object:
        return pyo.Reals if not data["integer"][j] else pyo.Binary if low[j] >= 0 and high[j] <= 1 else pyo.Integers

    def bounds(_: object, j: int) -> tuple:
        # Its linearised proximal term needs finite bounds on the first stage.
        return finite(low[j]), finite(high[j]) if j >= first else min(high[j], 1000)

    def row(_: object, i: int) -> object:
        entries = range(data["starts"][i], data["starts"][i + 1])
        sides = finite(data["row_lower"][i]), finite(data["row_upper"][i])
        if not entries or sides == (None, None):
            return pyo.Constraint.Skip
        return sides[0], pyo.quicksum(data["data"][k] * model.x[data["columns"][k]] for k in entries), sides[1]

    model.x = pyo.Var(
        range(len(low)), domain=domain, bounds=bounds, initialize=lambda _, j: max(low[j], min(high[j], 0))
    )
    model.rows = pyo.Constraint(range(len(data["row_lower"])), rule=row)
    terms = [cost * model.x[j] for j, cost in enumerate(data["costs"])]
    model.cost = pyo.Objective(expr=pyo.quicksum(terms) + data["constant"])
    sputils.attach_root_node(model, pyo.quicksum(terms[:first]), [model.x[j] for j in range(first)])
    model._mpisppy_probability = data["probability"]
    return model


def cost_proportional(model: pyo.ConcreteModel, **_: object) -> list:
    data = SCENARIOS[0]
    spans = [min(high - low, 100) or 1 for low, high in zip(data["lower"], data["upper"])]
    return [
        (id(model.x[j]), max(abs(data["costs"][j]), 1 if data["integer"][j] else 0.01) / spans[j])
        for j in range(data["first"])
    ]


cfg = config.Config()
for group in (cfg.popular_args, cfg.two_sided_args, cfg.ph_args, cfg.lagrangian_args, cfg.xhatshuffle_args):
    group()
cfg.solver_name, cfg.max_iterations, cfg.default_rho, cfg.max_solver_threads = "appsi_highs", 100_000, 1, 1
cfg.rel_gap, cfg.time_limit, cfg.linearize_proximal_terms = float(sys.argv[2]), int(sys.argv[3]), True
cfg.linearize_binary_proximal_terms = True
common = (cfg, create, lambda *_: None, [f"scen{number}" for number in range(len(SCENARIOS))])
hub = cfg_vanilla.ph_hub(*common, rho_setter=cost_proportional)
spokes = [cfg_vanilla.lagrangian_spoke(*common, rho_setter=cost_proportional), cfg_vanilla.xhatshuffle_spoke(*common)]
started = time.perf_counter()
wheel = WheelSpinner(hub, spokes)
wheel.spin()
if MPI.COMM_WORLD.rank == 0:
    best, bound = wheel.BestInnerBound, wheel.BestOuterBound
    gap = (best - bound) / abs(best) if math.isfinite(best - bound) else None
    Path("result.json").write_text(
        json.dumps({"seconds": min(time.perf_counter() - started, cfg.time_limit), "gap": gap})
    )
