"""Benders decomposition for cases: few, large subproblems, none of which can stand for another.

A solve makes cuts from their LP relaxations, and an integer-feasible solution where those converge.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.benders.master import CUT_TOLERANCE, FIRST_RADIUS, Box, MasterSolution
from decomposition.benders.relaxation import IDLE_ROUNDS, PROGRESS_RATIO, ROUGH_GAP
from decomposition.cases.passes import CasePasses, Visit
from decomposition.clock import OutOfTime
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.solver.method import Incumbent, Method, Task
from decomposition.workers.workers import Workers

# The share of the gap to which the relaxation is first solved. While the gap stays open, it falls to a third each time.
FIRST_SHARE = 0.2
# The passes of a solve that only breaks ties.
TIE_BREAK_PASSES = 6


class CaseSearch:
    """The master proposes the first stage's integers and proves the bound. With those fixed, cuts find the rest.

    A limit becomes a budget for each case, so one pass of the integer cases gives a plan that keeps it. The relaxation
    therefore aims inside the limits, by a *margin* for what the integers will add.
    """

    def __init__(self, cases: CasePasses, task: Task) -> None:
        self._cases = cases
        self._task = task
        self._goal = task.goal
        self._clock = task.clock
        self._incumbent = task.incumbent
        self._bounds = cases.problem.first_bounds
        self._integer = cases.problem.integer[: cases.problem.first_count]
        self._near = 0.0 if task.incumbent.solution is None else task.incumbent.value  # About the optimal value.
        self._margins = cases.losses * np.abs(np.where(np.isfinite(task.goal.limits), task.goal.limits, 0))
        self._reserve = np.zeros(len(cases.losses))  # The part of the limits that is in no case's budget.
        self._totals: Array | None = None  # Of the last plan that it has found.
        self._share = FIRST_SHARE
        self._last_pass = np.inf
        self._narrowest = np.inf  # The least gap between a relaxed visit and the bound.
        self._searched: set[bytes] = set()  # The boxes that the master has proposed.

    @property
    def _tolerance(self) -> float:
        return self._incumbent.tolerance(min(self._incumbent.value, self._near))

    @property
    def _only_improves(self) -> bool:
        """Whether this is a tie-break from a plan with cuts near it, which needs no proof."""
        return bool(np.isfinite(self._last_pass))

    def run(self) -> None:
        """Solve the relaxation ever more closely, and make a plan from its optimum each time that one is reached."""
        incumbent = self._incumbent
        has_integers = bool((self._integer & np.less(*self._bounds)).any())
        self._begin(has_integers)
        best: Visit | None = None
        tried: Visit | None = None
        while not incumbent.is_closed and self._share > 0.01:
            passes_before = self._cases.passes
            boxes_before = len(self._searched)
            best = self._improved(best, has_integers)
            reached = self._value(best)
            # Passes alone are no progress: where rounding blunts the cuts, the same box comes back with the same gap.
            has_progressed = self._narrows(reached - incumbent.bound) or len(self._searched) > boxes_before
            is_stuck = (
                not has_progressed or self._cases.passes == passes_before or self._cases.passes >= self._last_pass
            )
            if not (self._is_near(reached) or is_stuck):
                continue
            if best is not None and best is not tried and self._is_worth_a_plan(best):
                tried = best
                self._spare_the_lead(reached)
                if not incumbent.is_closed:
                    self._make_plan(best)
            # If the integers of the cases alone cost more than the gap, no closer relaxation will prove the plan.
            is_hopeless = self._tolerance < incumbent.value - reached < np.inf and self._share < FIRST_SHARE
            if is_hopeless or (self._goal.soft_limits and incumbent.solution is not None):
                return
            self._share /= 3

    def _begin(self, has_integers: bool) -> None:
        """Make the first cuts: at a plan that has come from elsewhere, and at the root of the first stage."""
        cases = self._cases
        start = self._incumbent.solution
        passes_before = cases.passes
        cases.open(self._goal, self._clock)
        if start is not None and not cases.has_planned(start[0, : len(self._integer)]):
            cases.visit(self._goal, start[0, : len(self._integer)], cases.values_of(start), self._clock)
        elif start is not None and self._goal.soft_limits:
            self._last_pass = passes_before + TIE_BREAK_PASSES
        if has_integers and not self._only_improves:
            self._converged(self._goal, self._bounds, 0.5, np.inf, rough=True)

    def _improved(self, best: Visit | None, has_integers: bool) -> Visit | None:
        """The better of a visit and the relaxation's optimum for the integers that the master proposes."""
        box = self._proposed_box() if has_integers else self._bounds
        if box is None or self._incumbent.is_closed or self._is_near(self._value(best)):
            return best
        self._searched.add(np.array(box).tobytes())
        share = self._share / 2 if has_integers else self._share
        found = self._converged(self._aim(), box, share, self._value(best))
        self._prove(self._proposal(self._goal, self._bounds).bound)
        return found if self._value(found) < self._value(best) else best

    def _narrows(self, gap: float) -> bool:
        """Note a round's gap, and say whether it is clearly the narrowest so far."""
        is_narrower = gap < PROGRESS_RATIO * self._narrowest
        self._narrowest = min(self._narrowest, gap)
        return is_narrower

    def _value(self, visit: Visit | None) -> float:
        return np.inf if visit is None else self._goal.value(visit.totals)

    def _is_near(self, value: float) -> bool:
        """Whether a relaxed visit is as near to the bound as it can be, given what its margins cost."""
        allowed = self._share * self._tolerance + float(self._incumbent.multipliers @ self._margins)
        return value - self._incumbent.bound <= allowed

    def _is_worth_a_plan(self, visit: Visit) -> bool:
        """A tie-break solves the integer cases only if that promises a fifth of the gap."""
        expected = self._value(visit) + float(self._goal.weights * self._cases.losses @ np.abs(visit.totals))
        is_promising = expected < self._incumbent.value - self._tolerance / 5
        return not self._incumbent.is_closed and (is_promising or not self._only_improves)

    def _prove(self, bound: float) -> None:
        self._incumbent.prove(bound)
        self._task.show()

    def _proposal(self, goal: Goal, box: Box) -> MasterSolution:
        """The master's LP. While that is unbounded, it is held near the last visit and proves nothing."""
        master = self._cases.master
        slack = CUT_TOLERANCE * self._tolerance
        found = master.solve(goal, box, slack, clock=self._clock)
        if found.point is not None or found.bound == np.inf:
            self._incumbent.price(found.multipliers)
            return found
        centre = self._cases.made[-1].first if self._cases.made else np.clip(0, *box)
        radius = FIRST_RADIUS + 5 * np.abs(centre)
        lower = np.where(np.isfinite(box[0]), box[0], centre - radius)
        upper = np.where(np.isfinite(box[1]), box[1], centre + radius)
        found = master.solve(goal, (lower, upper), slack, clock=self._clock)
        if found.point is None:
            raise NumericalFailure("HiGHS could not solve the master problem")
        return replace(found, bound=-np.inf)

    def _proposed_box(self) -> Box | None:
        """The box in which the integers are those of the master's best first stage."""
        gap = 0.3 * self._share * self._tolerance
        found = self._cases.master.solve_integer(self._goal, gap, self._incumbent.cutoff(), self._clock)
        self._prove(found.bound)
        if self._clock.expired:
            raise OutOfTime
        return None if found.point is None else self._with_integers_of(found.point)

    def _with_integers_of(self, first: Array) -> Box:
        return np.where(self._integer, first, self._bounds[0]), np.where(self._integer, first, self._bounds[1])

    def _aim(self) -> Goal:
        """The goal with its limits drawn in: by the margins, and by a little more that is nearly free."""
        limits = self._goal.limits
        multipliers = self._incumbent.multipliers
        affordable = 0.1 * self._share * self._tolerance / multipliers.clip(1e-300)
        little = np.where(multipliers > 0, np.minimum(affordable, ROUGH_GAP * np.abs(limits)), 0)
        return replace(self._goal, limits=limits - self._margins - little)

    def _merits(self, visits: Sequence[Visit]) -> Array:
        """Each visit's value, with the penalties on its deviations and on the limits that it misses."""
        of_columns, of_budgets = self._cases.penalties(self._goal)
        totals = np.array([visit.totals for visit in visits])
        deviations = np.array([visit.deviations for visit in visits])
        missed = (totals - self._goal.limits + self._margins).clip(0)
        return totals @ self._goal.weights + self._goal.constant + deviations @ of_columns + missed @ of_budgets

    def _best(self, visits: Sequence[Visit]) -> Visit | None:
        return visits[int(self._merits(visits).argmin())] if visits else None

    def _is_feasible(self, visit: Visit) -> bool:
        return self._goal.admits(visit.totals, loosely=True) and not self._cases.has_deviated(visit).any()

    def _converged(self, aim: Goal, box: Box, share: float, cutoff: float, rough: bool = False) -> Visit | None:
        """A feasible visit within a share of the tolerance of the best in a box, unless that is beyond the `cutoff`.

        A `rough` one, which is only for the cuts, may be infeasible.
        """
        cases = self._cases
        inside = [own for own in cases.made if ((own.first >= box[0] - 1e-9) & (own.first <= box[1] + 1e-9)).all()]
        idle = 0
        narrowest = np.inf
        while idle <= IDLE_ROUNDS:
            outer = self._proposal(aim, box)
            if outer.bound == np.inf and not np.array_equal(aim.limits, self._goal.limits):
                aim = self._goal
                self._margins = 0 * self._margins
                continue
            if box is self._bounds:
                self._prove(self._at_true_limits(outer, aim))
            if self._incumbent.is_closed or outer.bound >= cutoff:
                return None
            centre = self._best(inside)
            gap = np.inf if centre is None else self._merits([centre])[0] - outer.bound
            is_spent = cases.passes >= self._last_pass
            step = 1.0 if idle > 2 else 0.5
            if centre is not None:
                self._near = self._value(centre)
            if centre is not None and (gap <= share * self._tolerance or idle == IDLE_ROUNDS or is_spent):
                if rough or self._is_feasible(centre):
                    return centre
                if repaired := self._repaired(centre, box, outer):
                    inside.append(repaired)
                    is_near = self._merits([repaired])[0] - outer.bound <= 1.5 * share * self._tolerance
                    if is_near and self._is_feasible(repaired):
                        return repaired
                if is_spent or not cases.raise_penalties(centre, self._goal):
                    break
                idle = 0
                narrowest = np.inf
                step = 1.0
            elif is_spent:
                break
            first, budgets = self._in_out(centre, outer, step)
            if visit := cases.visit(aim, first.clip(*box), budgets, self._clock, refine=idle > 0):
                inside.append(visit)
            idle = 0 if gap < PROGRESS_RATIO * narrowest else idle + 1
            narrowest = min(narrowest, gap)
        return self._best([visit for visit in inside if self._is_feasible(visit)])

    def _at_true_limits(self, outer: MasterSolution, aim: Goal) -> float:
        """The bound for the goal that follows from one under tighter limits, by their multipliers."""
        if outer.multipliers is None:
            return outer.bound
        limited = aim.limited
        return outer.bound - float(outer.multipliers[limited] @ (self._goal.limits[limited] - aim.limits[limited]))

    def _in_out(self, centre: Visit | None, outer: MasterSolution, step: float) -> tuple[Array, Array]:
        """A first stage and budgets, part of the way from the best visit to the master's (Ben-Ameur and Neto, 2007)."""
        assert outer.point is not None and outer.values is not None
        if centre is None or (centre.totals > self._goal.limits + ROUGH_GAP * np.abs(centre.totals)).any():
            return outer.point, outer.values
        return centre.first + step * (outer.point - centre.first), centre.values + step * (outer.values - centre.values)

    def _repaired(self, visit: Visit, box: Box, outer: MasterSolution) -> Visit | None:
        """A visit with the capacity that the cases have deviated to, and budgets that keep the limits."""
        first = self._cases.nearest(visit.wanted, box, self._clock)
        if first is None or outer.values is None:
            return None
        budgets = visit.values if self._goal.admits(visit.totals) else outer.values
        return self._cases.visit(self._goal, first, budgets, self._clock)

    def _spare_the_lead(self, reached: float) -> None:
        """Where the first objective has no weight, seek the plan that is best in it within 60% of the gap.

        Otherwise the plan would build all that it may, and a tie-break would have no room to undo that.
        """
        goal = self._goal
        weighted = np.flatnonzero(goal.weights)
        allowed = self._incumbent.bound + 0.6 * self._tolerance
        has_room = allowed > reached and goal.tolerance.relative > ROUGH_GAP / 2
        if goal.weights[0] or len(weighted) > 1 or goal.soft_limits or not has_room:
            return
        limits = goal.limits.copy()
        limits[weighted] = np.minimum(limits[weighted], (allowed - goal.constant) / goal.weights[weighted])
        lead = Incumbent(Goal(np.eye(len(limits))[0], limits, replace(goal.tolerance, absolute=0), soft_limits=True))
        search = CaseSearch(self._cases, Task(lead, self._clock))
        search.run()
        if search._totals is not None:
            self._incumbent.offer(lead.solution, goal.value(search._totals))

    def _tidied(self, visit: Visit, box: Box) -> Visit:
        """Set to zero the values under 3% of their range that in-out steps leave, if that is nearly free."""
        for _ in range(2):
            is_small = (visit.first > 0) & (visit.first < 0.03 * self._cases.ranges) & (box[0] == 0)
            proposed = self._proposal(self._aim(), box).point
            if proposed is None or not (unwanted := is_small & (proposed < visit.first / 2)).any():
                break
            box = box[0], np.where(unwanted | ((visit.first == 0) & (box[0] == 0)), 0, box[1])
            most = self._value(visit) + 0.05 * self._tolerance
            first = self._cases.nearest(visit.first.clip(*box), box, self._clock)
            if first is not None:
                self._cases.visit(self._goal, first, visit.values, self._clock)
            found = self._converged(self._aim(), box, self._share / 2, most)
            if found is None or self._value(found) > most:
                break
            visit = found
        return visit

    def _make_plan(self, visit: Visit) -> None:
        """Solve the integer cases at a visit. If that misses a limit or deviates, try again further inside."""
        box = self._with_integers_of(visit.first)
        visit = self._tidied(visit, box)
        first: Array | None = visit.first
        attempts = 1 if self._only_improves else 4
        for attempt in range(1, attempts + 1):
            found = None if first is None else self._integer_cases(first, visit)
            if found is None:
                return
            if found.solution is None:
                first = self._cases.nearest(found.wanted, box, self._clock)
            elif self._goal.admits(found.totals, loosely=True):
                self._offer(found, visit)
                return
            elif attempt < attempts:
                more = 2 * attempt * (found.totals - self._goal.limits).clip(0)
                self._margins = self._margins + more
                self._reserve = self._reserve + more
                visit = self._converged(self._aim(), box, self._share, np.inf) or visit
                first = visit.first

    def _integer_cases(self, first: Array, relaxed: Visit) -> Visit | None:
        """A pass with the cases' integers, whose budgets share out what the relaxation leaves of each limit.

        Most cases use all of theirs, so a reserve is held back for those whose integers have made them overrun.
        """
        goal = self._goal
        problem = self._cases.problem
        left = np.where(np.isfinite(goal.limits), goal.limits - relaxed.totals - self._reserve, 0)
        left -= problem.first_costs @ (first - relaxed.first) + 1e-9 * np.abs(relaxed.totals) * (left > 0)
        sizes = np.abs(relaxed.values) + 1e-9
        budgets = relaxed.values + sizes * left / (problem.probabilities @ sizes)
        tolerance = 2 * self._share * self._tolerance
        if goal.soft_limits:
            worth = float(self._incumbent.multipliers @ np.abs(relaxed.totals))
            tolerance = max(tolerance, goal.tolerance.relative * worth)
        return self._cases.plan(goal, first, budgets, tolerance, self._clock)

    def _offer(self, found: Visit, relaxed: Visit) -> None:
        lead = int(np.argmax(self._goal.weights * np.abs(found.totals)))
        loss = max(found.totals[lead] - relaxed.totals[lead], 0)
        self._cases.losses[lead] = loss / max(abs(relaxed.totals[lead]), 1e-9)
        if self._incumbent.offer(found.solution, self._value(found)):
            self._totals = found.totals
            self._task.show()


def is_made_of_cases(problem: TwoStageProblem) -> bool:
    """Whether no scenario can stand for another."""
    return problem.families is not None and len(np.unique(problem.families)) == problem.scenario_count


class CaseMethod(Method):
    """Multi-cut Benders decomposition with elastic subproblems."""

    name = "benders"
    state_name = "cases"

    def __init__(self, problem: TwoStageProblem, workers: Workers) -> None:
        super().__init__(problem, workers)
        self._cases = CasePasses(problem, workers)

    def solve(self, task: Task) -> None:
        # A case that HiGHS cannot solve leaves the gap open, which costs less than repeating a pathway in other units.
        with suppress(NumericalFailure):
            CaseSearch(self._cases, task).run()

    @property
    def passes(self) -> int:
        return self._cases.passes

    def state(self) -> dict[str, Array]:
        return self._cases.master.pool.state()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._cases.master.pool.restore(state)

    def close(self) -> None:
        self._cases.residents.close()
