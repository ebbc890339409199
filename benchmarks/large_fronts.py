"""Whole commands on two cores: fronts over many scenarios, against the first release and against one solve."""

from __future__ import annotations

from typing import Any

import numpy as np
from harness import HERE, Command, main, release, report, whole_run

TRADEOFF, WOOD_BOILER = (
    HERE.parent / "mohub" / "examples" / "tradeoff" / "study.yaml",
    HERE / "studies" / "wood_boiler.yaml",
)
SEED = 2027
COST_ONLY = {"objectives": ["cost"]}


def unreduced(samples: int) -> dict[str, Any]:
    scenarios = {"uncertainty.samples": samples, "uncertainty.reduce": None, "uncertainty.seed": SEED}
    return scenarios | {"solver.gap": 0.005, "solver.workers": 2, "solver.time_limit": "4h"}


def facts(run: Command) -> dict[str, Any]:
    summary = run.summary
    points = summary.get("front", [])
    figures = {"seconds": run.seconds, "gigabytes": run.gigabytes, "status": summary["status"]}
    figures["widest_gap"] = max([summary["gap"], *(point["gap"] for point in points)])
    if points:
        steps = np.abs(np.diff([point["emissions"] for point in points]))
        figures |= {"points": len(points), "longest_step": float(steps.max() / steps.mean())}
    return figures


def against_the_release(measure: str, changes: dict[str, Any]) -> None:
    report(measure, **facts(ours := whole_run(TRADEOFF, changes)))
    theirs = whole_run(TRADEOFF, changes, release())
    report(f"{measure}, the release", **facts(theirs), times_faster=theirs.seconds / ours.seconds)


def ten_thousand() -> None:
    report("front on 10,000", **facts(ours := whole_run(TRADEOFF, unreduced(10_000))))
    point = whole_run(TRADEOFF, unreduced(100) | COST_ONLY | {"solver.method": "extensive"}, release())
    report("the release's extensive form on 100", **facts(point), times_as_long=ours.seconds / point.seconds)


def second_hub() -> None:
    report("wood boiler, cost only", **facts(one := whole_run(WOOD_BOILER, unreduced(1000) | COST_ONLY)))
    front = whole_run(WOOD_BOILER, unreduced(1000))
    report("wood boiler, front", **facts(front), times_as_long=front.seconds / one.seconds)


if __name__ == "__main__":
    main(
        {
            "thousand": lambda: against_the_release("front on 1,000", unreduced(1000)),
            "ten_thousand": ten_thousand,
            "cost_only": lambda: against_the_release("cost only on 10,000", unreduced(10_000) | COST_ONLY),
            "packaged": lambda: against_the_release("the packaged example", {}),
            "second_hub": second_hub,
        }
    )
