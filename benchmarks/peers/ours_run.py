"""The method `auto`, in our own environment. Arguments: the problem, the gap, the seconds."""

import json
import pickle
import sys
import time
from pathlib import Path

from decomposition import make_solver

if __name__ == "__main__":
    problem, started = pickle.loads(Path(sys.argv[1]).read_bytes()), time.perf_counter()
    with make_solver(problem, "auto", workers=2) as solver:
        answer = solver.solve(gap=float(sys.argv[2]), time_limit=float(sys.argv[3]))
    found = {"seconds": time.perf_counter() - started, "value": answer.value, "bound": answer.bound}
    Path("result.json").write_text(json.dumps(found))
