"""One solve on cases: Benders cuts from their LP relaxations, and an integer-feasible solution where those converge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from decomposition import tuning
from decomposition.clock import OutOfTime
from decomposition.methods.cases.master import Box, Proposal
from decomposition.methods.cases.visits import CasePasses, Visit
from decomposition.methods.task import Task
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question
from decomposition.recourse.nearest import nearest_within


class CaseSearch:
    """`value`, `solution` and `bound` are always valid, so it can be stopped at any time.

    The master proposes the first stage's integers and proves the bound. With those fixed, cutting planes find the rest.
    A limit becomes a budget for each case, so one pass of the true cases gives a plan that keeps it.

    Args:
        visits: The cases and their cuts.
        task: The question.
        losses: For each objective, the share by which a true plan was last above its relaxation. It is updated.
    """

    def __init__(self, visits: CasePasses, task: Task, losses: Array) -> None:
        self._visits, self._task, self._losses = visits, task, losses
        self.problem, self.question, self._clock = visits.problem, task.question, task.clock
        self.value = np.inf if task.start is None else task.value_of(task.start)
        self.solution = None if task.start is None else task.start.solution
        self.bound, self.prices, self.totals = task.bound, np.zeros(len(losses)), np.zeros(len(losses))
        self._integer = self.problem.integer[: self.problem.first_count]
        self._near = 0.0 if task.start is None else self.value
        limits = np.where(np.isfinite(self.question.limits), self.question.limits, 0)
        self._margins, self._reserve = losses * np.abs(limits), np.zeros(len(losses))
        # A tie-break has a plan already, and needs no proof.
        self._only_improves = self.question.soft_limits and self.solution is not None
        self._last_pass = visits.passes + tuning.CASE_SOFT_PASSES if self._only_improves else np.inf

    @property
    def tolerance(self) -> float:
        return self.question.tolerance_near(self.prices).at(min(self.value, self._near))

    @property
    def is_closed(self) -> bool:
        return self.bound == np.inf or self.question.tolerance_near(self.prices).closed(self.value, self.bound)

    @property
    def _cutoff(self) -> float:
        return self.value - tuning.PRUNING_TOLERANCE * self.question.tolerance_near(self.prices).at(
            self.value if np.isfinite(self.value) else 0
        )

    def begin_at(self, first: Array, budgets: Array) -> None:
        """Make a plan from elsewhere the first centre. No cuts are near it yet, so this is no mere tie-break."""
        self._visits.open(self.question, self._clock)
        self._visits.visit(self.question, first, budgets, self._clock)
        self._only_improves, self._last_pass = False, np.inf

    def run(self) -> None:
        self._visits.open(self.question, self._clock)
        share, best, tried = tuning.CASE_FIRST_TOLERANCE, None, list[Visit]()
        has_integers = (self._integer & np.less(*self.problem.first_bounds)).any()
        if has_integers and not self._only_improves:
            self._converged(self.question, self.problem.first_bounds, tuning.CASE_ROOT_TOLERANCE, np.inf, rough=True)
        while not self.is_closed and share > tuning.CASE_LEAST_TOLERANCE:
            before, box = self._visits.passes, self._proposed(share) if has_integers else self.problem.first_bounds
            reached = np.inf if best is None else self.question.value(best.totals)
            if box is not None and not self.is_closed and reached - self.bound > self._allowed(share):
                found = self._converged(self._aim(share), box, share / (1 + has_integers), reached)
                best = found if found and self.question.value(found.totals) < reached else best
                reached = np.inf if best is None else self.question.value(best.totals)
                self._prove(self._proposal(self.question, self.problem.first_bounds).bound)
            is_stuck = self._visits.passes == before or self._visits.passes >= self._last_pass
            is_near = reached - self.bound <= self._allowed(share) or is_stuck
            is_new = best is not None and not any(best is other for other in tried)
            loss = float(self.question.weights * self._losses @ np.abs(best.totals)) if best else 0.0
            is_worthwhile = reached + loss < self.value - tuning.CASE_GAIN_TOLERANCE * self.tolerance
            if best and is_new and is_near and (is_worthwhile or not self._only_improves) and not self.is_closed:
                tried.append(best)
                self._spare_the_lead(reached)
                if not self.is_closed:
                    self._make_plan(best, share)
            if is_near:
                # If the true cases alone cost more than the gap, no closer relaxation will prove the plan.
                is_hopeless = self.tolerance < self.value - reached < np.inf and share < tuning.CASE_FIRST_TOLERANCE
                if is_hopeless or (self.question.soft_limits and self.solution is not None):
                    return
                share /= tuning.CASE_TIGHTENING

    def _allowed(self, share: float) -> float:
        """How far above the bound a relaxed visit may lie. It keeps limits that are drawn in, which has its price."""
        return share * self.tolerance + float(self.prices @ self._margins)

    def _prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._task.report(self.bound, self.value)

    def _proposal(self, question: Question, box: Box) -> Proposal:
        centre = self._visits.made[-1].first if self._visits.made else np.clip(0, *box)
        found = self._visits.master.relaxed(question, box, centre, tuning.CUT_TOLERANCE * self.tolerance, self._clock)
        if np.isfinite(found.bound):
            self.prices = found.prices
        return found

    def _proposed(self, share: float) -> Box | None:
        """The box in which the integers are those of the master's best first stage."""
        gap = tuning.CASE_MASTER_TOLERANCE * share * self.tolerance
        bound, first = self._visits.master.integral(self.question, gap, self._cutoff, self._clock)
        self._prove(bound)
        if self._clock.expired:
            raise OutOfTime
        low, high = self.problem.first_bounds
        return None if first is None else (np.where(self._integer, first, low), np.where(self._integer, first, high))

    def _aim(self, share: float) -> Question:
        """The question with its limits drawn in: by what the true cases will add, and a little more."""
        limits = self.question.limits
        worth = tuning.CASE_MARGIN_TOLERANCE * share * self.tolerance / self.prices.clip(1e-300)
        little = np.where(self.prices > 0, np.minimum(worth, tuning.ROUGH_GAP * np.abs(limits)), 0)
        return replace(self.question, limits=limits - self._margins - little)

    def _merit(self, visit: Visit) -> float:
        of_columns, of_budgets = self._visits.penalties(self.question)
        missed = (visit.totals - self.question.limits + self._margins).clip(0)
        return self.question.value(visit.totals) + float(of_columns @ visit.strays + of_budgets @ missed)

    def _is_feasible(self, visit: Visit) -> bool:
        return self.question.admits(visit.totals, loosely=True) and not self._visits.has_strayed(visit).any()

    def _converged(self, aim: Question, box: Box, share: float, cutoff: float, rough: bool = False) -> Visit | None:
        """A feasible visit within a share of the tolerance of the best in a box, unless that is beyond the `cutoff`.

        Each step goes from the best visit part of the way to the master's point (in-out, Ben-Ameur and Neto, 2007).
        A `rough` one, which is only for the cuts, may be infeasible.
        """
        visits, step, idle, narrowest = self._visits, tuning.CASE_STEP, 0, np.inf
        inside = [own for own in visits.made if ((own.first >= box[0] - 1e-9) & (own.first <= box[1] + 1e-9)).all()]
        is_root = box is self.problem.first_bounds
        while idle <= tuning.IDLE_ROUNDS:
            outer = self._proposal(aim, box)
            if outer.bound == np.inf and not np.array_equal(aim.limits, self.question.limits):
                aim, self._margins = self.question, 0 * self._margins
                continue
            if is_root:
                self._prove(
                    outer.bound
                    - outer.prices[aim.limited] @ (self.question.limits[aim.limited] - aim.limits[aim.limited])
                )
            if self.is_closed or outer.bound >= cutoff or outer.bound == np.inf:
                return None
            centre = min(inside, key=self._merit, default=None)
            gap = np.inf if centre is None else self._merit(centre) - outer.bound
            if centre is not None:
                self._near = self.question.value(centre.totals)
            is_spent = visits.passes >= self._last_pass
            if centre is not None and (gap <= share * self.tolerance or idle == tuning.IDLE_ROUNDS or is_spent):
                if rough or self._is_feasible(centre):
                    return centre
                repaired = self._repaired(centre, box, outer)
                inside += [repaired] if repaired else []
                near = (
                    repaired
                    and self._merit(repaired) - outer.bound <= tuning.CASE_REPAIR_SLACK * share * self.tolerance
                )
                if repaired and near and self._is_feasible(repaired):
                    return repaired
                if is_spent or not visits.raise_penalties(centre, self.question):
                    break
                idle, narrowest, step = 0, np.inf, 1.0
            elif is_spent:
                break
            first, budgets = outer.first, outer.values
            if (
                centre is not None
                and (centre.totals <= self.question.limits + tuning.ROUGH_GAP * np.abs(centre.totals)).all()
            ):
                first, budgets = (
                    old + step * (new - old) for old, new in ((centre.first, first), (centre.values, budgets))
                )
            visit = visits.visit(aim, first.clip(*box), budgets, self._clock, refine=idle > 0)
            inside += [visit] if visit else []
            idle = 0 if gap < tuning.PROGRESS_RATIO * narrowest else idle + 1
            narrowest = min(narrowest, gap)
            step = 1.0 if idle > tuning.CASE_FULL_STEP_AFTER else tuning.CASE_STEP
        return min(filter(self._is_feasible, inside), key=self._merit, default=None)

    def _nearest(self, wanted: Array, box: Box) -> Array | None:
        rules = self.problem.first_matrix, self.problem.first_row_lower, self.problem.first_row_upper
        return nearest_within(self.problem, wanted, rules, box, self._clock)

    def _repaired(self, visit: Visit, box: Box, outer: Proposal) -> Visit | None:
        """With the capacity that the cases have strayed to, and budgets that keep the limits."""
        if (first := self._nearest(visit.wanted, box)) is None:
            return None
        budgets = visit.values if self.question.admits(visit.totals) else outer.values
        return self._visits.visit(self.question, first, budgets, self._clock)

    def _spare_the_lead(self, reached: float) -> None:
        """Where the first objective has no weight, seek the plan that is best in it within a part of the gap.

        Otherwise the plan would build all that it may, and a tie-break would have no room to undo that.
        """
        question, weighted = self.question, np.flatnonzero(self.question.weights)
        allowed = self.bound + tuning.CASE_SPARING_TOLERANCE * self.tolerance
        has_room = allowed > reached and question.tolerance.relative > tuning.ROUGH_GAP / 2
        if question.weights[0] or len(weighted) > 1 or question.soft_limits or not has_room:
            return
        limits = question.limits.copy()
        limits[weighted] = np.minimum(limits[weighted], (allowed - question.constant) / question.weights[weighted])
        lead = Question(np.eye(len(limits))[0], limits, replace(question.tolerance, absolute=0), soft_limits=True)
        task = replace(self._task, question=lead, start=None, bound=-np.inf, report=lambda _bound, _best: None)
        (other := CaseSearch(self._visits, task, self._losses)).run()
        if other.solution is not None and question.value(other.totals) < self.value:
            self.value, self.solution = question.value(other.totals), other.solution

    def _tidied(self, visit: Visit, box: Box, share: float) -> Visit:
        """Set to zero the tiny first-stage values that in-out steps leave behind, if that costs next to nothing."""
        for _ in range(2):
            small = (visit.first > 0) & (visit.first < tuning.CASE_TRIFLE * self._visits.ranges) & (box[0] == 0)
            if not (crumbs := small & (self._proposal(self._aim(share), box).first < visit.first / 2)).any():
                break
            box = box[0], np.where(crumbs | ((visit.first == 0) & (box[0] == 0)), 0, box[1])
            most = self.question.value(visit.totals) + tuning.CASE_TIDYING_TOLERANCE * self.tolerance
            if (first := self._nearest(visit.first.clip(*box), box)) is not None:
                self._visits.visit(self.question, first, visit.values, self._clock)
            found = self._converged(self._aim(share), box, share / 2, most)
            if found is None or self.question.value(found.totals) > most:
                break
            visit = found
        return visit

    def _make_plan(self, visit: Visit, share: float) -> None:
        """Solve the true cases at a visit. If that misses a limit or strays, try again further inside."""
        question, (low, high) = self.question, self.problem.first_bounds
        box = np.where(self._integer, visit.first, low), np.where(self._integer, visit.first, high)
        first: Array | None = (visit := self._tidied(visit, box, share)).first
        attempts = 1 if self._only_improves else tuning.CASE_PLAN_ATTEMPTS
        for attempt in range(1, attempts + 1):
            if first is None or (found := self._true_cases(first, visit, share)) is None:
                return
            if found.solution is not None and question.admits(found.totals, loosely=True):
                self._offer(found, visit)
                return
            if found.solution is None:
                first = self._nearest(found.wanted, box)
            elif attempt < attempts:
                more = attempt * tuning.CASE_MARGIN_GROWTH * (found.totals - question.limits).clip(0)
                self._margins, self._reserve = self._margins + more, self._reserve + more
                first = (visit := self._converged(self._aim(share), box, share, np.inf) or visit).first

    def _true_cases(self, first: Array, relaxed: Visit, share: float) -> Visit | None:
        """What the relaxation leaves of each limit is shared out among the budgets.

        Most cases use all of theirs, so a reserve is held back for those whose integers have made them overrun.
        """
        question, sizes = self.question, np.abs(relaxed.values) + 1e-9
        left = np.where(np.isfinite(question.limits), question.limits - relaxed.totals - self._reserve, 0)
        left -= self.problem.first_costs @ (first - relaxed.first) + 1e-9 * np.abs(relaxed.totals) * (left > 0)
        budgets = relaxed.values + sizes * left / (self.problem.probabilities @ sizes)
        tolerance = tuning.CASE_PLAN_OVER_SHARE * share * self.tolerance
        if question.soft_limits:
            tolerance = max(tolerance, question.tolerance.relative * float(self.prices @ np.abs(relaxed.totals)))
        return self._visits.plan(question, first, budgets, tolerance, self._clock)

    def _offer(self, found: Visit, relaxed: Visit) -> None:
        lead = int(np.argmax(self.question.weights * np.abs(found.totals)))
        self._losses[lead] = max(found.totals[lead] - relaxed.totals[lead], 0) / max(abs(relaxed.totals[lead]), 1e-9)
        if (value := self.question.value(found.totals)) < self.value:
            self.value, self.solution, self.totals = value, found.solution, found.totals
            self._prove(self.bound)
