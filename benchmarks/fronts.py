"""Complete knapsack fronts against pyaugmecon, and the exact front against NSGA-II."""

from __future__ import annotations

from functools import partial

import linopy
import pandas as pd
import xarray as xr
from harness import data, main, peer, report, timed

import mohub
from mohub.pareto import pareto_front


def knapsack(name: str) -> None:
    folder = data(f"mokp/{name}")
    weights, profits, capacities, true = (
        pd.read_csv(folder / f"{part}.csv") for part in ("weights", "profits", "capacities", "pareto")
    )

    def ours() -> pd.DataFrame:
        model = linopy.Model()
        take = model.add_variables(binary=True, coords=[pd.RangeIndex(len(weights), name="item")])
        for column, capacity in zip(weights.columns[1:], capacities["capacity"]):
            model.add_constraints((take * xr.DataArray(weights[column].to_numpy(), take.coords)).sum() <= capacity)
        objectives = {f: (take * xr.DataArray(profits[f].to_numpy(), take.coords)).sum() for f in true}
        return pareto_front(model, objectives, maximise=objectives, resolution=1, workers=2).table[list(true)]

    seconds, found = timed(ours)
    assert set(map(tuple, found.round().to_numpy())) == set(map(tuple, true.to_numpy()))
    theirs = peer("pyaugmecon_run.py", folder)
    report(
        name,
        ours=seconds,
        points=len(found),
        theirs=theirs["seconds"],
        their_points=theirs["points"],
        ratio=theirs["seconds"] / seconds,
    )


def hypervolume() -> None:
    table = mohub.compare(mohub.example("tradeoff"), ["three_stage", "nsga2"], seconds=40).table
    for method, row in table.iterrows():
        report(str(method), **row[["status", "seconds", "points", "hypervolume", "igd_plus"]].to_dict())


if __name__ == "__main__":
    main({"2kp50": partial(knapsack, "2kp50"), "3kp40": partial(knapsack, "3kp40"), "hypervolume": hypervolume})
