"""The method `auto` against the best of SCIP's Benders, and mpi-sppy's L-shaped method and progressive hedging.

Each is a command that reads the same matrices from a file. A peer is stopped once it can no longer be the best. If none
proves the gap, the time allowed stands for theirs, so that the ratio understates.
"""

from __future__ import annotations

import json
import pickle
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from choosing_a_method import smps, unit_commitment
from harness import HERE, main, peers, problem_of, report, result_of, tradeoff
from scipy import sparse

import mohub
from decomposition import TwoStageProblem
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.outer_approximation import TANGENTS

GAP, SEED = 0.005, 2027
# A peer gets so many seconds, or this multiple of ours if that is more.
LEAST_SECONDS, MULTIPLE = 100, 6
PROBLEMS: dict[str, Callable[[], TwoStageProblem]] = {
    "sslp": partial(smps, "sslp_10_50_50"),
    "dcap": partial(smps, "dcap233_200"),
    "unit_commitment": unit_commitment,
    "tradeoff": lambda: problem_of(tradeoff(200, **{"uncertainty.seed": SEED})),
    "wood_boiler": lambda: problem_of(mohub.load(HERE / "studies" / "wood_boiler.yaml", {"uncertainty.seed": SEED})),
}
RATIOS: list[tuple[float, float]] = []


def scenario_arrays(problem: TwoStageProblem, scenario: int) -> dict[str, object]:
    """One scenario as plain lists. The hub keeps our first tangents, and is spared its exclusion binaries."""
    form = ExtensiveForm.of(problem.take([scenario]))
    tangents = form.squares.grid(TANGENTS, form.width)
    matrix, count = sparse.csr_array(sparse.vstack([form.matrix, tangents])), tangents.shape[0]
    arrays = {
        "starts": matrix.indptr, "columns": matrix.indices, "data": matrix.data, "costs": form.costs[0],
        "row_lower": np.append(form.row_lower, np.zeros(count)),
        "row_upper": np.append(form.row_upper, np.full(count, np.inf)),
        "lower": form.lower, "upper": form.upper, "integer": form.integer, "constant": form.constants[0],
        "probability": problem.probabilities[scenario], "first": np.array(problem.first_count),
        "first_rows": np.array(problem.first_matrix.shape[0]),
    }  # fmt: skip
    return {name: array.tolist() for name, array in arrays.items()}


def set_ups(problem: TwoStageProblem, file: Path) -> Iterator[tuple[str, Callable[[float], list[Any]]]]:
    """Each peer's command for a time limit. A method is left out where its cuts prove nothing of integer recourse."""
    python, count = peers() / "python", problem.scenario_count

    def scip(settings: dict[str, Any], seconds: float) -> list[Any]:
        return [python, HERE / "peers" / "scip_run.py", file, GAP, seconds, json.dumps(settings)]

    def mpisppy(ranks: int, options: str, seconds: float) -> list[Any]:
        driver = [peers() / "mpiexec", "-n", ranks, python, "-m", "mpi4py", "-m", "mpisppy.generic_cylinders"]
        common = f"--num-scens {count} --rel-gap {GAP} --time-limit {int(seconds)} --max-iterations 100000"
        return [*driver, "--module-name", HERE / "peers" / "mpisppy_model", *f"{common} {options}".split()]

    if not problem.integer_recourse or problem.integer[problem.linking].all():
        yield "SCIP", partial(scip, {})
        yield "SCIP with in-out cuts", partial(scip, {"benders/default/cutstrengthenenabled": True})
    if not problem.integer_recourse:
        yield "L-shaped", partial(mpisppy, 2, "--solver-name highs --lshaped-hub --xhatlshaped")
    hedging = "--solver-name appsi_highs --max-solver-threads 1 --linearize-proximal-terms --lagrangian --xhatshuffle"
    yield "hedging", partial(mpisppy, 3, f"{hedging} --sep-rho")
    yield "hedging in bundles", partial(mpisppy, 3, f"{hedging} --sep-rho --scenarios-per-bundle 10")


def gap_of(run: dict[str, Any], ours: dict[str, Any]) -> float:
    """A run's proven gap. It is infinite without one, or if the run's plan is better than any can be."""
    if "failure" in run or not np.isfinite(run["value"] - run["bound"]):
        return np.inf
    # The hubs' squares are understated there, by less than the gap.
    sound = run["value"] >= ours["bound"] - GAP * abs(ours["bound"]) and run["bound"] <= ours["value"] + 1e-6
    return float((run["value"] - run["bound"]) / abs(run["value"])) if sound else np.inf


def compare(name: str) -> None:
    problem = PROBLEMS[name]()
    with tempfile.TemporaryDirectory() as folder:
        own, file = Path(folder, "problem.pickle"), Path(folder, "scenarios.pickle")
        own.write_bytes(pickle.dumps(problem))
        file.write_bytes(pickle.dumps([scenario_arrays(problem, s) for s in range(problem.scenario_count)]))
        ours = result_of([sys.executable, HERE / "peers" / "ours_run.py", own, GAP, 600])
        report(f"{name}, ours", **ours, gap=gap_of(ours, ours))
        if gap_of(ours, ours) > GAP * 1.001:
            sys.exit(f"{name}: our run did not prove the gap.")
        allowed = max(LEAST_SECONDS, MULTIPLE * ours["command"])
        best = {"peer": "none", "command": allowed, "seconds": allowed}
        for peer, command in set_ups(problem, file):
            run = result_of(command(best["seconds"]), 1.3 * best["command"], SCENARIOS=str(file))
            report(f"{name}, {peer}", **run, gap=gap_of(run, ours))
            if run.get("failure", "out of time") != "out of time":
                print(f"{name}: {peer} broke off, so this row does not count it.", file=sys.stderr)
            if gap_of(run, ours) <= GAP * 1.001 and run["command"] < best["command"]:
                best = run | {"peer": peer}
    RATIOS.append((best["command"] / ours["command"], best["seconds"] / ours["seconds"]))
    report(name, best=best["peer"], as_commands=RATIOS[-1][0], as_solves=RATIOS[-1][1])


if __name__ == "__main__":
    main({name: partial(compare, name) for name in PROBLEMS})
    commands, solves = map(statistics.geometric_mean, zip(*RATIOS))
    report("geometric mean", as_commands=commands, as_solves=solves)
