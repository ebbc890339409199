"""The method for a problem with curves: rounds in which any other method solves a linear problem, then a repair."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.nonlinear.relaxation import Centre, CurveRelaxation
from decomposition.nonlinear.repair import NEAR_A_CUT, SLACK_RELAXATION, Repaired, is_small, repair, repair_apart, seed
from decomposition.problem.arrays import Array
from decomposition.problem.feasibility import worst_violation
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TRACTABLE_ENTRIES, TwoStageProblem, Unbounded, by_objective, entry_count
from decomposition.solver.answers import Answer, Plan, Progress, values_of
from decomposition.solver.method import MakeMethod, Method, Task
from decomposition.solver.solver import Solver
from decomposition.workers.workers import Workers

_log = logging.getLogger(__name__)
# The most rounds of a solve, and of one that only breaks ties.
ROUNDS = 20
TIE_BREAK_ROUNDS = 3
# Solves a linear problem, or without one the relaxation, from a solution if one is given.
SolveLinear = Callable[[Goal, Array | None, TwoStageProblem | None], Answer]


class Rounds:
    """The relaxation gains cuts until its bound proves a plan on the curves.

    Where it is slack, its bound never will. The curves that the incumbent presses on from their other side are then
    linearised there, and the gap is proven for that model, within a trust region if it keeps promising too much.

    Attributes:
        nearest: Without a plan on the curves, the solution that came nearest to one.
        count: How many rounds there have been.
    """

    def __init__(self, relaxation: CurveRelaxation, task: Task, solve_linear: SolveLinear, workers: Workers) -> None:
        self.nearest: Array | None = None
        self.count = 0
        self._relaxation = relaxation
        self._goal = task.goal
        self._clock = task.clock
        self._incumbent = task.incumbent
        self._solve_linear = solve_linear
        self._workers = workers
        self._centre: Centre | None = None  # Of the next round's linearisation. Without one, it takes the relaxation.
        self._at_incumbent: Centre | None = None  # With the curves that the incumbent's repair has pressed on.
        self._setbacks = 0

    def run(self) -> None:
        """Go on until the gap is closed, or the rounds are used up or cannot help."""
        incumbent = self._incumbent
        most = TIE_BREAK_ROUNDS if self._goal.soft_limits else ROUNDS
        while not incumbent.is_closed and self.count < most:
            self.count += 1
            _log.debug("Non-linear round %d: incumbent %.9g, bound %.9g.", self.count, incumbent.value, incumbent.bound)
            if not self._round():
                return

    def _round(self) -> bool:
        """One linear solve and its repair. Says whether another round could help."""
        incumbent = self._incumbent
        is_local = self._centre is not None
        answer = self._solve()
        if incumbent.solution is None and not is_local:
            if answer.status == "unbounded":
                raise Unbounded
            incumbent.prove(answer.bound)
        before = incumbent.value
        repaired = Repaired(None)
        if answer.plan is not None:
            multipliers = self._multipliers_of(answer.plan)
            incumbent.price(multipliers)
            if not is_local:
                incumbent.prove(min(answer.bound, incumbent.value))
            if not incumbent.is_proven_by(answer.bound):
                repaired = self._repair(answer.plan.solution, multipliers, self._goal.value(values_of(answer.plan)))
            # A plan far below the bound of a linearisation shows that this did not fit it.
            fits = incumbent.value >= answer.bound - incumbent.tolerance(incumbent.value)
            if is_local and fits and incumbent.is_proven_by(answer.bound):
                incumbent.prove(min(answer.bound, incumbent.value), locally=True)
        if incumbent.is_closed:
            return False
        if answer.status in ("time_limit", "interrupted"):
            raise OutOfTime
        return answer.plan is not None and self._choose_next(answer.plan.solution, repaired, before)

    def _solve(self) -> Answer:
        """The linear solve leaves some of the gap to the repair, and more in each round."""
        goal = self._goal.with_share_of_gap(max(0.85**self.count, 0.3))
        best = self._incumbent.solution
        if self._centre is None:
            return self._solve_linear(goal, best, None)
        start = best if best is self._centre.solution else None
        answer = self._solve_linear(goal, start, self._relaxation.problem(self._centre))
        if answer.status != "infeasible" or best is not None:
            return answer
        # The solution that misses the linearisation least is the next one to repair.
        least_miss = Goal(np.append(0 * goal.weights, 1), np.append(goal.limits, np.inf), Tolerance(0.05, 1e-6))
        answer = self._solve_linear(least_miss, None, self._relaxation.elastic(self._centre.solution))
        if answer.plan is None:
            return answer
        solution = answer.plan.solution[:, : self._relaxation.linear.column_count]
        return Answer("stalled", self._relaxation.scaling.plan(solution, {}))

    def _multipliers_of(self, plan: Plan) -> Array:
        """The multipliers of the limits, from the weights that a plan's recourse was chosen with."""
        asked = self._goal.weights
        is_limited = np.isfinite(self._goal.limits)
        weights = by_objective(self._relaxation.linear, plan.weights)
        lead = int(np.argmax(asked * (1 + 1e9 * ~is_limited)))
        if not weights[lead]:
            return 0 * asked
        return (weights * asked[lead] / weights[lead] - asked).clip(0) * is_limited

    def _repair(self, solution: Array, multipliers: Array, value: float) -> Repaired:
        """Move a solution of about this value onto the curves, and offer the result."""
        incumbent = self._incumbent
        done = self._moved_onto_curves(solution, multipliers, value)
        if done.reached is None:
            return done
        if math.isinf(done.value):
            self.nearest = done.reached.solution
            return done
        scaling = self._relaxation.scaling
        plan = scaling.plan(done.reached.solution, {})
        if worst_violation(scaling.original, plan.solution, scaling.units)[0] > 1:
            return replace(done, reached=replace(done.reached, value=math.inf))
        is_better = incumbent.offer(plan.solution, self._goal.value(values_of(plan)), done.reached.multipliers)
        if incumbent.solution is not None and (is_better or solution is incumbent.solution):
            self._at_incumbent = Centre(incumbent.solution, done.reached.pinned)
        return done

    def _moved_onto_curves(self, solution: Array, multipliers: Array, value: float) -> Repaired:
        """Repair scenario by scenario if the problem is large, and all together if it is small or that fails."""
        relaxation = self._relaxation
        patience = min(self.count, 3)
        clock = self._clock
        if self._incumbent.solution is None:
            clock = Clock(max(clock.remaining, 30))  # A first plan is worth finishing even after the time limit.
        else:
            value = self._incumbent.value
        goal = replace(self._goal, tolerance=Tolerance(0, self._incumbent.tolerance(value)))
        done = Repaired(None)
        if not is_small(relaxation):
            done = repair_apart(relaxation, goal, multipliers, clock, solution, self._workers, patience, moves=3)
            is_tractable = self.count > 1 or entry_count(relaxation.linear) <= TRACTABLE_ENTRIES
            if math.isfinite(done.value) or self._goal.soft_limits or not is_tractable:
                return done
        together = repair(relaxation, np.arange(len(solution)), goal, clock, solution, patience=patience)
        return replace(together, cuts=[*done.cuts, *together.cuts])

    def _choose_next(self, promised: Array, repaired: Repaired, before: float) -> bool:
        """Choose the next round's model, after one whose linear solve has `promised` a solution. False gives up."""
        incumbent = self._incumbent
        for scenarios, number, lines in repaired.cuts:
            self._relaxation.cuts[number].add(scenarios, lines)
        if self._centre is None:
            is_slack = repaired.value - repaired.relaxed > SLACK_RELAXATION * incumbent.tolerance(repaired.relaxed)
            if repaired.reached is None or not is_slack or (math.isinf(repaired.value) and self.count == 1):
                return True
        if incumbent.solution is None:
            self._setbacks += 1
            if self.nearest is not None:
                self._centre = self._relaxation.everywhere(self.nearest)
            # Other integers or directions of flow may yet lead to a plan.
            problem = self._relaxation.linear
            return self._setbacks <= (3 if problem.integer.any() or len(problem.exclusive) else 1)
        if self._at_incumbent is None:
            self._repair(incumbent.solution, incumbent.multipliers, incumbent.value)
        centre = self._at_incumbent or self._relaxation.everywhere(incumbent.solution)
        if self._centre is None or math.isinf(before):
            self._centre = centre
            self._setbacks = 0
            return True
        if before - incumbent.value < incumbent.tolerance(incumbent.value):
            self._setbacks += 1
        self._centre = self._narrowed(centre, self._centre, promised)
        return True

    def _narrowed(self, centre: Centre, earlier: Centre, promised: Array) -> Centre:
        """Pin the curves whose slack the last linearisation has used. After setbacks, allow a quarter of its moves."""
        pinned = []
        reach = []
        for curve, now, then in zip(self._relaxation.curves, centre.pinned, earlier.pinned):
            values = curve.at(promised)
            miss = curve.miss(values)
            is_slack = (miss * curve.convex_side(values) <= 0) & (np.abs(miss) > NEAR_A_CUT * curve.size(values))
            pinned.append(now | then | is_slack)
            moved = np.abs(values[1] - curve.at(earlier.solution)[1]).max()
            reach.append(max(moved / 4, 1e-5 * np.abs(values[1]).max(), 1e-9))
        return Centre(centre.solution, pinned, reach if self._setbacks > 1 else None)


