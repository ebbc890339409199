"""Our default method against mpi-sppy's progressive hedging with its two bounding spokes, both on HiGHS.

Where mpi-sppy does not reach the gap within the cap, the ratio is the cap over our time, so it understates.
"""

from __future__ import annotations

import pickle
import statistics
import tempfile
from pathlib import Path

import numpy as np
from harness import data, peer, problem_of, report, timed, tradeoff
from scipy import sparse

from decomposition import TwoStageProblem, make_solver, read_smps, tuning
from decomposition.problem.extensive_form import ExtensiveForm

GAP, CAP = 0.005, 40


def scenario_arrays(problem: TwoStageProblem, scenario: int) -> dict[str, object]:
    """One scenario as plain lists. The hub keeps our first tangents, and is spared its exclusion binaries."""
    form = ExtensiveForm.of(problem.take([scenario]))
    tangents = form.squares.grid(tuning.TANGENTS, form.width)
    matrix, count = sparse.csr_array(sparse.vstack([form.matrix, tangents])), tangents.shape[0]
    arrays = {
        "starts": matrix.indptr, "columns": matrix.indices, "data": matrix.data, "costs": form.costs[0],
        "row_lower": np.append(form.row_lower, np.zeros(count)),
        "row_upper": np.append(form.row_upper, np.full(count, np.inf)),
        "lower": form.lower, "upper": form.upper, "integer": form.integer, "constant": form.constants[0],
        "probability": problem.probabilities[scenario], "first": np.array(problem.first_count),
    }  # fmt: skip
    return {name: array.tolist() for name, array in arrays.items()}


def compare(name: str, problem: TwoStageProblem) -> float:
    with make_solver(problem, "auto", workers=2) as solver:
        ours, answer = timed(lambda: solver.solve(gap=GAP, time_limit=CAP))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "scenarios.pickle")
        file.write_bytes(pickle.dumps([scenario_arrays(problem, s) for s in range(problem.scenario_count)]))
        theirs = peer("mpisppy_run.py", file, GAP, CAP, ranks=3)
    report(
        name,
        method=solver.method,
        ours=ours,
        our_gap=answer.gap,
        theirs=theirs["seconds"],
        their_gap=theirs["gap"],
        ratio=theirs["seconds"] / ours,
    )
    return float(theirs["seconds"] / ours)


if __name__ == "__main__":
    problems = {
        name: read_smps(*(data(f"smps/{name}/{name}.{part}") for part in ("cor", "tim", "sto")))
        for name in ("farmer", "sslp_5_25_50", "dcap233_200")
    }
    problems["hub"] = problem_of(tradeoff(100))
    report(
        "geometric mean", ratio=statistics.geometric_mean(compare(name, problem) for name, problem in problems.items())
    )
