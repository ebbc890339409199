"""Benders for least cost on the `tradeoff` example without reduction, at a gap of 0.5%."""

from __future__ import annotations

import pickle
import resource
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from harness import main, problem_of, report, timed, tradeoff

from decomposition import Answer, Benders, Clock, Extensive, TwoStageProblem, replay
from decomposition.backends.checked import CheckedHighs
from decomposition.recourse.group import ScenarioGroup
from decomposition.recourse.lp import RecourseLp
from decomposition.solver.scaling import Scaling
from decomposition.solver.verdicts import Evidence

GAP = 0.005


def benders(problem: TwoStageProblem, workers: int = 2) -> Answer:
    with Benders(problem, workers=workers) as solver:
        answer = solver.solve(gap=GAP)
    assert answer.status == "optimal"
    return answer


def extensive() -> None:
    problem = problem_of(tradeoff(100))
    (two, ours), (one, _) = timed(lambda: benders(problem)), timed(lambda: benders(problem, 1))
    seconds, theirs = timed(lambda: Extensive(problem).solve(gap=GAP))
    report(
        "100 scenarios",
        extensive=seconds,
        benders=two,
        ratio=seconds / two,
        one_worker=one,
        ratio_one_worker=seconds / one,
        gaps=[theirs.gap, ours.gap],
    )


def passes() -> None:
    problem = problem_of(tradeoff(1000))
    seconds, answer = timed(lambda: benders(problem))
    plan = answer.plan
    assert plan is not None
    one_pass = timed(
        lambda: replay(problem, plan.first, [(1.0, plan.weights)], absolute_gap=GAP * answer.value, workers=2)
    )[0]
    report("1,000 scenarios", solve=seconds, one_pass=one_pass, ratio=seconds / one_pass)


def checks() -> None:
    """The share of a solve on one worker that goes into scaling the problem and checking verdicts."""
    spent = [0.0]

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            seconds, result = timed(lambda: function(*arguments))
            spent[0] += seconds
            return result

        return call

    places = {
        Scaling: ("__init__", "plan", "inner"),
        RecourseLp: ("proven",),
        CheckedHighs: ("_take_dual_bound", "_is_infeasible"),
        Evidence: ("offer", "prove"),
    }
    with ExitStack() as patches:
        for kind, names in places.items():
            for name in names:
                patches.enter_context(patch.object(kind, name, clocked(getattr(kind, name))))
        for count in (100, 1000):
            problem, spent[0] = problem_of(tradeoff(count)), 0.0
            seconds = timed(partial(benders, problem, 1))[0]
            report(
                f"checks on {count:,} scenarios", solve=seconds, checks=spent[0], added=spent[0] / (seconds - spent[0])
            )


def scale() -> None:
    problem_of(tradeoff(2))  # Loads the libraries, which neither size should pay for.
    small = timed(lambda: benders(problem_of(tradeoff(1000))))[0]
    building, problem = timed(lambda: problem_of(tradeoff(10_000)))
    started = time.perf_counter()
    with Benders(problem, workers=2) as solver:
        answer = solver.solve(gap=GAP)
        two, count = time.perf_counter() - started, solver.passes
        assert answer.plan is not None

        replies = solver.algorithm.relaxation.recourse.ask(
            ScenarioGroup.relaxed, answer.plan.first, np.array([1.0, 0.0]), Clock()
        ).replies
    peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    report(
        "10,000 against 1,000",
        small=small,
        building=building,
        solve=two,
        ratio=(building + two) / small,
        gigabytes=peak / 1e6,
        passes=count,
    )
    sizes = {
        "scenario": len(pickle.dumps(problem)) // 10_000,
        "plan": len(pickle.dumps(answer.plan.first)),
        "cut": len(pickle.dumps(replies[0])),
    }
    report("bytes", **sizes, schedule=answer.plan.solution[0].nbytes)
    one = timed(lambda: benders(problem, 1))[0]
    report("two workers against one", one=one, two=two, ratio=one / two)


if __name__ == "__main__":
    main({"extensive": extensive, "passes": passes, "scale": scale, "checks": checks})
