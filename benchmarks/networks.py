"""Whole commands on two cores: the networked examples as they are, against the first release."""

from __future__ import annotations

from functools import partial
from typing import Any

from harness import HERE, Command, main, release, report, whole_run


def facts(run: Command) -> dict[str, Any]:
    summary = run.summary
    figures = {"seconds": run.seconds, "gigabytes": run.gigabytes, "cost": summary["objectives"]["cost"]}
    return figures | {"status": summary["status"], "gap": summary["gap"], "networks": summary["networks"]}


def against_the_release(example: str) -> None:
    study, changes = HERE.parent / "mohub" / "examples" / example / "study.yaml", {"solver.workers": 2}
    report(example, **facts(ours := whole_run(study, changes)))
    theirs = whole_run(study, changes, release())
    report(f"{example}, the release", **facts(theirs), times_faster=theirs.seconds / ours.seconds)


if __name__ == "__main__":
    main({name: partial(against_the_release, name) for name in ("networked_hubs", "networked_hubs_large")})
