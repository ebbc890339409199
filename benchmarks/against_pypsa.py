"""A linear sizing study on a measured year, in mohub and in PyPSA."""

from __future__ import annotations

import numpy as np
from harness import data, main, peer, problem_of, report, timed

import mohub


def study() -> mohub.Study:
    """`peers/pypsa_run.py` builds the same hub."""
    file = str(data("years/oemof_2019/input_data.csv"))

    def size(most: float, yearly: float) -> dict[str, float]:
        return {"max": most, "capital_cost": yearly, "lifetime": 1}

    def converter(source: str, efficiency: float, keys: dict[str, float]) -> dict[str, object]:
        return {"type": "converter", "input": source, "outputs": {"heat": {"efficiency": efficiency}}, "size": keys}

    return mohub.Study.from_dict(
        {
            "units": {"power": "MW", "currency": "EUR"},
            "horizon": {"steps": 8760},
            "series": {
                "heat": {"file": file, "column": "heat demand"},
                "price": {"file": file, "column": "el_spot_price", "offset": 100},
                "co2": {"file": file, "column": "ef_om", "scale": 1000},
            },
            "carriers": ["electricity", "heat", "gas"],
            "components": {
                "grid": {"type": "market", "carrier": "electricity", "price": "price", "emissions": {"co2": "co2"}},
                "gas_grid": {"type": "market", "carrier": "gas", "price": 25, "emissions": {"co2": 201}},
                "town": {"type": "demand", "carrier": "heat", "profile": "heat"},
                "boiler": converter("gas", 0.9, size(30, 6000)),
                "heat_pump": converter("electricity", 3, size(30, 50_000)),
                "store": {
                    "type": "storage",
                    "carrier": "heat",
                    "initial_level": "cyclic",
                    "seasonal": True,
                    "size": size(200, 400),
                },
            },
        }
    )


def building() -> None:
    problem_of(mohub.example("starter"))  # Loads the libraries, as the other side does before its clock starts.
    ours, theirs = timed(lambda: problem_of(study()))[0], peer("pypsa_run.py", data("years/oemof_2019/input_data.csv"))
    report("building a year", ours=ours, theirs=theirs["building"], ratio=theirs["building"] / ours)
    cost = mohub.run(study().with_values({"solver.gap": 1e-7})).objectives["cost"]
    report("least cost", ours=cost, theirs=theirs["costs"][0], difference=cost / theirs["costs"][0] - 1)


def front() -> None:
    """The store's level is carried between 24 periods, so they make the same model as the undivided year."""
    changes = {"objectives": ["cost", "emissions"], "periods.length": "365h", "solver.gap": 1e-4}
    ours, results = timed(lambda: mohub.run(study().with_values(changes)))
    caps = results.front["emissions"] * (1 + 1e-7)
    theirs = peer("pypsa_run.py", data("years/oemof_2019/input_data.csv"), *caps)
    apart = float(np.abs(results.front["cost"] / theirs["costs"] - 1)[:-1].max())
    report(
        "front", ours=ours, points=len(caps), theirs=theirs["seconds"], ratio=theirs["seconds"] / ours, difference=apart
    )


if __name__ == "__main__":
    main({"building": building, "front": front})
