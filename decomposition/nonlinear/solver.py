"""A solver whose solutions satisfy non-linear constraints as well."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

import numpy as np

from decomposition import tuning
from decomposition.backends.highs import NumericalFailure
from decomposition.clock import Clock, OutOfTime
from decomposition.methods.answers import Answer, Plan, Progress
from decomposition.methods.solver import Solver
from decomposition.methods.spilling import spilled_to_disk
from decomposition.methods.task import Found
from decomposition.nonlinear.apart import repair_apart
from decomposition.nonlinear.curves import Curve
from decomposition.nonlinear.relaxation import CurveRelaxation
from decomposition.nonlinear.repair import seed
from decomposition.nonlinear.rounds import Rounds
from decomposition.problem.arrays import Array
from decomposition.problem.question import Question, Tolerance
from decomposition.problem.two_stage import TwoStageProblem, by_objective

MakeSolver = Callable[[TwoStageProblem, Callable[[Progress], None]], Solver]


@dataclass
class RoundsRecord:
    """What a solver and its forks have done.

    Attributes:
        rounds: The most that any question has taken.
        has_local_gaps: Whether any gap was proven only for a linearisation at its plan.
        nearest: The solution that came nearest to the rules, in the last question that ended without a plan.
    """

    rounds: int = 0
    has_local_gaps: bool = False
    nearest: Array | None = None


class NonlinearSolver(Solver):
    """Answers each question in `Rounds`. Its `original` is the linear part alone.

    Args:
        problem: The linear part.
        curves: The non-linear rules.
        make_solver: Makes the solver of a linear problem, given that and what to call with its progress.
        on_progress: Called with a `Progress` now and then during each solve.
        workers: How many local cores the repairs may use; by default all.
    """

    _state_name = "curves"

    def __init__(
        self,
        problem: TwoStageProblem,
        curves: Sequence[Curve],
        make_solver: MakeSolver,
        on_progress: Callable[[Progress], None] | None = None,
        workers: int | None = None,
    ) -> None:
        super().__init__(problem, on_progress)
        self.method, self.record, self.relaxation = "nonlinear", RoundsRecord(), CurveRelaxation(self._scaling, curves)
        self._make_solver, self._workers = make_solver, workers
        self._relaxed: Solver | None = None
        self._relaxed_cuts = 0
        self._rounds: Rounds | None = None

    def _answer(self, question: Question) -> Answer:
        rounds = self._rounds = Rounds(self.relaxation, question, self._clock, self._ask, self._keep, self._workers)
        rounds.best, rounds.bound = self._best_known(question), self._known_bound(question)
        self._seed(question, self._clock)
        try:
            answer = rounds.run()
        except NumericalFailure as failure:
            warning = f"The solve met numerical trouble, and claims only what passed its checks: {failure}."
            answer = Answer("stalled", rounds.best, rounds.value, min(rounds.bound, rounds.value), (warning,))
        self.record.rounds, self.record.nearest = max(self.record.rounds, rounds.count), rounds.nearest
        if answer.plan is not None:
            self.record.has_local_gaps |= answer.bound > rounds.bound and not question.soft_limits
            unit = question.weights.max()
            proof = np.append(question.limits, (min(rounds.bound, answer.value) - question.constant) / unit)
            self._proofs.setdefault((question.weights / unit).tobytes(), []).append(proof)
            self.report(answer.bound, answer.value)
        return answer

    def _solve(self, question: Question, clock: Clock, start: Plan | None, bound: float) -> Found:
        raise TypeError("Its questions go to the solvers of its linear problems.")

    def _seed(self, question: Question, clock: Clock) -> None:
        if not self.relaxation.count and self._relaxed is None:
            with suppress(OutOfTime, NumericalFailure):
                seed(self.relaxation, question, clock.part(tuning.SEEDING_TIME), self._workers)

    def _keep(self, plan: Plan) -> Plan:
        self.plans.append(kept := spilled_to_disk(plan))
        return kept

    def _ask(self, question: Question, start: Plan | None, problem: TwoStageProblem | None = None) -> Answer:
        with ExitStack() as stack:
            solver = self._current_relaxed() if problem is None else stack.enter_context(self._solver_of(problem))
            solver.on_progress = lambda progress: self._show(progress.bound if problem is None else -np.inf)
            if start is not None:
                solver.adopt(start.solution, start.weights)
            answer = solver.solve(
                dict(zip(solver.objectives, question.weights)),
                {solver.objectives[number]: question.limits[number] for number in question.limited},
                gap=question.tolerance.relative,
                absolute_gap=question.tolerance.absolute,
                time_limit=self._clock.part(tuning.LINEAR_TIME),
                constant=question.constant,
                soft_limits=question.soft_limits,
            )
            self.method = solver.method
        return answer

    def _solver_of(self, problem: TwoStageProblem) -> Solver:
        return self._make_solver(problem, lambda _: None)

    def _show(self, bound: float) -> None:
        """The linear solver's plans are not true ones, so only its bound is passed on."""
        if self._rounds is not None:
            self.report(min(max(bound, self._rounds.bound), self._rounds.value), self._rounds.value)

    def _current_relaxed(self) -> Solver:
        """The relaxation's solver. A new one, for more cuts on the curves, takes over the cuts on the first stage."""
        earlier = self._relaxed
        if earlier is not None and self._relaxed_cuts == self.relaxation.count:
            return earlier
        state = {} if earlier is None else earlier.state()
        if earlier is not None:
            earlier.close()
        solver = self._relaxed = self._solver_of(self.relaxation.problem())
        self._relaxed_cuts = self.relaxation.count
        if state and earlier is not None and not self.relaxation.has_dropped_cuts and _same_units(earlier, solver):
            solver.restore(state | {name: state[name][:0] for name in ("points", "values")})
        return solver

    def relaxed_problem(self, weights: Mapping[str, float], clock: Clock) -> TwoStageProblem:
        """The relaxation with its cuts so far. If it has none, it gets its first ones for these weights."""
        self._seed(Question.unlimited(by_objective(self.original, weights), Tolerance(1e-4, 1e-6)), clock)
        return self.relaxation.problem()

    def made_true(self, plan: Plan, absolute_gap: float, clock: Clock) -> Plan | None:
        """A plan of the relaxation with its recourse repaired under its own weights, or None if that fails."""
        question = Question.unlimited(by_objective(self.original, plan.weights), Tolerance(0, absolute_gap))
        with suppress(OutOfTime, NumericalFailure):
            done = repair_apart(self.relaxation, question, 0 * question.weights, clock, plan.solution, self._workers)
            if done.reached is not None and np.isfinite(done.value):
                return self._scaling.plan(done.reached.solution, plan.weights)
        return None

    def fork(self) -> NonlinearSolver | None:
        """A solver for another thread, with the cuts so far, if the linear solver has one."""
        if (relaxed := self._current_relaxed().fork()) is None:
            return None
        twin = copy.copy(self)
        twin.relaxation, twin._relaxed, twin._workers = self.relaxation.copy(), relaxed, 1
        twin.plans, twin._proofs, relaxed.answers = list(self.plans), copy.deepcopy(self._proofs), {}
        return twin

    def state(self) -> dict[str, Array]:
        """The cuts on the curves, and the record."""
        record = np.array([self.record.rounds, self.record.has_local_gaps])
        return self.relaxation.state() | {"record": record, "method": np.array(self.method)}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from a saved `state`."""
        self.relaxation.restore(dict(state))
        self.method = str(state["method"])
        self.record = replace(self.record, rounds=int(state["record"][0]), has_local_gaps=bool(state["record"][1]))

    def close(self) -> None:
        """Release the linear solver's workers."""
        if self._relaxed is not None:
            self._relaxed.close()


def _same_units(one: Solver, other: Solver) -> bool:
    """Whether a cut on the first stage means the same to both."""
    own, others, count = one._scaling, other._scaling, one.problem.first_count
    pairs = (own.scales, others.scales), (own.capped, others.capped)
    return all(np.array_equal(*pair) for pair in (*pairs, (own.units.columns[:count], others.units.columns[:count])))
