"""The hub of `against_pypsa.py`. Arguments: the year's table, then any emission caps, each a solve of its own."""

import json
import sys
import time
from pathlib import Path

import pandas as pd
import pypsa


def network(steps: int) -> pypsa.Network:
    year = pd.read_csv(sys.argv[1], sep=";")[:steps]
    hub = pypsa.Network(snapshots=year.index)
    hub.add("Bus", ["electricity", "heat", "gas"])
    hub.add("Generator", "grid", bus="electricity", p_nom=1e3, marginal_cost=year["el_spot_price"] + 100)
    hub.add("Generator", "gas_grid", bus="gas", p_nom=1e3, marginal_cost=25)
    hub.add("Load", "town", bus="heat", p_set=year["heat demand"])
    for name, source, efficiency, yearly in (("boiler", "gas", 0.9, 6000), ("heat_pump", "electricity", 3, 50_000)):
        size = {"p_nom_extendable": True, "p_nom_max": 30 / efficiency, "capital_cost": yearly * efficiency}
        hub.add("Link", name, bus0=source, bus1="heat", efficiency=efficiency, **size)
    hub.add("Store", "store", bus="heat", e_nom_extendable=True, e_nom_max=200, e_cyclic=True, capital_cost=400)
    hub.optimize.create_model()
    return hub


network(2)
started = time.perf_counter()
assert network(8760).model.matrices.A is not None
building, started, costs = time.perf_counter() - started, time.perf_counter(), []
factors = 1000 * pd.read_csv(sys.argv[1], sep=";")["ef_om"].rename_axis("snapshot").to_xarray()
for cap in sys.argv[2:] or [None]:
    hub = network(8760)
    if cap:
        output = hub.model["Generator-p"]
        emitted = (output.sel(name="grid", drop=True) * factors).sum() + 201 * output.sel(
            name="gas_grid", drop=True
        ).sum()
        hub.model.add_constraints(emitted <= float(cap), name="cap")
    hub.optimize.solve_model(solver_name="highs", io_api="direct")
    costs.append(hub.objective)
Path("result.json").write_text(
    json.dumps({"building": building, "seconds": time.perf_counter() - started, "costs": costs})
)
