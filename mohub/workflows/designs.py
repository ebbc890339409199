"""What a design is worth against building nothing, and how it fares through the real horizon."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mohub.errors import InfeasibleError, NoPlanError
from mohub.formulation.assembly import Extension
from mohub.formulation.formulation import formulate
from mohub.inputs.preparing import prepare
from mohub.results.results import Results
from mohub.study.search_keys import Rolling
from mohub.workflows.progress import Tracker
from mohub.workflows.rolling import roll
from mohub.workflows.solving import solver_for
from uncertainty import ScenarioSet


def _size_keys(results: Results) -> dict[str, str]:
    """Each size's name in the results, with its key in the study."""
    return {name: f"components.{name}" for name in results.summary["sizes"]}


def add_payback(results: Results, scenarios: ScenarioSet, extend: Extension | None, tracker: Tracker) -> None:
    """The investment over what it saves in a year's running cost. There is none if the existing hub has no plan."""
    tracker.begin("the hub without new capacity")
    hub = prepare(results.study.with_values({f"{key}.chosen": 0 for key in _size_keys(results).values()}))
    formulation = formulate(hub, scenarios, extend)
    with solver_for(formulation, tracker) as solver:
        baseline = solver.solve({"cost": 1.0}, gap=hub.study.solver.gap, time_limit=tracker.clock.part(0.3))
    for design in results.details["designs"]:
        saved = baseline.value / hub.timeline.years - design["annual_running_cost"]
        design["payback_years"] = design["investment"] / saved if baseline.plan and saved > 0 else None


def add_replay(
    results: Results, keys: Rolling, tracker: Tracker, checkpoint: Path | None, extend: Extension | None
) -> None:
    """Operate the chosen design through every step of the horizon, under the weights that chose it."""
    plan, stored = results.plan(), results.details["plans"][results.chosen]
    changes: dict[str, Any] = {"periods": None, "limits": None, "objectives": ["cost"], "compromise": None}
    for name, key in (_size_keys(results) if "sizes" in results.summary else {}).items():
        changes[f"{key}.chosen"] = max(stored["first"][f"{name}_added"][0], 0)
    targets, horizon = {}, results.study.horizon
    for name, component in results.study.components.items():
        if getattr(component, "initial_level", None) == "cyclic":
            first = plan[f"{name}.boundary_level"][0] if component.seasonal else plan[f"{name}.start_level"].max()
            changes[f"components.{name}.initial_level"] = (
                f"{min(100 * float(first) / max(_capacity(plan, name, component), 1e-9), 100):.7f}%"
            )
        if f"{name}.boundary_level" in plan:
            levels = plan[f"{name}.boundary_level"].values
            targets[name] = np.interp(
                np.arange(1, horizon.steps + 1), np.arange(len(levels)) * plan.sizes["time"], levels
            )
    changes |= {
        "uncertainty": None,
        "limits": dict.fromkeys(stored["weights"].keys() - {"cost", "emissions"}, 0.0) or None,
    }
    study = results.study.with_values(changes | {"rolling": None})
    try:
        replayed = roll(prepare(study), keys, stored["weights"], tracker, checkpoint, extend, targets).summary
    except (InfeasibleError, NoPlanError) as error:
        results.summary["warnings"].append(f"The design could not be replayed on the whole horizon. {error}")
        return
    covered = int(plan["weight"].sum()) * plan.sizes["time"] / horizon.steps
    planned = {name: results.objectives[name] / covered for name in ("cost", "emissions")}
    results.summary["replay"] = {
        key: replayed[key] for key in ("objectives", "lost_load", "windows", "window_gap", "audit")
    } | {
        "error": {
            name: value / replayed["objectives"][name] - 1 if replayed["objectives"][name] else None
            for name, value in planned.items()
        }
    }


def _capacity(plan: Any, name: str, component: Any) -> float:
    return float(plan[f"{name}.size"]) if component.size else float(component.capacity)
