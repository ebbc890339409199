"""The single-objective solves that make up a Pareto front, with their time budget and their dual bounds."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from decomposition import Answer, Clock, Plan, Solver, Workers, relative_gap
from mohub.pareto.band import Array, Band

_log = logging.getLogger(__name__)
# The share by which an objective may get worse while it is held at its optimum.
HOLD = 5e-7


@dataclass(frozen=True)
class Point:
    """One point of a Pareto front: a feasible solution, and how near to optimal it is proven to be.

    Attributes:
        plan: The solution, with its objective values.
        gap: The relative optimality gap of the objective that it was minimised for, under the limits that it had.
        status: How that solve ended: `optimal`, `stalled`, `time_limit` or `interrupted`.
        bound: That solve's dual bound, or minus infinity if it has none.
    """

    plan: Plan
    gap: float
    status: str
    bound: float = -np.inf

    @property
    def values(self) -> dict[str, float]:
        """Each objective's expected value, by name."""
        return self.plan.values


_Result = TypeVar("_Result", bound=Point | Answer)


@dataclass
class Search:
    """Runs the scalarised solves of a multi-objective problem on one solver, and records what they prove.

    A front method calls `ask` for each weighted sum or set of epsilon-constraints, and `point` to turn the answer into
    a point. All objectives are minimised.

    Attributes:
        solver: The solver, as from `decomposition.make_solver`. The search does not close it.
        objectives: The names of the front's objectives. The epsilon-constraint methods minimise the first.
        limits: Upper limits that hold in every solve, by objective. They may name objectives outside the front.
        gap: The relative optimality gap of each solve, as a fraction.
        absolute_gap: The absolute optimality gap of each solve. Either gap suffices.
        clock: The time limit for all solves together. By default there is none.
        tie_breaks: Further objectives that are minimised lexicographically at each point, while the others are held.
        lanes: How many independent solves may run at once. By default there is one for each of the solver's workers.
        on_question: Called before each solve with a label that describes it, for a progress display.
        solves_left: An estimate of the solves to come. Each may take three times an equal share of the time left.
        statuses: The status of each solve so far.
        proofs: The weights, the limits and the dual bound of each solve so far, from which `band` is made.
    """

    solver: Solver
    objectives: list[str]
    limits: Mapping[str, float] = field(default_factory=dict)
    gap: float = 0.002
    absolute_gap: float = 1e-6
    clock: Clock = field(default_factory=Clock)
    tie_breaks: Sequence[str] = ()
    lanes: int = 0
    on_question: Callable[[str], None] | None = None
    solves_left: int = 1
    statuses: list[str] = field(default_factory=list)
    proofs: list[tuple[dict[str, float], dict[str, float], float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.lanes = self.lanes or self.solver.workers.count

    @property
    def status(self) -> str:
        """The worst way in which a solve has ended: `interrupted`, `time_limit`, `stalled`, or else `optimal`."""
        return next((each for each in ("interrupted", "time_limit", "stalled") if each in self.statuses), "optimal")

    @property
    def rounding(self) -> float:
        """What counts as no difference in an objective. It shrinks with an absolute gap below the usual one."""
        return 1e-9 * min(self.absolute_gap / Search.absolute_gap or 1, 1)

    def vector(self, named: Mapping[str, float], default: float = 0.0) -> Array:
        """Numbers by name as an array in the order of `objectives`. Names outside the front are ignored."""
        return np.array([named.get(name, default) for name in self.objectives], dtype=float)

    def named(self, vector: Any) -> dict[str, float]:
        """The inverse of `vector`."""
        return dict(zip(self.objectives, map(float, vector)))

    def ask(
        self, label: str, weights: Mapping[str, float], limits: Mapping[str, float] | None = None, **options: Any
    ) -> Answer:
        """Minimise one weighted sum under epsilon-constraints, and record its status and its dual bound.

        The solve gets only its share of the time left, so that a hard one does not cut off those after it. Until there
        is any feasible solution, it may take all of the time.

        Args:
            label: What the solve is for, as shown to `on_question` and in the log.
            weights: A non-negative weight for each objective that counts.
            limits: Upper limits for this solve, by objective, beside the search's own. Where both name one, the tighter
                holds.
            **options: Further arguments of `Solver.solve`, such as another `gap`, a `constant` or `soft_limits`.

        Returns:
            The solver's answer, whose `plan` is None if no feasible solution was found.
        """
        own = {name: limit for name, limit in (limits or {}).items() if limit < self.limits.get(name, np.inf)}
        options = {"gap": self.gap, "absolute_gap": self.absolute_gap} | options
        soft = options.get("soft_limits")
        share = min(3 / max(self.solves_left, 1), 1)
        self.solves_left -= 1
        _log.debug("Solving for: %s.", label)
        if self.on_question:
            self.on_question(label)
        answer = self.solver.solve(weights, {**self.limits, **own}, time_limit=self.clock.part(share), **options)
        if answer.status == "time_limit" and not self.solver.plans and not self.clock.expired:
            answer = self.solver.solve(weights, {**self.limits, **own}, time_limit=self.clock, **options)
        if not (soft and answer.status == "stalled"):
            self.statuses.append(answer.status)
        self.proofs.append((dict(weights), own, answer.bound - options.get("constant", 0.0)))
        if own and not soft:
            self.add_line(weights, own)
        return answer

    def add_line(self, asked: Mapping[str, float], limits: Mapping[str, float]) -> None:
        """Add to `proofs` a valid inequality under the entire front, from the solver's Benders cuts alone.

        It has the form cost + price × emissions ≥ bound: the multipliers of the `limits`, at which it is tightest, join
        the `asked` weights. It takes no pass over the scenarios, and a solver without cuts adds nothing.
        """
        line = self.solver.line_below(asked, {**self.limits, **limits}, self.gap, self.clock)
        if line is None:
            return
        weights, bound = line
        # What it charges for objectives outside the front is at most what their standing limits allow.
        outside = [name for name in weights if name in self.limits and name not in self.objectives]
        within = {name: weight for name, weight in weights.items() if name not in outside}
        self.proofs.append((within, {}, bound - sum(weights[name] * self.limits[name] for name in outside)))

    def prove(self, plan: Plan, label: str = "") -> Point:
        """A kept plan with its proven gap, or a better one: the first objective is minimised under its other values."""
        lead, *others = self.objectives
        limits = {name: plan.values[name] for name in others}
        label = label or ", ".join(f"{name} ≤ {limit:.6g}" for name, limit in limits.items())
        answer = self.ask(label, {lead: 1.0}, limits)
        if answer.plan is not None and answer.value < plan.values[lead]:
            return self.point(label, answer) or Point(plan, np.inf, answer.status)
        return _proven(plan, plan.values[lead], answer)

    def improved(self, label: str, plan: Plan, held: Sequence[str], following: Sequence[str]) -> Plan:
        """Improve a solution lexicographically, so that it is not merely weakly efficient.

        The `following` objectives are minimised in turn, while those before them and the `held` ones get no worse.
        """
        limits = {name: just_above(plan.values[name], self.rounding) for name in held}
        for name in following:
            plan = self.ask(f"{label}, then {name}", {name: 1.0}, limits, soft_limits=True).plan or plan
            limits[name] = just_above(plan.values[name], self.rounding)
        return plan

    def minimise(self, name: str, then: Sequence[str] = (), tied: Plan | None = None) -> Point | Answer:
        """Find a lexicographic optimum, which is one row of the payoff table.

        After `name`, the objectives `then` and the `tie_breaks` are minimised in turn, unless the dual bound proves the
        plan `tied`, whose ties are broken already. Without a feasible solution, the answer that says why is returned.
        """
        answer = self.ask(f"least {name}", {name: 1.0})
        if answer.plan is None:
            return answer
        allowed = max(self.gap, answer.gap)
        if tied is not None and relative_gap(tied.values[name], answer.bound) <= allowed:
            return _proven(tied, tied.values[name], answer)
        plan = self.improved(f"least {name}", answer.plan, [name], [o for o in (*then, *self.tie_breaks) if o != name])
        has_drifted = relative_gap(plan.values[name], answer.bound) > allowed + 2 * HOLD
        if has_drifted and plan.values[name] - answer.bound > self.absolute_gap:
            plan = answer.plan
        return _proven(plan, min(plan.values[name], answer.value), answer)

    def point(self, label: str, answer: Answer, value: float | None = None) -> Point | None:
        """Turn the answer of `ask` into a point of the front, after minimising any `tie_breaks`.

        Args:
            label: What to show to `on_question` during those solves.
            answer: The answer.
            value: The objective value that the gap refers to, without any augmentation term. By default it is the
                answer's.

        Returns:
            The point, or None if the answer has no feasible solution.
        """
        if answer.plan is None:
            return None
        plan = self.improved(label, answer.plan, self.objectives, self.tie_breaks)
        return _proven(plan, answer.value if value is None else value, answer)

    def spread(self, jobs: Sequence[Job[_Result]], in_any_order: bool = False) -> list[_Result]:
        """Run independent jobs in up to `lanes` threads or on a cluster if the solver can be forked, and else in turn.

        A job solves with the search that it is given. It must return all that it finds, since a cluster runs a copy of
        it. With `in_any_order`, threads share forks and incumbents, which is faster but lets the result depend on
        timing. The results are in the order of the jobs.
        """
        lanes = min(self.lanes, len(jobs))
        is_remote = self.solver.workers.is_remote and not self.solver.algorithm.only_drafts
        shares_forks = in_any_order and not is_remote
        forks = [self.solver.fork() for _ in range(lanes if shares_forks else len(jobs))] if lanes > 1 else [None]
        if None in forks:
            return [result for job in jobs for result in job(self)]
        twins = [replace(self, solver=fork, solves_left=-(-self.solves_left // lanes)) for fork in forks if fork]
        asked = len(self.statuses)
        results = self._on_cluster(jobs, twins) if is_remote else self._on_threads(jobs, twins, shares_forks)
        self.solves_left -= len(self.statuses) - asked
        known = {id(plan) for plan in self.solver.plans}
        self.solver.plans += [each.plan for each in results if each.plan is not None and id(each.plan) not in known]
        return results

    def _on_threads(self, jobs: Sequence[Job[_Result]], twins: list[Search], shares_forks: bool) -> list[_Result]:
        """Each job with a twin of its own, or with whichever is idle. The twins record in this search's own lists."""
        idle: SimpleQueue[Search] = SimpleQueue()

        def run(number: int) -> list[_Result]:
            twin = idle.get() if shares_forks else twins[number]
            try:
                return jobs[number](twin)
            finally:
                idle.put(twin)

        with ExitStack() as stack:
            for twin in twins:
                stack.enter_context(twin.solver)
                idle.put(twin)
                if shares_forks:
                    twin.solver.plans = self.solver.plans
            workers = self.solver.workers
            threads = 1 if workers.is_remote else min(self.lanes, len(jobs), workers.cores)
            found = Workers(threads).map_here(run, range(len(jobs)))
        for twin in twins:
            self.solver.follow(twin.solver)
        return [result for own in found for result in own]

    def _on_cluster(self, jobs: Sequence[Job[_Result]], twins: list[Search]) -> list[_Result]:
        """Each job with a copy of its twin, whose records and answers are taken over as soon as it comes back."""
        with self.solver.workers.jobs(self.clock) as submit:
            futures = []
            for job, twin in zip(jobs, twins):
                twin.solver.on_progress = twin.solver.checkpoint = None
                twin.solver.answers = dict(self.solver.answers)  # A job may be sent while another comes back.
                futures.append(submit(_run_apart, job, replace(twin, on_question=None, statuses=[], proofs=[])))
            for future in as_completed(futures):
                for key, answer in future.result()[-1].items():
                    self.solver.remember(key, answer)
        results: list[_Result] = []
        for found, statuses, proofs, _ in (future.result() for future in futures):
            results += found
            self.statuses += statuses
            self.proofs += proofs
        return results

    def band(self, points: Sequence[Point]) -> Band:
        """Enclose the true Pareto front between some points and those `proofs` that involve only its objectives."""
        own = set(self.objectives)
        proofs = [proof for proof in self.proofs if own >= proof[0].keys() | proof[1].keys() and proof[2] > -np.inf]
        shape = (len(proofs), len(own))
        return Band(
            np.array([self.vector(weights) for weights, _, _ in proofs]).reshape(shape),
            np.array([self.vector(limits, np.inf) for _, limits, _ in proofs]).reshape(shape),
            np.array([bound for _, _, bound in proofs]),
            np.array([self.vector(point.values) for point in points]),
        )


Job = Callable[[Search], list[_Result]]


@dataclass
class _Outbox:
    """Stands in for the checkpoint on a cluster's worker, and collects the answers that are to be saved."""

    answers: dict[str, Answer] = field(default_factory=dict)

    def save_answer(self, key: str, answer: Answer) -> None:
        self.answers[key] = answer

    def save_state(self, solver: Solver, now: bool) -> None:
        """A method that can be forked has no cuts worth sending back."""

    def attach_guide(self, guide: Solver) -> None:
        """A fork makes no drafts."""


def _run_apart(job: Job[_Result], search: Search) -> tuple[list[_Result], list[str], list[Any], dict[str, Answer]]:
    """On a cluster's worker: a job's results, and the statuses, proofs and answers that it has added."""
    outbox = search.solver.checkpoint = _Outbox()
    with search.solver:
        return job(search), search.statuses, search.proofs, outbox.answers


def _proven(plan: Plan, value: float, answer: Answer) -> Point:
    """A plan as a point, with the gap between this value and an answer's dual bound."""
    return Point(plan, relative_gap(value, answer.bound, answer.grain), answer.status, answer.bound)


def just_above(value: float, rounding: float = 1e-9) -> float:
    """The limit that holds an objective at a value."""
    return value + max(HOLD * abs(value), rounding)
