"""`mohub.pypsa` against PyPSA's own calls on HiGHS, to 0.1%. Each call is whole: building, solving and writing back."""

from __future__ import annotations

import json
import logging
import math
import sys
import warnings
from functools import partial
from pathlib import Path

from harness import main, report, result_of, timed
from pypsa_networks import network

import mohub.pypsa

GAP = 1e-3
# The interior-point methods may stop at the gap, and skip their crossover.
TO_THE_GAP = {"run_crossover": "off", "ipm_optimality_tolerance": GAP, "optimality_tolerance": GAP}
SOLVERS = {
    "hipo": {"solver": "hipo", "parallel": "on"} | TO_THE_GAP,
    "ipx": {"solver": "ipx"} | TO_THE_GAP,
    "simplex": {"solver": "simplex", "parallel": "on"},
}


def by_pypsa(n, solver: str, seconds: float = 3600) -> float:
    options = SOLVERS[solver] | {"threads": 2, "time_limit": seconds}
    n.optimize(solver_name="highs", io_api="direct", solver_options=options, log_to_console=False)
    return n.objective if n.model.termination_condition == "optimal" else math.nan


def best_of_pypsa(make) -> tuple[float, float, str]:
    """The seconds, the cost and the name of the fastest solver. The later ones are stopped once they cannot win."""
    best = 3600.0, math.nan, ""
    for solver in SOLVERS:
        seconds, cost = timed(partial(by_pypsa, make(), solver, best[0]))
        if math.isnan(cost) and seconds < best[0]:
            sys.exit(f"PyPSA's {solver} failed, so there is no fair baseline.")
        best = min(best, (seconds, cost, solver))
    return best


def one_solve(name: str, make, blocks: int | None = None) -> None:
    ours, answer = timed(partial(mohub.pypsa.optimize, make(), blocks, gap=GAP))
    theirs, cost, solver = best_of_pypsa(make)
    figures = {"ours": ours, "gap": answer.gap, "theirs": theirs, "solver": solver}
    report(name, **figures, ratio=theirs / ours, difference=cost / answer.value - 1)


def front() -> None:
    """PyPSA solves without a cap, and then with our other ten points' emissions as caps."""
    make = partial(network, 5, 504, seed=4)
    ours, found = timed(partial(mohub.pypsa.pareto_front, make(), 11, 3, gap=GAP))

    def capped(point: int):
        n = make()
        if point:
            n.add("GlobalConstraint", "co2", sense="<=", constant=found.table.emissions[point])
        return n

    seconds, cost, solver = best_of_pypsa(partial(capped, 5))
    solves = [(seconds, cost) if point == 5 else timed(partial(by_pypsa, capped(point), solver)) for point in range(11)]
    theirs, apart = sum(each[0] for each in solves), (found.table.cost / [each[1] for each in solves] - 1).abs().max()
    figures = {"ours": ours, "gap": found.table.gap.max(), "theirs": theirs, "solver": solver}
    report("front", **figures, ratio=theirs / ours, difference=apart)


def memory() -> None:
    """Each in a fresh process: its peak, and what that adds to the libraries and the network."""
    few, many = (result_of([sys.executable, Path(__file__).resolve(), "--peak", count]) for count in (20, 200))
    for key in ("peak", "added", "seconds"):
        report(f"memory, {key}", few=few[key], many=many[key], ratio=many[key] / few[key])


def most_gigabytes() -> float:
    """This process's own peak on Linux. `getrusage` would count its parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def peak(scenarios: int) -> None:
    n = network(5, 72, scenarios)
    before = most_gigabytes()
    seconds, answer = timed(partial(mohub.pypsa.optimize, n, gap=GAP))
    assert answer.status == "optimal"
    after = most_gigabytes()
    Path("result.json").write_text(json.dumps({"peak": after, "added": after - before, "seconds": seconds}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if sys.argv[1:2] == ["--peak"]:
        sys.exit(peak(int(sys.argv[2])))
    by_pypsa(network(3, 2), "simplex")  # Loads the libraries for both sides.
    mohub.pypsa.optimize(network(3, 2), method="interior")
    main(
        {
            "scenarios": partial(one_solve, "scenarios", partial(network, 4, 168, 30, seed=12)),
            "blocks": partial(one_solve, "blocks", partial(network, 5, 4368, cap=0.05, seed=13), 26),
            "hydrogen": partial(one_solve, "hydrogen", partial(network, 4, 1344, cap=0.03, coupled=True, seed=5), 8),
            "front": front,
            "memory": memory,
        }
    )
