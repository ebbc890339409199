"""A year of quarter-hours by rolling horizon, against a quarter of it."""

from __future__ import annotations

import resource

from harness import report, timed

import mohub


def seconds_for(days: int) -> float:
    sizes = {
        f"components.{name}.size.chosen": size for name, size in (("heat_pump", 5), ("chp", 2), ("heat_store", 60))
    }
    changes = {"horizon.step": "15min", "horizon.steps": 96 * days, "periods": None, "objectives": ["cost"]}
    study = mohub.example("design_year", sizes | changes | {"rolling": {"window": "7d", "look_ahead": "1d"}})
    seconds, results = timed(lambda: mohub.run(study))
    assert results.summary["audit"]["passed"]
    return seconds


if __name__ == "__main__":
    _, quarter, year = map(seconds_for, (1, 91, 365))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    report("365 days against 91", quarter=quarter, year=year, ratio=year / quarter, gigabytes=gigabytes)
