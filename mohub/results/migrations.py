"""Stored results of earlier releases, as the present one writes them. `read_results` applies this once.

What no code reads any more, such as `linearisation` in details.json, stays as it was stored.
"""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from mohub.results.results import Results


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
