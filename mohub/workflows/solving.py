"""A formulation solved for its study's question, on the study's workers and with a record of any trouble on the way."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pyarrow

from decomposition import Answer, Clock, ProblemError, Solver, Workers
from mohub.errors import Fault, NoPlanError
from mohub.formulation.assembly import tie_breaks
from mohub.formulation.formulation import Formulation
from mohub.pareto import Compromise, Front, Point, Search, trace
from mohub.pareto.compromise import solve_compromise
from mohub.pareto.payoff import NoFront
from mohub.progress import Tracker
from mohub.study.study import Study

_log = logging.getLogger(__name__)

_ROUNDS = 3
_MOST_INCIDENTS = 10


@dataclass(frozen=True)
class Solved:
    """`points` are the front's and then the compromise, unless that is one of them."""

    status: str
    method: str
    points: list[Point]
    chosen: int
    chosen_gap: float
    front: Front | None = None
    compromise: Compromise | None = None
    notes: list[str] = field(default_factory=list)


@contextmanager
def workers_for(study: Study, is_stored: bool = False, is_local: bool = False) -> Iterator[Workers]:
    """Open the workers that a study asks for. Everything within the block uses them.

    A stored study does without a cluster that is gone, and work that `is_local` does not connect to one.
    """
    keys = study.solver
    try:
        workers = Workers(keys.workers, None if is_local else keys.scheduler, optional=is_stored)
    except ProblemError as error:
        raise study.origin.error(Fault(f"solver cannot go on. {error}", ("solver",))) from None
    arrow_threads = pyarrow.cpu_count()
    pyarrow.set_cpu_count(min(keys.workers or arrow_threads, arrow_threads))
    try:
        with workers:
            yield workers
    finally:
        pyarrow.set_cpu_count(arrow_threads)


def solve(formulation: Formulation, solver: Solver, clock: Clock, tracker: Tracker | None = None) -> Solved | Answer:
    """The plans, or the answer that says why there is none. Solves that ran out of their share get the time left."""
    solved = _round(formulation, solver, clock, tracker)
    for _ in range(_ROUNDS - 1):
        if solved.status != "time_limit" or clock.remaining < 0.1 * clock.elapsed:
            break
        again = _round(formulation, solver, clock, tracker)
        if isinstance(solved, Answer) or (isinstance(again, Solved) and len(again.points) >= len(solved.points) - 1):
            solved = again
    return solved


def _round(formulation: Formulation, solver: Solver, clock: Clock, tracker: Tracker | None) -> Solved | Answer:
    study = formulation.inputs.study
    ties = [objective.name for objective in tie_breaks(formulation.inputs)]
    keys = study.solver
    search = Search(solver, list(study.objectives), study.limits, keys.gap, keys.absolute_gap, clock, ties)
    search.on_question = tracker.begin if tracker else None
    if len(study.objectives) == 1:
        point = search.minimise(study.objectives[0])
        if isinstance(point, Answer):
            return point
        status = "interrupted" if search.status == "interrupted" else point.status
        return Solved(status, solver.method, [point], 0, point.gap)
    try:
        front = trace(search, study.front)
    except NoFront as failure:
        return failure.answer
    chosen, compromise = solve_compromise(search, front, study.compromise)
    reached = search.vector(chosen.values)
    beaten = [point for point in front.points if (reached <= search.vector(point.values)).all()]
    if beaten and beaten[0].plan is not chosen.plan:
        # Within its gap, a front point can lose to the compromise, which then takes its place.
        kept = [replace(point, plan=chosen.plan) if point is beaten[0] else point for point in front.points]
        front = replace(front, points=[point for point in kept if not any(point is other for other in beaten)])
    position = next((n for n, point in enumerate(front.points) if point.plan is chosen.plan), len(front.points))
    points = [*front.points, chosen][: max(len(front.points), position + 1)]
    front = replace(front, band=search.band(points))
    notes = [*front.notes, *filter(None, [compromise.note])]
    return Solved(search.status, solver.method, points, position, chosen.gap, front, compromise, notes)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.messages and len(self.messages) < _MOST_INCIDENTS:
            self.messages.append(message)


@contextmanager
def incidents() -> Iterator[list[str]]:
    """The warnings that are logged meanwhile, as on numerical trouble, a lost cluster or a checkpoint without room.

    A run that ends without a plan gives them in its message.
    """
    collector, loggers = _Collector(), [logging.getLogger(name) for name in ("decomposition", "mohub")]
    for logger in loggers:
        logger.addHandler(collector)
    try:
        yield collector.messages
    except NoPlanError as error:
        raise NoPlanError(" ".join([str(error), *(m for m in collector.messages if m not in str(error))])) from None
    finally:
        for logger in loggers:
            logger.removeHandler(collector)
