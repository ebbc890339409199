"""Relax-and-fix: a bound and a plan before the branch and bound starts.

Most of a hub's binaries are the modes of stores and vehicles. They hardly move the bound, but identical devices make
the search long. So they are relaxed while the other integers are settled, and then made integer one device at a time.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from decomposition import tuning
from decomposition.backends.program import Program, ProgramResult
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.question import Question, Tolerance

_log = logging.getLogger(__name__)


def solve_with_relax_and_fix(
    program: Program,
    question: Question,
    clock: Clock,
    start: Array | None = None,
    bound: float = -np.inf,
    watch: Callable[[float, float], None] = lambda _bound, _best: None,
) -> ProgramResult:
    """As `Program.solve`, starting from the plan and the bound of relax-and-fix where those are better."""
    form, found = program.form, _relax_and_fix(program.form, question, clock, watch)
    if found.point is not None and (start is None or found.value < question.value(form.values(start))):
        start = found.point
    return program.solve(question, clock, start=start, bound=max(bound, found.bound), watch=watch)


def _relax_and_fix(
    form: ExtensiveForm, question: Question, clock: Clock, watch: Callable[[float, float], None]
) -> ProgramResult:
    """A bound on the full problem, and a point unless the integers fixed first make some device's modes infeasible."""
    problem = form.problem
    kinds = [[np.unique(form.places[:, device]) for device in kind] for kind in problem.modes]
    free = form.lower < form.upper
    if sum(free[device].sum() for kind in kinds for device in kind) < tuning.FIX_FEWEST_MODES:
        return ProgramResult("stalled")
    gap = max(question.tolerance.relative, tuning.FIX_LEAST_GAP)
    later = _relaxable(form, kinds, question, gap, clock.part(tuning.FIX_SCREENING_TIME))
    if not later:
        return ProgramResult("stalled")

    _log.debug("Relax-and-fix: the mode binaries of %d devices are relaxed, and fixed last.", len(later))

    def within(share: float) -> Question:
        return replace(question, tolerance=Tolerance(share * gap, share * question.tolerance.absolute))

    integer = form.integer.copy()
    integer[np.concatenate([form.places[:, problem.implied].ravel(), *later])] = False
    first = Program(replace(form, integer=integer), **tuning.SMALL_MIP_OPTIONS).solve(
        within(tuning.FIX_RELAXED_TOLERANCE),
        clock.part(tuning.FIX_RELAXED_TIME),
        watch=lambda bound, _relaxed: watch(bound, np.inf),
    )
    point, lower, upper = first.point, form.lower.copy(), form.upper.copy()
    grace = clock.with_grace()
    for device in later:
        if point is None:
            break
        lower[integer] = upper[integer] = np.round(point[integer])
        integer[device] = True
        fixed = replace(form, lower=lower, upper=upper, integer=integer)
        program = Program(fixed, mip_max_nodes=tuning.FIX_NODES, **tuning.SMALL_MIP_OPTIONS)
        point = program.solve(within(tuning.FIX_DEVICE_TOLERANCE), grace).point
    if point is None:
        return ProgramResult("stalled", first.bound)
    # Where the devices do cost something, cuts near the root show it. With a good plan in hand, that is often enough.
    root = Program(replace(form, integer=integer), mip_max_nodes=tuning.FIX_NODES, **tuning.NO_HEURISTICS_OPTIONS)
    return root.solve(question, clock, start=point, bound=first.bound)


def _relaxable(
    form: ExtensiveForm, kinds: list[list[Array]], question: Question, gap: float, clock: Clock
) -> list[Array]:
    """The devices whose modes barely raise the root's bound. The first of each identical set is tested for all."""

    def root_bound(columns: Array) -> float:
        integer = np.isin(np.arange(form.width), columns)
        root = Program(replace(form, integer=integer), mip_max_nodes=1, **tuning.NO_HEURISTICS_OPTIONS)
        return root.bound(question, clock)

    relaxed = root_bound(np.empty(0))
    if not np.isfinite(relaxed):
        return []
    little = tuning.FIX_HARMLESS_TOLERANCE * max(gap * abs(relaxed), question.tolerance.absolute)
    return [device for kind in kinds if root_bound(kind[0]) - relaxed <= little for device in kind]
