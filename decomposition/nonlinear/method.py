"""The method for a problem with curves, which hands its linear problems to any other method."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.nonlinear.repair import repair_apart, seed
from decomposition.nonlinear.rounds import Rounds
from decomposition.problem.arrays import Array
from decomposition.problem.goal import Goal, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, by_objective
from decomposition.solver.answers import Answer, Progress
from decomposition.solver.method import MakeMethod, Method, Task
from decomposition.solver.solver import Solver
from decomposition.workers.workers import Workers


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
