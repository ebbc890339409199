"""SCIP's default Benders decomposition, set up as its manual says. Arguments: the scenarios, the gap, the seconds."""

import json
import math
import pickle
import sys
import time
from pathlib import Path

from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

SCENARIOS = pickle.loads(Path(sys.argv[1]).read_bytes())
FIRST = SCENARIOS[0]["first"]


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def model_of(data: dict, costs: list[float], rows: range, integer: list[bool]) -> Model:
    """The columns that have `costs`. SCIP links a subproblem to the master by the names that they share."""
    model, columns = Model(), []
    for j, cost in enumerate(costs):
        low, high = data["lower"][j], data["upper"][j]
        kind = "C" if not integer[j] else "B" if low >= 0 and high <= 1 else "I"
        columns.append(model.addVar(f"{'x' if j < FIRST else 'y'}{j}", kind, finite(low), finite(high), cost))
    for i in rows:
        entries = range(data["starts"][i], data["starts"][i + 1])
        body = quicksum(data["data"][k] * columns[data["columns"][k]] for k in entries)
        low, high = finite(data["row_lower"][i]), finite(data["row_upper"][i])
        if entries and (low, high) != (None, None):
            model.addCons(body <= high if low is None else body >= low if high is None else low <= (body <= high))
    model.hideOutput()
    return model


def subproblem(data: dict) -> Model:
    costs = [0.0] * FIRST + [data["probability"] * cost for cost in data["costs"][FIRST:]]
    return model_of(data, costs, range(data["first_rows"], len(data["row_lower"])), data["integer"])


own = SCENARIOS[0]
ahead = [sum(data["probability"] * data["costs"][j] for data in SCENARIOS) for j in range(FIRST)]
master = model_of(own, ahead, range(own["first_rows"]), own["integer"])
master.addObjoffset(sum(data["probability"] * data["constant"] for data in SCENARIOS))
subproblems = dict(enumerate(map(subproblem, SCENARIOS)))
master.setPresolve(SCIP_PARAMSETTING.OFF)
master.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False, "benders/copybenders": False})
master.initBendersDefault(subproblems)
master.setParams({"limits/gap": float(sys.argv[2]), "limits/time": float(sys.argv[3])})
master.setParams(json.loads(sys.argv[4]))
started = time.perf_counter()
master.optimize()
found = {"seconds": time.perf_counter() - started, "value": master.getPrimalbound(), "bound": master.getDualbound()}
Path("result.json").write_text(json.dumps(found))
