"""Relax-and-fix: a bound and a plan before the branch and bound starts.

Most of a hub's binaries are the modes of stores and vehicles. They hardly move the bound, but identical devices make
the search long. So they are relaxed while the other integers are settled, and then made integer one device at a time.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from decomposition.backends.program import NO_HEURISTICS_OPTIONS, SMALL_MIP_OPTIONS, Program, ProgramResult, Report
from decomposition.clock import Clock
from decomposition.problem.arrays import Array
from decomposition.problem.extensive_form import ExtensiveForm
from decomposition.problem.goal import Goal, Tolerance

# With fewer free mode binaries than this, the plain branch and bound is faster than the extra solves.
FIX_FEWEST_MODES = 100

_log = logging.getLogger(__name__)


def solve_with_relax_and_fix(
    program: Program,
    goal: Goal,
    clock: Clock,
    start: Array | None = None,
    bound: float = -np.inf,
    watch: Report = lambda _bound, _best: None,
) -> ProgramResult:
    """As `Program.solve`, starting from the plan and the bound of relax-and-fix where those are better."""
    found = _relax_and_fix(program.form, goal, clock, watch)
    if found.point is not None and (start is None or found.value < goal.value(program.form.values(start))):
        start = found.point
    return program.solve(goal, clock, start=start, bound=max(bound, found.bound), watch=watch)


def _relax_and_fix(form: ExtensiveForm, goal: Goal, clock: Clock, watch: Report) -> ProgramResult:
    """A bound on the full problem, and a point unless the integers fixed first make some device's modes infeasible."""
    problem = form.problem
    kinds = [[np.unique(form.places[:, device]) for device in kind] for kind in problem.modes]
    free = form.lower < form.upper
    if sum(free[device].sum() for kind in kinds for device in kind) < FIX_FEWEST_MODES:
        return ProgramResult("stalled")
    # The last digits of the gap are the job of the branch and bound.
    rough = replace(goal, tolerance=Tolerance(max(goal.tolerance.relative, 5e-4), goal.tolerance.absolute))
    later = _relaxable(form, kinds, goal, rough.tolerance, clock.part(0.2))
    if not later:
        return ProgramResult("stalled")

    _log.debug("Relax-and-fix: the mode binaries of %d devices are relaxed, and fixed last.", len(later))
    integer = form.integer.copy()
    integer[np.concatenate([form.places[:, problem.implied].ravel(), *later])] = False
    relaxed = Program(replace(form, integer=integer), **SMALL_MIP_OPTIONS)
    first = relaxed.solve(rough.with_share_of_gap(0.6), clock.part(0.7), watch=lambda bound, _: watch(bound, np.inf))
    point = first.point
    lower = form.lower.copy()
    upper = form.upper.copy()
    nodes = 50  # More find better plans, but delay the branch and bound.
    grace = clock.with_grace()
    for device in later:
        if point is None:
            break
        lower[integer] = upper[integer] = np.round(point[integer])
        integer[device] = True
        fixed = replace(form, lower=lower, upper=upper, integer=integer)
        program = Program(fixed, mip_max_nodes=nodes, **SMALL_MIP_OPTIONS)
        point = program.solve(rough.with_share_of_gap(0.05), grace).point
    if point is None:
        return ProgramResult("stalled", first.bound)
    # Where the devices do cost something, cuts near the root show it. With a good plan in hand, that is often enough.
    root = Program(replace(form, integer=integer), mip_max_nodes=nodes, **NO_HEURISTICS_OPTIONS)
    return root.solve(goal, clock, start=point, bound=first.bound)


def _relaxable(form: ExtensiveForm, kinds: list[list[Array]], goal: Goal, gap: Tolerance, clock: Clock) -> list[Array]:
    """The devices whose modes barely raise the root's bound. The first of each identical set is tested for all."""

    def root_bound(columns: Array) -> float:
        integer = np.isin(np.arange(form.width), columns)
        root = Program(replace(form, integer=integer), mip_max_nodes=1, **NO_HEURISTICS_OPTIONS)
        return root.bound(goal, clock)

    relaxed = root_bound(np.empty(0))
    if not np.isfinite(relaxed):
        return []
    little = 0.3 * max(gap.relative * abs(relaxed), gap.absolute)  # More relaxes more devices, for a weaker bound.
    return [device for kind in kinds if root_bound(kind[0]) - relaxed <= little for device in kind]