@dataclass
class RoundsRecord:
    """What a solver and its forks have done about curves.

    Attributes:
        rounds: The most that any solve has taken.
        has_local_gaps: Whether any gap was proven only for a linearisation at its plan.
        nearest: The solution that came nearest to the curves, in the last solve that ended without a plan.
    """

    rounds: int = 0
    has_local_gaps: bool = False
    nearest: Array | None = None

    @staticmethod
    def of(solver: Solver) -> RoundsRecord:
        """A solver's record, which is empty if its problem has no curves."""
        return solver.algorithm.record if isinstance(solver.algorithm, CurveMethod) else RoundsRecord()


class CurveMethod(Method):
    """Solves in `Rounds`. It goes by the name of the method that has last solved a linear problem.

    Its problem is in the user's units, and `make_linear` makes the method for each linear one.
    """

    name = "nonlinear"
    state_name = "curves"

    def __init__(self, problem: TwoStageProblem, workers: Workers, make_linear: MakeMethod) -> None:
        super().__init__(problem, workers)
        self.record = RoundsRecord()
        self._make_linear = make_linear
        self._relaxation = CurveRelaxation.of(problem)
        self._relaxed: Solver | None = None
        self._relaxed_cuts = 0  # How many cuts on the curves that solver's problem has.

    def solve(self, task: Task) -> None:
        self._seed(task.goal, task.clock)
        rounds = Rounds(self._relaxation, task, partial(self._solve_linear, task), self.workers)
        try:
            rounds.run()
        finally:
            incumbent = task.incumbent
            self.record.rounds = max(self.record.rounds, rounds.count)
            self.record.nearest = rounds.nearest
            self.record.has_local_gaps |= incumbent.local_bound > incumbent.bound and not task.goal.soft_limits

    def _seed(self, goal: Goal, clock: Clock) -> None:
        """Find the first cuts on the curves, in a fifth of the time at most."""
        if not self._relaxation.count and self._relaxed is None:
            with suppress(OutOfTime, NumericalFailure):
                seed(self._relaxation, goal, clock.part(0.2), self.workers)

    def _solve_linear(self, task: Task, goal: Goal, start: Array | None, problem: TwoStageProblem | None) -> Answer:
        """Solve a linearisation, or else the relaxation, in most of the time. The rest is for repairing its plan."""
        incumbent = task.incumbent

        def show(progress: Progress) -> None:
            # The linear solver's plans are not on the curves, so only the relaxation's bound is passed on.
            bound = max(progress.bound, incumbent.bound) if problem is None else incumbent.bound
            task.report(min(bound, incumbent.value), incumbent.value)

        with ExitStack() as stack:
            if problem is None:
                solver = self._relaxed_solver()
            else:
                solver = stack.enter_context(Solver(problem, self._make_linear))
            solver.on_progress = show
            if start is not None:
                solver.adopt(start, dict(zip(solver.objectives, goal.weights + incumbent.multipliers)))
            answer = solver.answer(goal, task.clock.part(0.85))
            self.name = solver.method
        return answer

    def _relaxed_solver(self) -> Solver:
        """The relaxation's solver. A new one, for more cuts on the curves, takes over the cuts on the first stage."""
        earlier = self._relaxed
        if earlier is not None and self._relaxed_cuts == self._relaxation.count:
            return earlier
        self.close()
        with self.workers.active():
            self._relaxed = Solver(self._relaxation.problem(), self._make_linear)
        self._relaxed_cuts = self._relaxation.count
        if earlier and not self._relaxation.has_dropped_cuts and earlier.scaling.has_same_cuts(self._relaxed.scaling):
            # The values at the points that it has visited no longer hold.
            state = earlier.algorithm.state()
            state |= {name: state[name][:0] for name in ("points", "values") if name in state}
            self._relaxed.algorithm.restore(state)
        return self._relaxed

    def repaired(self, target: Array, weights: Array, absolute_gap: float, clock: Clock) -> Array | None:
        """The relaxation's repaired plan, with each scenario's recourse then moved onto the curves."""
        goal = Goal.unlimited(weights, Tolerance(0, absolute_gap))
        self._seed(goal, clock)
        plan = self._relaxed_solver().repaired(target, dict(zip(self.problem.objectives, weights)), absolute_gap, clock)
        if plan is None:
            return None
        done = repair_apart(self._relaxation, goal, 0 * weights, clock, plan.solution, self.workers)
        return done.reached.solution if done.reached is not None and np.isfinite(done.value) else None

    def fork(self, workers: Workers) -> CurveMethod | None:
        """A cluster gets the repairs, and no forks, whose records would stay there."""
        relaxed = None if self.workers.is_remote else self._relaxed_solver().fork()
        if relaxed is None:
            return None
        relaxed.answers = {}
        twin = copy.copy(self)
        twin.workers = workers
        twin._relaxation = self._relaxation.copy()
        twin._relaxed = relaxed
        return twin

    def follow(self, other: Method) -> None:
        """Start from another's cuts on the curves, if there are none yet."""
        if isinstance(other, CurveMethod) and not self._relaxation.count:
            self._relaxation = other._relaxation.copy()

    def state(self) -> dict[str, Array]:
        record = np.array([self.record.rounds, self.record.has_local_gaps])
        return self._relaxation.state() | {"record": record, "method": np.array(self.name)}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._relaxation.restore(state)
        self.name = str(state["method"])
        self.record = replace(self.record, rounds=int(state["record"][0]), has_local_gaps=bool(state["record"][1]))

    def close(self) -> None:
        if self._relaxed is not None:
            self._relaxed.close()


def outer_approximation(problem: TwoStageProblem, weights: Mapping[str, float]) -> TwoStageProblem:
    """A linear relaxation of a problem with curves, whose cuts lie near the optimum for these weights."""
    relaxation = CurveRelaxation.of(problem)
    with Workers.of() as workers, suppress(NumericalFailure):
        seed(relaxation, Goal.unlimited(by_objective(problem, weights), Tolerance(1e-4, 1e-6)), Clock(), workers)
    return relaxation.problem()
