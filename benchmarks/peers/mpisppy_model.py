"""The model module for mpi-sppy's own driver, `generic_cylinders`. The variable SCENARIOS names their file."""

import json
import math
import os
import pickle
import time
from pathlib import Path

import pyomo.environ as pyo
from mpisppy import MPI
from mpisppy.utils import sputils

SCENARIOS = pickle.loads(Path(os.environ["SCENARIOS"]).read_bytes())
UNLIMITED = 1000  # Above any first-stage value that the problems leave without a bound.
building = []  # When each scenario's model was finished.


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def scenario_creator(name: str, **_: object) -> pyo.ConcreteModel:
    data, model = SCENARIOS[int(name[4:])], pyo.ConcreteModel()
    low, high, first = data["lower"], data["upper"], data["first"]

    def domain(_: object, j: int) -> object:
        return pyo.Reals if not data["integer"][j] else pyo.Binary if low[j] >= 0 and high[j] <= 1 else pyo.Integers

    def bounds(_: object, j: int) -> tuple:
        # Its linearised proximal term needs finite bounds on the first stage.
        return finite(low[j]), UNLIMITED if j < first and math.isinf(high[j]) else finite(high[j])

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
    building.append(time.perf_counter())
    return model


def scenario_names_creator(count: int, start: int | None = None) -> list[str]:
    return [f"scen{number}" for number in range(start or 0, (start or 0) + count)]


def inparser_adder(cfg: object) -> None:
    cfg.num_scens_required()


def kw_creator(_: object) -> dict:
    return {}


def scenario_denouement(*_: object) -> None:
    pass


def custom_writer(wheel: object, _: object) -> None:
    if MPI.COMM_WORLD.rank == 0:
        seconds = time.perf_counter() - building[-1]
        found = {"seconds": seconds, "value": wheel.BestInnerBound, "bound": wheel.BestOuterBound}
        Path("result.json").write_text(json.dumps(found))
