"""A real `mohub run` that waits in the middle of its front, so that a test can strike at a known moment."""

import json
import subprocess
import sys
import time

from support import battery, demand, market

STUDY = {
    "horizon": {"steps": 6},
    "carriers": {"electricity": {}},
    "series": {"load": [20, 30, 50, 60, 40, 20]},
    "components": {
        "ahead": market("electricity", [1, 1, 2, 3, 2, 1], day_ahead=True, max_export=99, emissions={"co2": 1}),
        "late": market("electricity", 4, max_export=99, export_price=0, emissions={"co2": 0.2}),
        "load": demand("electricity", "load"),
        "store": battery(capacity=30, charge={"max": 10}, discharge={"max": 10}),
    },
    "uncertainty": {"samples": 12, "inputs": {"load": {"relative_std": 0.2}}},
    "objectives": ["cost", "emissions"],
    "front": {"points": 5},
    "solver": {"method": "benders", "workers": 2},
}
_DRIVER = """
import contextlib, sys
from decomposition.workers import cluster, residents, worker
from mohub.cli import console, main
residents.PROCESS_ENTRIES, worker.GRACE_SECONDS, cluster.REPLY_SECONDS = 0, 1, 2
waiting = [True]
def hold(update):
    if "≤" in update.task and "sample" not in update.task and waiting:
        waiting.clear()
        print("held", flush=True)
        sys.stdin.readline()
console.progress = lambda quiet: contextlib.nullcontext(hold)
main()
"""


def study_file(folder):
    (folder / "study.yaml").write_text(json.dumps(STUDY))
    return folder / "study.yaml"


class HeldRun:
    def __init__(self, folder, *assignments):
        self.out = folder / "results"
        arguments = ["run", study_file(folder), "--out", self.out, "--json", *(f"--set={each}" for each in assignments)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen([sys.executable, "-c", _DRIVER, *map(str, arguments)], text=True, **pipes)
        assert self.process.stdout.readline() == "held\n", self.process.stderr.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.__exit__(None, None, None)

    def release(self):
        self.process.stdin.write("\n")
        self.process.stdin.flush()

    def finish(self, code=0):
        """The summary, or with another exit code the message."""
        printed, said = self.process.communicate("\n", timeout=90)
        assert self.process.returncode == code and "Traceback" not in said, said
        return said if code else json.loads(printed)


def eventually(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.1)
    return condition()
