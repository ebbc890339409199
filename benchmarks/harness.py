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
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import psutil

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


def peers() -> Path:
    """The folder of programs in the other tools' own environment, which is made on first use."""
    home = Path(os.environ.get("MOHUB_PEERS", HERE.parent / ".venv-peers"))
    if not (home / "bin" / "mpiexec").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin" / "pip", "install", "-q", "-r", HERE / "peers" / "requirements.txt"], check=True)
    return home / "bin"


def peer(script: str, *arguments: Any) -> dict[str, Any]:
    """Run a script of `peers/`."""
    found = result_of([peers() / "python", HERE / "peers" / script, *arguments])
    return found if "failure" not in found else sys.exit(f"{script} failed:\n{found['failure']}")


def result_of(command: list[Any], most_seconds: float | None = None, **variables: str) -> dict[str, Any]:
    """The result.json that a command writes, or its `failure`, with the seconds of the whole `command`."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w+") as log:
        started = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), cwd=folder, env=os.environ | variables, stdout=log, stderr=log)
        try:
            process.wait(most_seconds)
        except psutil.TimeoutExpired:
            for each in (*process.children(recursive=True), process):
                with suppress(psutil.Error):
                    each.kill()
            return {"command": time.perf_counter() - started, "failure": "out of time"}
        seconds, result = time.perf_counter() - started, Path(folder, "result.json")
        found = json.loads(result.read_text()) if result.exists() else {"failure": Path(log.name).read_text()[-2000:]}
        return {"command": seconds, **found}


@dataclass(frozen=True)
class Command:
    """A finished command. `gigabytes` is the highest sum of its processes' resident memory."""

    seconds: float
    gigabytes: float
    summary: dict[str, Any]


def whole_run(study: Path, changes: Mapping[str, Any], verb: Sequence[str] = ("run",)) -> Command:
    """`verb` is the command's name with any options of its own."""
    assignments = [f"--set={key}={json.dumps(value)}" for key, value in changes.items()]
    with tempfile.TemporaryDirectory() as folder:
        out, started, peak = Path(folder, "results"), time.perf_counter(), 0
        arguments = [Path(sys.executable).with_name("mohub"), *verb, study, "--out", out, "--quiet"]
        process = psutil.Popen([*arguments, *assignments], cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, f"mohub {verb[0]}")
        return Command(seconds, peak / 1e9, json.loads((out / "summary.json").read_text()))


def main(parts: Mapping[str, Callable[[], None]]) -> None:
    """Run the parts that are named on the command line, or all."""
    for name in sys.argv[1:] or parts:
        parts[name]()
