"""Relax-and-fix: a bound and a plan before the branch and bound starts.

Most of a hub's binaries are the modes of stores and vehicles. They hardly move the bound, but identical devices make
the search long. So they are relaxed while the other integers are settled, and then made integer one device at a time.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from decomposition.backends.program import NO_HEURISTICS_OPTIONS, SMALL_MIP_OPTIONS, Program, ProgramResult
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance

# With fewer free mode binaries than this, the plain branch and bound is faster than the extra solves.
FIX_FEWEST_MODES = 100
# It aims at no smaller relative gap than this, as the last digits are the job of the branch and bound.
FIX_LEAST_GAP = 5e-4
# A device's modes are relaxed if they raise the root's bound by at most this. More relaxes more, for a weaker bound.
FIX_HARMLESS_TOLERANCE = 0.3
# The time to find those devices, and then to solve with their modes relaxed.
FIX_SCREENING_TIME = 0.2
FIX_RELAXED_TIME = 0.7
# The gap of that solve, and of each later one that makes a device's modes integer.
FIX_RELAXED_TOLERANCE = 0.6
FIX_DEVICE_TOLERANCE = 0.05
# Nodes for each device, and for the closing bound. More find better plans, but delay the branch and bound.
FIX_NODES = 50

_log = logging.getLogger(__name__)


def solve_with_relax_and_fix(
    program: Program,
    goal: Goal,
    clock: Clock,
    start: Array | None = None,
    bound: float = -np.inf,
    watch: Callable[[float, float], None] = lambda _bound, _best: None,
) -> ProgramResult:
    """As `Program.solve`, starting from the plan and the bound of relax-and-fix where those are better."""
    form, found = program.form, _relax_and_fix(program.form, goal, clock, watch)
    if found.point is not None and (start is None or found.value < goal.value(form.values(start))):
        start = found.point
    return program.solve(goal, clock, start=start, bound=max(bound, found.bound), watch=watch)


def _relax_and_fix(
    form: ExtensiveForm, goal: Goal, clock: Clock, watch: Callable[[float, float], None]
) -> ProgramResult:
    """A bound on the full problem, and a point unless the integers fixed first make some device's modes infeasible."""
    problem = form.problem
    kinds = [[np.unique(form.places[:, device]) for device in kind] for kind in problem.modes]
    free = form.lower < form.upper
    if sum(free[device].sum() for kind in kinds for device in kind) < FIX_FEWEST_MODES:
        return ProgramResult("stalled")
    gap = max(goal.tolerance.relative, FIX_LEAST_GAP)
    later = _relaxable(form, kinds, goal, gap, clock.part(FIX_SCREENING_TIME))
    if not later:
        return ProgramResult("stalled")

    _log.debug("Relax-and-fix: the mode binaries of %d devices are relaxed, and fixed last.", len(later))

    def within(share: float) -> Goal:
        return replace(goal, tolerance=Tolerance(share * gap, share * goal.tolerance.absolute))

    integer = form.integer.copy()
    integer[np.concatenate([form.places[:, problem.implied].ravel(), *later])] = False
    first = Program(replace(form, integer=integer), **SMALL_MIP_OPTIONS).solve(
        within(FIX_RELAXED_TOLERANCE),
        clock.part(FIX_RELAXED_TIME),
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
        program = Program(fixed, mip_max_nodes=FIX_NODES, **SMALL_MIP_OPTIONS)
        point = program.solve(within(FIX_DEVICE_TOLERANCE), grace).point
    if point is None:
        return ProgramResult("stalled", first.bound)
    # Where the devices do cost something, cuts near the root show it. With a good plan in hand, that is often enough.
    root = Program(replace(form, integer=integer), mip_max_nodes=FIX_NODES, **NO_HEURISTICS_OPTIONS)
    return root.solve(goal, clock, start=point, bound=first.bound)


def _relaxable(form: ExtensiveForm, kinds: list[list[Array]], goal: Goal, gap: float, clock: Clock) -> list[Array]:
    """The devices whose modes barely raise the root's bound. The first of each identical set is tested for all."""

    def root_bound(columns: Array) -> float:
        integer = np.isin(np.arange(form.width), columns)
        root = Program(replace(form, integer=integer), mip_max_nodes=1, **NO_HEURISTICS_OPTIONS)
        return root.bound(goal, clock)

    relaxed = root_bound(np.empty(0))
    if not np.isfinite(relaxed):
        return []
    little = FIX_HARMLESS_TOLERANCE * max(gap * abs(relaxed), goal.tolerance.absolute)
    return [device for kind in kinds if root_bound(kind[0]) - relaxed <= little for device in kind]
