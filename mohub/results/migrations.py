"""Stored results of earlier releases, as the present one writes them. `read_results` applies this once.

What no code reads any more, such as `linearisation` in details.json, stays as it was stored.
"""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from mohub.results.results import Results
from mohub.results.summary import Details, Summary


def migrated(results: Results) -> Results:
    """The results with everything that release 1.0 left out or meant otherwise."""
    return replace(
        results,
        summary=_with_proof(_with_score_gap(results.summary)),
        details=_with_sweep_units(results.details),
        dataset=_with_builds(results),
    )


def _with_score_gap(summary: Summary) -> Summary:
    """A compromise's `gap` was in units of score. It had one in its first objective only as a point of the front."""
    if "front" not in summary or "score_gap" in summary:
        return summary
    gaps = [*(point["gap"] for point in summary["front"]), None]
    return summary | {"gap": gaps[summary["point"]], "score_gap": summary["gap"]}


def _with_proof(summary: Summary) -> Summary:
    """Every gap held only for the networks as linearised at the plan."""
    if "networks" not in summary or "proof" in summary["networks"]:
        return summary
    return summary | {"networks": summary["networks"] | {"proof": "local"}}


def _with_sweep_units(details: Details) -> Details:
    """A sweep did not state the units of its sizes."""
    if "sweep" not in details or "units" in details["sweep"]:
        return details
    return details | {"sweep": details["sweep"] | {"units": {}}}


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
