"""Stored results of earlier releases, as the present one writes them. `read_results` applies `migrated` once.

What no code reads any more, such as `linearisation` in details.json, stays as it was stored.
"""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from decomposition import TwoStageProblem
from mohub.results.results import Results
from mohub.series.timeline import Array


def migrated(results: Results) -> Results:
    """The results with everything that release 1.0 left out or meant otherwise."""
    summary = results.summary.copy()
    details = results.details.copy()
    if "front" in summary and "score_gap" not in summary:
        # A compromise's `gap` was in units of score. It had one in its first objective only as a point of the front.
        gaps = [*(point["gap"] for point in summary["front"]), None]
        summary |= {"gap": gaps[summary["point"]], "score_gap": summary["gap"]}
    if "networks" in summary and "proof" not in summary["networks"]:
        # Every gap held only for the networks as linearised at the plan.
        summary["networks"] = summary["networks"] | {"proof": "local"}
    if "sweep" in details and "units" not in details["sweep"]:
        # A sweep did not state the units of its sizes.
        details["sweep"] = details["sweep"] | {"units": {}}
    return replace(results, summary=summary, details=details, dataset=_with_builds(results))


def _with_builds(results: Results) -> xr.Dataset:
    """The dataset had only each whole size. What was built of it is among a plan's decisions, or else in the study."""
    dataset = results.dataset
    for name, size in results.dataset.filter_by_attrs(design=1).items():
        if f"{name}_built" in dataset:
            continue
        owner = size.attrs["component"]
        if "plans" in results.details:
            built = [plan["first"].get(f"{name}_added", [None])[0] for plan in results.details["plans"]]
        else:
            keys = getattr(results.study.components.get(owner), str(name).removeprefix(f"{owner}."), None)
            built = [getattr(keys, "chosen", None)] * dataset.sizes["point"]
        if None not in built:  # A user's own component may record a size without deciding on it.
            about = {"units": size.attrs["units"], "component": owner, "built": 1}
            dataset = dataset.assign({f"{name}_built": xr.Variable("point", built, about)})
    return dataset


def stopped_with_results(out: Path) -> bool:
    """Whether a run wrote results on stopping. They stand in for a checkpoint's missing digest and names of columns."""
    with suppress(OSError, ValueError):
        summary = dict(json.loads((out / "summary.json").read_text("utf-8")))
        return summary.get("status") in ("time_limit", "interrupted")
    return False


def first_stage_by_position(problem: TwoStageProblem, solution: Array) -> Array | None:
    """A checkpoint's plan whose columns have no names, if the problem still has its width and its integers."""
    if solution.shape[1] != problem.column_count:
        return None
    first = solution[0, : problem.first_count]
    integers = first[problem.integer[: problem.first_count]]
    return first if np.allclose(integers, np.round(integers)) else None
