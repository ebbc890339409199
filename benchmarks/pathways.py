"""Fronts over pathways: against the extensive form, and with ten times the futures.

Each figure is a whole `mohub run` of `studies/district.yaml`, with its baseline, audit and report. The whole year, the
measures and the regrets are left out, as they are no part of the front.
"""

from __future__ import annotations

from functools import cache
from subprocess import CalledProcessError
from typing import Any

import numpy as np
from harness import HERE, Command, main, report, whole_run

DISTRICT = HERE / "studies" / "district.yaml"
ONLY_THE_FRONT = {"economics": {"whole_year": False, "measures": False, "regret": False}}
# The extensive form is stopped after this many times as long.
PATIENCE = 6
# The exit code of a run that was stopped before its first plan.
NO_PLAN = 4


def shown(measure: str, run: Command, **figures: Any) -> None:
    points = run.summary["front"]
    gaps = [np.inf if point["gap"] is None else point["gap"] for point in points]
    state = {"status": run.summary["status"], "points": len(points), "largest_gap": float(max(gaps))}
    report(measure, seconds=run.seconds, gigabytes=run.gigabytes, **state, **figures)


@cache
def three_futures() -> Command:
    shown("3 futures", run := whole_run(DISTRICT, ONLY_THE_FRONT))
    return run


def extensive() -> None:
    own = three_futures()
    keys = {"solver.method": "extensive", "solver.time_limit": f"{PATIENCE * own.seconds:.0f}s"}
    try:
        run = whole_run(DISTRICT, ONLY_THE_FRONT | keys)
    except CalledProcessError as error:
        if error.returncode != NO_PLAN:
            raise
        report("3 futures, extensive form", status="no plan", times_as_long_at_least=PATIENCE)
    else:
        shown("3 futures, extensive form", run, times_as_long=run.seconds / own.seconds)


def futures() -> None:
    """The prices of gas are spread evenly between those of the study's cheapest and dearest future."""
    prices = np.linspace(28, 60, 30).round(2).tolist()
    many = {f"gas at {price}": {"set": {"gas.price": {"2026": 36, "2031": price}}} for price in prices}
    own, run = three_futures(), whole_run(DISTRICT, ONLY_THE_FRONT | {"uncertainty.futures": many})
    shown("30 futures", run, times_as_long=run.seconds / own.seconds)


if __name__ == "__main__":
    main({"futures": futures, "extensive": extensive})
