"""`auto` against the best single method on SMPS problems, each as a whole `mohub smps` command on two cores.

    python benchmarks/smps.py [FOLDER ...]

A folder is an instance with a core, a time and a stoch file, or holds such folders. Without any, the instances are
scenario trees of reservoirs that are generated here. A problem with too many scenarios to list is sampled at several
sizes, and only the solve of one sample is timed. A single method is stopped once it can no longer be the best.
"""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import report, timed

from decomposition import Smps, make_solver

MOST_SECONDS = 300
MOST_LISTED = 100_000
SAMPLES = (20, 100, 500)
# Reservoirs, stages, and branches at each node.
TREES = ((12, 3, 30), (12, 4, 8), (40, 4, 6), (6, 6, 4), (6, 10, 2))


def write_tree(folder: Path, reservoirs: int, stages: int, branches: int) -> None:
    """Reservoirs in cascades of three, with random inflows, which share a random load with three thermal plants."""
    random = np.random.default_rng(0)
    yields = random.uniform(0.6, 1.4, reservoirs)
    rows, columns, sides, bounds, periods, blocks = ([] for _ in range(6))
    for stage in range(stages):
        load = f"load{stage}"
        rows += [f" G {load}", *(f" E water{stage}_{at}" for at in range(reservoirs))]
        periods.append(f" level{stage}_0 {load} stage{stage}")
        sides.append(f" rhs {load} {45 * reservoirs}")
        for at in range(reservoirs):
            own = f"{stage}_{at}"
            later = f"water{stage + 1}_{at} -1" if stage + 1 < stages else "cost -20"
            below = f" water{stage}_{at + 1} -1" if (at + 1) % 3 and at + 1 < reservoirs else ""
            columns.append(f" level{own} water{own} 1 {later}")
            columns += [f" turbine{own} water{own} 1{below}", f" turbine{own} {load} {yields[at]:.3f}"]
            columns.append(f" spill{own} water{own} 1{below}")
            bounds += [f" UP b level{own} 100", f" UP b turbine{own} 60"]
            sides.append(f" rhs water{own} 40")
        for price in (20, 45, 90):
            columns.append(f" plant{stage}_{price} cost {price} {load} 1")
            bounds.append(f" UP b plant{stage}_{price} {8 * reservoirs}")
        columns.append(f" shed{stage} cost 1000 {load} 1")
        for _ in range(branches if stage else 0):
            inflows = random.lognormal(2.3, 0.5) * random.uniform(0.5, 1.5, reservoirs)
            blocks.append(f" BL inflow{stage} stage{stage} {1 / branches}")
            blocks.append(f" rhs {load} {random.uniform(35, 55) * reservoirs:.2f}")
            blocks += [f" rhs water{stage}_{at} {inflow:.2f}" for at, inflow in enumerate(inflows)]
    texts = {
        "cor": ["NAME tree", "ROWS", " N cost", *rows, "COLUMNS", *columns, "RHS", *sides, "BOUNDS", *bounds],
        "tim": ["TIME tree", "PERIODS", *periods],
        "sto": ["STOCH tree", "BLOCKS DISCRETE", *blocks],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for ending, lines in texts.items():
        (folder / f"tree.{ending}").write_text("\n".join([*lines, "ENDATA", ""]))


def files_in(folder: Path) -> list[Path]:
    return [min(folder.glob(f"*.{ending}*")) for ending in ("cor", "tim", "sto")]


def solve_sample(folder: Path, samples: int, method: str, seconds: float) -> None:
    problem = Smps.read(*files_in(folder)).sampled(samples, np.random.default_rng(0))
    with make_solver(problem, method, workers=2) as solver:
        print(json.dumps({"status": solver.solve(time_limit=seconds).status, "method": solver.method}))


def command(folder: Path, samples: int | None, method: str, limit: float) -> tuple[float, str | None]:
    """The seconds to a proof, which are infinite without one, and the method that was taken."""
    if samples:
        arguments = [sys.executable, __file__, "--solve", folder, samples, method, limit]
    else:
        options = ["--method", method, "--time-limit", f"{limit:.2f}s", "--workers", 2, "--json"]
        arguments = [Path(sys.executable).with_name("mohub"), "smps", *files_in(folder), *options]
    seconds, done = timed(lambda: subprocess.run(list(map(str, arguments)), capture_output=True, text=True))
    if done.returncode and seconds < limit:
        sys.exit(f"{method} failed on {folder}:\n{done.stderr}")
    summary = json.loads(done.stdout or "{}")
    return seconds if summary.get("status") == "optimal" else math.inf, summary.get("method")


def compare(folder: Path, samples: int | None, has_integers: bool) -> None:
    auto, taken = command(folder, samples, "auto", MOST_SECONDS)
    times: dict[str, float] = {}
    for method in dict.fromkeys(
        [taken or "extensive", "extensive", "benders", "hedging" if has_integers else "interior"]
    ):
        times[method] = command(folder, samples, method, min([MOST_SECONDS, *times.values()]))[0]
    best = min(times, key=times.__getitem__)
    name = f"{folder.name}, {samples} samples" if samples else folder.name
    report(name, auto=auto, taken=taken, best=best, its_seconds=times[best], times_as_long=auto / times[best])


def compare_all(folder: Path) -> None:
    for instance in sorted({path.parent for path in folder.rglob("*.sto*")}):
        files = Smps.read(*files_in(instance))
        count = math.prod(len(factor.outcomes) if hasattr(factor, "outcomes") else math.inf for factor in files.factors)
        for samples in [None] if files.is_tree or count <= MOST_LISTED else SAMPLES:
            compare(instance, samples, any(files.core.columns.values()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        solve_sample(Path(sys.argv[2]), int(sys.argv[3]), sys.argv[4], float(sys.argv[5]))
    elif sys.argv[1:]:
        for name in sys.argv[1:]:
            compare_all(Path(name))
    else:
        with tempfile.TemporaryDirectory() as made:
            for shape in TREES:
                write_tree(Path(made, "{}_reservoirs_{}_stages_{}_branches".format(*shape)), *shape)
            compare_all(Path(made))
