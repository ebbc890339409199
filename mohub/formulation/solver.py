"""The solver that a formulation's study asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from decomposition import ProblemError, Solver, make_solver
from mohub.formulation.formulation import Formulation
from mohub.progress import Tracker


@contextmanager
def solver_for(formulation: Formulation, tracker: Tracker | None = None) -> Iterator[Solver]:
    """It works on the workers of the run, and what it refuses is a fault of the study's `solver`."""
    keys = formulation.inputs.study.solver
    try:
        with tracker.outside_the_limit() if tracker else nullcontext():
            solver = make_solver(formulation.problem, keys.method, tracker.step if tracker else None, name=keys.name)
        with solver:
            yield solver
    except ProblemError as error:
        raise formulation.inputs.error(("solver",), f"cannot go on. {error}") from None
