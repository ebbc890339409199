"""Plan energy hubs for cost and emissions together, under uncertainty.

    study = mohub.load("study.yaml")
    results = mohub.run(study)
    results.front

Names load on first use, so that importing the package is instant. The package prints nothing. It logs to the logger
`mohub`: the stages of a run at INFO, and trouble that does not end a run at WARNING.
"""

from __future__ import annotations

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

logging.getLogger(__name__).addHandler(logging.NullHandler())

_HOMES = {
    "analysis.backtesting.running": ["backtest"],
    "analysis.comparison": ["compare"],
    "analysis.contingencies": ["contingencies"],
    "analysis.evaluation": ["evaluate"],
    "analysis.sweeps": ["sweep"],
    "components": ["Component", "register_component"],
    "errors": ["InfeasibleError", "NoPlanError", "StudyError", "UnboundedError", "WriteError"],
    "examples": ["example"],
    "modelling.hub_model": ["HubModel"],
    "modelling.objectives": ["Objective", "register_objective"],
    "modelling.time.rules": ["Level"],
    "verification.sheet": ["AuditSheet"],
    "report.figures": ["charts", "write_figures"],
    "report.workbook": ["write_workbook"],
    "results.files": ["read_results"],
    "results.results": ["Results"],
    "workflows.checking": ["check", "write_model"],
    "workflows.initial_state": ["initial_state"],
    "workflows.run": ["resume", "run"],
    "workflows.saving": ["write_results"],
    "study.study": ["Study", "load"],
}

__all__ = [
    "AuditSheet", "Component", "HubModel", "InfeasibleError", "Level", "NoPlanError", "Objective", "Results", "Study",
    "StudyError", "UnboundedError", "WriteError", "backtest", "charts", "check", "compare", "contingencies",
    "evaluate", "example", "initial_state", "load", "read_results", "register_component", "register_objective",
    "resume", "run", "sweep", "write_figures", "write_model", "write_results", "write_workbook",
]  # fmt: skip

if TYPE_CHECKING:
    from mohub.analysis.backtesting.running import backtest
    from mohub.analysis.comparison import compare
    from mohub.analysis.contingencies import contingencies
    from mohub.analysis.evaluation import evaluate
    from mohub.analysis.sweeps import sweep
    from mohub.components import Component, register_component
    from mohub.errors import InfeasibleError, NoPlanError, StudyError, UnboundedError, WriteError
    from mohub.examples import example
    from mohub.modelling.hub_model import HubModel
    from mohub.modelling.objectives import Objective, register_objective
    from mohub.modelling.time.rules import Level
    from mohub.report.figures import charts, write_figures
    from mohub.report.workbook import write_workbook
    from mohub.results.files import read_results
    from mohub.results.results import Results
    from mohub.study.study import Study, load
    from mohub.verification.sheet import AuditSheet
    from mohub.workflows.checking import check, write_model
    from mohub.workflows.initial_state import initial_state
    from mohub.workflows.run import resume, run
    from mohub.workflows.saving import write_results


def __getattr__(name: str) -> Any:
    if name == "pypsa":
        return import_module("mohub.pypsa")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mohub.{home}"), name)
    raise AttributeError(f"module 'mohub' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
