"""Whole commands on two cores: the networked examples as they are."""

from __future__ import annotations

from functools import partial
from typing import Any

from harness import HERE, Command, main, report, whole_run


def facts(run: Command) -> dict[str, Any]:
    summary = run.summary
    figures = {"seconds": run.seconds, "gigabytes": run.gigabytes, "cost": summary["objectives"]["cost"]}
    return figures | {"status": summary["status"], "gap": summary["gap"], "networks": summary["networks"]}


def timed_example(example: str) -> None:
    study, changes = HERE.parent / "mohub" / "examples" / example / "study.yaml", {"solver.workers": 2}
    report(example, **facts(whole_run(study, changes)))


if __name__ == "__main__":
    main({name: partial(timed_example, name) for name in ("networked_hubs", "networked_hubs_large")})
