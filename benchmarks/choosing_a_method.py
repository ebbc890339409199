"""`auto` against the best single method. Each solve is a whole command, with its imports and its building.

A single method is stopped once it has taken as long as the best so far, since it can then no longer be the best.
"""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Callable
from functools import partial

from harness import HERE, data, main, problem_of, report, timed, tradeoff
from unit_commitment import ten_units

import mohub
from decomposition import TwoStageProblem, from_linopy, make_solver, read_smps

MOST_SECONDS = 300


def smps(name: str) -> TwoStageProblem:
    return read_smps(*(next(data(f"smps/{name}").glob(f"*.{part}")) for part in ("cor", "tim", "sto")))


def unit_commitment() -> TwoStageProblem:
    return from_linopy(*ten_units())[0]


def negative_prices() -> TwoStageProblem:
    study = HERE / "studies" / "negative_prices"
    return problem_of(mohub.load(study, {"uncertainty.samples": 400, "objectives": ["cost"]}))


def example(name: str) -> TwoStageProblem:
    return problem_of(mohub.example(name))


PROBLEMS: dict[str, tuple[Callable[[], TwoStageProblem], float]] = {
    "unit_commitment": (unit_commitment, 0.005),
    "negative_prices": (negative_prices, 0.002),
    **{name: (partial(smps, name), 1e-4) for name in ("sslp_5_25_50", "sslp_15_45_5", "env_1200", "4node_16")},
    "dcap233_200": (partial(smps, "dcap233_200"), 0.005),
    **{name: (partial(example, name), 0.002) for name in ("tradeoff", "design_year", "robust_uncertain")},
    "tradeoff_100": (lambda: problem_of(tradeoff(100)), 0.005),
    "wood_boiler_1000": (lambda: problem_of(mohub.load(HERE / "studies" / "wood_boiler.yaml")), 0.005),
}


def solve(name: str, method: str, seconds: float) -> None:
    build, gap = PROBLEMS[name]
    with make_solver(build(), method, workers=2) as solver:
        print(json.dumps([solver.solve(gap=gap, time_limit=seconds).status, solver.method]))


def command(name: str, method: str, limit: float) -> tuple[float, str]:
    """The seconds to a proof, which are infinite without one, and the method that was taken."""
    arguments = [sys.executable, __file__, "--solve", name, method, str(limit)]
    seconds, done = timed(lambda: subprocess.run(arguments, capture_output=True, text=True, check=True))
    status, taken = json.loads(done.stdout)
    return seconds if status == "optimal" else float("inf"), taken


def compare(name: str) -> None:
    auto, taken = command(name, "auto", MOST_SECONDS)
    times: dict[str, float] = {}
    for method in dict.fromkeys([taken, "extensive", "benders", "hedging"]):
        times[method] = command(name, method, min([MOST_SECONDS, *times.values()]))[0]
    best = min(times, key=times.__getitem__)
    report(name, auto=auto, taken=taken, best=best, its_seconds=times[best], times_as_long=auto / times[best])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve(sys.argv[2], sys.argv[3], float(sys.argv[4]))
    else:
        main({name: partial(compare, name) for name in PROBLEMS})
