"""A complete knapsack front on two cores. It is told the true nadir, which it needs and we do not."""

import json
import sys
import time
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
from pyaugmecon import PyAugmecon
from pyaugmecon.model import Model


def solve_with_highs(self: Model) -> None:
    """Its own method passes arguments that only Gurobi takes."""
    solver = pyo.SolverFactory("appsi_highs")
    self.result = solver.solve(self.model, load_solutions=False, options={"mip_rel_gap": 0, "threads": 1})
    self.term, self.status = self.result.solver.termination_condition, self.result.solver.status
    if self.term == pyo.TerminationCondition.optimal:
        self.model.solutions.load_from(self.result)


Model.solve = solve_with_highs

if __name__ == "__main__":
    weights, profits, capacities, true = (
        pd.read_csv(Path(sys.argv[1], f"{part}.csv")) for part in ("weights", "profits", "capacities", "pareto")
    )
    started, model = time.perf_counter(), pyo.ConcreteModel()
    model.take = pyo.Var(range(len(weights)), domain=pyo.Binary)
    model.rows, model.obj_list = pyo.ConstraintList(), pyo.ObjectiveList()
    for column, capacity in zip(weights.columns[1:], capacities["capacity"]):
        model.rows.add(sum(weight * model.take[item] for item, weight in enumerate(weights[column])) <= capacity)
    for name in true:
        model.obj_list.add(
            sum(profit * model.take[item] for item, profit in enumerate(profits[name])), sense=pyo.maximize
        ).deactivate()
    others = true.iloc[:, 1:]
    steps = int((others.max() - others.min()).max())
    # One grid serves all objectives, so each nadir is set to make its step exactly one.
    options = {
        "grid_points": steps + 1,
        "nadir_points": (others.max() - steps).tolist(),
        "cpu_count": 2,
        "output_excel": False,
    }
    search = PyAugmecon(model, options)
    search.solve()
    points = {tuple(round(value) for value in point) for point in search.get_pareto_solutions()}
    Path("result.json").write_text(json.dumps({"seconds": time.perf_counter() - started, "points": len(points)}))
