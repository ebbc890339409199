"""The methods by name, and solvers for them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from decomposition.auto import auto, benders, interior
from decomposition.benders.method import BendersMethod
from decomposition.hedging import HedgingMethod
from decomposition.nonlinear.method import CurveMethod
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, entry_count
from decomposition.solver.answers import Progress
from decomposition.solver.extensive import ExtensiveMethod
from decomposition.solver.method import MakeMethod, Method
from decomposition.solver.solver import Solver

_log = logging.getLogger(__name__)
_Kind = TypeVar("_Kind", bound=type[Method])
METHODS: dict[str, MakeMethod] = {
    "auto": auto,
    "extensive": ExtensiveMethod,
    "benders": benders,
    "hedging": HedgingMethod,
    "interior": interior,
}


def register_method(kind: _Kind) -> _Kind:
    """Offer a subclass of `Method` under its `name` wherever a method is named. Use it as a class decorator.

    Args:
        kind: The class.

    Returns:
        The same class.
    """
    METHODS[kind.name] = kind
    return kind


def method_named(method: str, solver_name: str = "highs") -> MakeMethod:
    """What makes the method of a name. A MILP solver other than HiGHS takes only the extensive form."""
    if method not in METHODS:
        raise ProblemError(f"There is no method '{method}'; choose from {', '.join(METHODS)}.")
    if solver_name == "highs":
        return METHODS[method]
    if method not in ("auto", "extensive"):
        raise ProblemError(f"Only the extensive form can use the solver '{solver_name}'.")
    return partial(ExtensiveMethod, solver_name=solver_name)


def _keeping_curves(problem: TwoStageProblem, make_method: MakeMethod) -> MakeMethod:
    """If a problem has curves, a method solves only its linear problems."""
    return partial(CurveMethod, make_linear=make_method) if problem.curves else make_method


def make_solver(
    problem: TwoStageProblem,
    method: str = "auto",
    on_progress: Callable[[Progress], None] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    name: str = "highs",
) -> Solver:
    """Make a solver for a two-stage problem, by the name of its method.

    Use the solver in a `with` block, or call its `close`, so that its workers end.

    Args:
        problem: The problem to solve, as from `from_linopy` or `read_smps`.
        method: `extensive` (the deterministic equivalent as one MILP), `benders` (Benders decomposition), `hedging`
            (progressive hedging), `interior` (a block-structured interior-point method, for linear problems) or
            `auto`. `auto` takes the extensive form for problems that are small or have many continuous first-stage
            variables. It decomposes the others, and falls back to the extensive form if the optimality gap stalls.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores to use; by default all, or those of an enclosing `Workers`.
        scheduler: A Dask client, or the address of a Dask scheduler, in place of local workers.
        name: The MILP solver: `highs`, or for the extensive form any installed one that linopy knows, such as `scip`.

    Returns:
        A solver, whose attribute `method` says which method it uses.

    Raises:
        ProblemError: If the method is unknown or does not take the problem, or the named solver is not installed or
            does not suit the method.
    """
    make_method = _keeping_curves(problem, method_named(method, name))
    solver = Solver(problem, make_method, on_progress, workers=workers, scheduler=scheduler)
    _log.info(
        "Method %s (asked for: %s) on %d scenarios, %d first-stage variables and %d coefficients.",
        *(solver.method, method, problem.scenario_count, problem.first_count, entry_count(problem)),
    )
    return solver


class Extensive(Solver):
    """A solver for the extensive form (deterministic equivalent): all scenarios as one MILP.

    It is best for few scenarios, and is the only method that closes every optimality gap if it is given the time. The
    arguments are those of `make_solver`.
    """

    def __init__(
        self, problem: TwoStageProblem, on_progress: Callable[[Progress], None] | None = None, *, name: str = "highs"
    ) -> None:
        super().__init__(problem, _keeping_curves(problem, method_named("extensive", name)), on_progress)


class Benders(Solver):
    """A solver for Benders decomposition (the L-shaped method), which is best for many scenarios.

    It proves any optimality gap if the recourse is continuous or the first stage is all integer, and may otherwise end
    as `stalled`, with a valid but wider gap. The other arguments are those of `make_solver`.

    Args:
        groups: How many clusters of scenarios get cuts of their own. One gives the single-cut method, and one for each
            scenario the multi-cut method. The default is 16, or more for very many scenarios or workers.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        groups: int | None = None,
    ) -> None:
        make_method = _keeping_curves(problem, partial(BendersMethod, groups=groups))
        super().__init__(problem, make_method, on_progress, workers=workers, scheduler=scheduler)


class Hedging(Solver):
    """A solver for progressive hedging, which is best for an integer recourse below a mixed-integer first stage.

    Where a duality gap remains, it ends as `stalled`. The other arguments are those of `make_solver`.

    Args:
        groups: How many bundles to split the scenarios into. By default a bundle has up to 10 scenarios, and fewer if
            they are large.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        on_progress: Callable[[Progress], None] | None = None,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        groups: int | None = None,
    ) -> None:
        make_method = _keeping_curves(problem, partial(HedgingMethod, groups=groups))
        super().__init__(problem, make_method, on_progress, workers=workers, scheduler=scheduler)
