"""Whole commands on two cores: fronts over many scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np
from harness import HERE, Command, main, report, whole_run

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


def tradeoff(measure: str, changes: dict[str, Any]) -> None:
    report(measure, **facts(whole_run(TRADEOFF, changes)))


def second_hub() -> None:
    report("wood boiler, cost only", **facts(one := whole_run(WOOD_BOILER, unreduced(1000) | COST_ONLY)))
    front = whole_run(WOOD_BOILER, unreduced(1000))
    report("wood boiler, front", **facts(front), times_as_long=front.seconds / one.seconds)


if __name__ == "__main__":
    main(
        {
            "thousand": lambda: tradeoff("front on 1,000", unreduced(1000)),
            "ten_thousand": lambda: tradeoff("front on 10,000", unreduced(10_000)),
            "cost_only": lambda: tradeoff("cost only on 10,000", unreduced(10_000) | COST_ONLY),
            "packaged": lambda: tradeoff("the packaged example", {}),
            "second_hub": second_hub,
        }
    )
