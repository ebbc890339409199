"""A week of quarter-hours with charging sessions: against the same site with a fixed load, and ten times as many.

Two thirds of the sessions are overnight. The site has solar power, a price for each quarter-hour and a demand charge.
The fixed load is the sessions' energy, spread evenly over each stay. Each figure is the least of three whole commands.
"""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import Command, main, report, timed, whole_run

import mohub
from mohub.inputs.preparing import prepare

START, STEPS = pd.Timestamp("2025-03-03"), 672


def write_site(folder: Path, count: int) -> None:
    random, hours = np.random.default_rng(0), np.arange(STEPS) / 4
    overnight = random.random(count) < 2 / 3
    arrivals = 24 * random.integers(0, 7, count) + np.where(
        overnight, random.uniform(17, 24, count), random.uniform(6, 15, count)
    )
    stays = np.where(overnight, random.uniform(6, 12, count), random.uniform(1, 6, count))
    times = (START + pd.to_timedelta(np.round(60 * side), "min") for side in (arrivals, arrivals + stays))
    table = dict(zip(("arrival", "departure"), times)) | {
        "energy": (50 * stays * random.uniform(0.2, 0.7, count)).round(1)
    }
    pd.DataFrame(table).to_csv(folder / "sessions.csv", index=False)
    price = 0.17 + 0.05 * np.sin(2 * np.pi * (hours - 4) / 12) + random.normal(0, 0.015, STEPS)
    parts = {
        "grid": {
            "type": "market",
            "carrier": "electricity",
            "price": price.tolist(),
            "max_import": 4.0 * count,
            "peak_charge": {"price": 3},
        },
        "site": {"type": "demand", "carrier": "electricity", "profile": 0.3 * count},
        "pv": {
            "type": "generator",
            "carrier": "electricity",
            "profile": (count * np.cos(2 * np.pi * (hours - 12) / 24).clip(0)).tolist(),
        },
        "depot": {
            "type": "fleet",
            "carrier": "electricity",
            "charge": {"max": 50, "efficiency": 0.95},
            "sessions": {"file": "sessions.csv"},
        },
    }
    horizon = {"start": str(START), "steps": STEPS, "step": "15min"}
    (folder / "study.yaml").write_text(
        json.dumps({"horizon": horizon, "carriers": ["electricity"], "components": parts})
    )


def measured(measure: str, count: int, is_fixed: bool = False, **keys: Any) -> Command:
    with tempfile.TemporaryDirectory() as folder:
        write_site(study := Path(folder), count)
        changes = {f"depot.{key}": value for key, value in keys.items()}
        if is_fixed:
            inputs = prepare(mohub.load(study))
            load = inputs.tables["depot"].mean_power(inputs.timeline).clip(0) / 0.95
            changes = {
                "depot": {"type": "demand", "carrier": "electricity", "profile": load.tolist()},
                "grid.max_import": 10.0 * count,
            }
        run = min((whole_run(study, changes) for _ in range(3)), key=lambda run: run.seconds)
        within = min(timed(lambda: mohub.run(mohub.load(study, changes)))[0] for _ in range(2))
    state = {"status": run.summary["status"], "audit": run.summary["audit"]["passed"]}
    report(measure, seconds=run.seconds, gigabytes=run.gigabytes, without_start_and_files=within, **state)
    return run


def scale() -> None:
    fixed, few, many = (
        measured("fixed load", 600, True),
        measured("600 sessions", 600),
        measured("6,000 sessions", 6000),
    )
    report("600 sessions against a fixed load", times_as_long=few.seconds / fixed.seconds)
    report("ten times the sessions", times_as_long=many.seconds / few.seconds, memory=many.gigabytes / few.gigabytes)


def chargers() -> None:
    """Fewer chargers than vehicles."""
    measured("600 sessions, 40 shared chargers", 600, chargers=40, charger_sharing=True)
    measured("600 sessions, 40 chargers", 600, chargers=40)


if __name__ == "__main__":
    main({"scale": scale, "chargers": chargers})
