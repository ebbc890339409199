"""Three hard deterministic cases to 0.2%, against the same model handed plainly to HiGHS.

A run that the cap cuts off counts as the cap.
"""

from __future__ import annotations

import statistics
from concurrent.futures import ThreadPoolExecutor

from harness import data, problem_of, report, timed

import mohub
from decomposition import Clock, Extensive, Workers
from decomposition.formats.export import plain_program

GAP, CAP = 0.002, 120


def compare(name: str, study: mohub.Study) -> float:
    """Both are held to one thread, so they run side by side, one on each core."""
    problem = problem_of(study)
    plain = plain_program(problem, {"cost": 1}, {})
    plain.set(mip_rel_gap=GAP, threads=1)
    with ThreadPoolExecutor(1) as pool, Workers(1):
        baseline = pool.submit(timed, lambda: plain.run(Clock(CAP)))
        ours, answer = timed(lambda: Extensive(problem).solve({"cost": 1}, gap=GAP, time_limit=CAP))
    theirs = baseline.result()[0]
    report(
        name, ours=ours, our_gap=answer.gap, plain=theirs, plain_gap=1 - plain.bound / plain.value, ratio=theirs / ours
    )
    return theirs / ours


if __name__ == "__main__":
    studies = {name: mohub.example(name) for name in ("ev_parking", "hydrogen_vehicles")}
    studies["district_2019, a week"] = mohub.load(data("../cases/district_2019"), {"horizon.steps": 168})
    report("geometric mean", ratio=statistics.geometric_mean(compare(name, study) for name, study in studies.items()))
