"""What the benchmarks share: clocks, the reference data, and the environment of the other tools."""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import mohub
from decomposition import TwoStageProblem
from mohub.formulation.formulation import formulate
from mohub.workflows.checking import checked

HERE = Path(__file__).resolve().parent
DATA = HERE.parent.parent / "shared" / "data"
_T = TypeVar("_T")


def timed(work: Callable[[], _T]) -> tuple[float, _T]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def report(measure: str, **figures: Any) -> None:
    shown = {name: float(f"{value:.5g}") if isinstance(value, float) else value for name, value in figures.items()}
    print(f"{measure}: {json.dumps(shown)}", flush=True)


def data(path: str) -> Path:
    if not (DATA / path).exists():
        sys.exit(f"Skipped: ../shared/data/{path} is not there.")
    return DATA / path


def problem_of(study: mohub.Study) -> TwoStageProblem:
    hub, _, scenarios = checked(study)
    return formulate(hub, scenarios).problem


def tradeoff(samples: int, **changes: Any) -> mohub.Study:
    """The example without reduction, at a gap of 0.5%."""
    return mohub.example(
        "tradeoff", {"uncertainty.samples": samples, "uncertainty.reduce": None, "solver.gap": 0.005} | changes
    )


def peer(script: str, *arguments: Any, ranks: int = 1) -> dict[str, Any]:
    """Run a script of `peers/` in the other tools' own environment, which is made on first use."""
    home = Path(os.environ.get("MOHUB_PEERS", HERE.parent / ".venv-peers"))
    if not (home / "bin" / "mpiexec").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin" / "pip", "install", "-q", "-r", HERE / "peers" / "requirements.txt"], check=True)
    launcher = [home / "bin" / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher, home / "bin" / "python", HERE / "peers" / script, *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if not Path(folder, "result.json").exists():
            sys.exit(f"{script} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return dict(json.loads(Path(folder, "result.json").read_text()))


def main(parts: Mapping[str, Callable[[], None]]) -> None:
    """Run the parts that are named on the command line, or all."""
    for name in sys.argv[1:] or parts:
        parts[name]()
