"""The questions that a front asks of a solver, with their time and their proofs kept account of."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from queue import SimpleQueue
from typing import Any

import numpy as np

from decomposition import Answer, Clock, Plan, Solver
from decomposition.methods.guide import line_below
from decomposition.problem.question import relative_gap
from mohub.pareto.band import Array, Band

HOLD = 5e-7
_WORST_FIRST = ("interrupted", "time_limit", "stalled")


@dataclass(frozen=True)
class Point:
    """A plan, with the proven gap of the objective that it was minimised for, under the limits that it had."""

    plan: Plan
    gap: float
    status: str
    bound: float = -np.inf

    @property
    def values(self) -> dict[str, float]:
        return self.plan.values


@dataclass
class Search:
    """Minimises `objectives` under the standing `limits`.

    `tie_breaks` are further objectives that each plan improves in turn while it holds the others. `lanes` is how
    many independent solves may run side by side.
    """

    solver: Solver
    objectives: list[str]
    limits: Mapping[str, float] = field(default_factory=dict)
    gap: float = 0.002
    absolute_gap: float = 1e-6
    clock: Clock = field(default_factory=Clock)
    tie_breaks: Sequence[str] = ()
    lanes: int = 2
    on_question: Callable[[str], None] | None = None
    solves_left: int = 1
    statuses: list[str] = field(default_factory=list)
    proofs: list[tuple[dict[str, float], dict[str, float], float]] = field(default_factory=list)

    @property
    def status(self) -> str:
        return next((status for status in _WORST_FIRST if status in self.statuses), "optimal")

    def vector(self, named: Mapping[str, float], default: float = 0.0) -> Array:
        return np.array([named.get(name, default) for name in self.objectives], dtype=float)

    def named(self, vector: Any) -> dict[str, float]:
        return dict(zip(self.objectives, map(float, vector)))

    def ask(
        self, label: str, weights: Mapping[str, float], limits: Mapping[str, float] | None = None, **options: Any
    ) -> Answer:
        """One solve, in its share of the time left, so that a hard one does not cut off those after it."""
        own = {name: limit for name, limit in (limits or {}).items() if limit < self.limits.get(name, np.inf)}
        options = {"gap": self.gap, "absolute_gap": self.absolute_gap} | options
        soft, share = options.get("soft_limits"), min(3 / max(self.solves_left, 1), 1)
        self.solves_left -= 1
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
        """Add to the proofs the line under the whole front that the solver's cuts give, if it has any."""
        if (line := line_below(self.solver, asked, {**self.limits, **limits}, self.gap, self.clock)) is None:
            return
        weights, bound = line
        # What it charges for objectives outside the front is at most what their standing limits allow.
        beside = sum(
            weight * self.limits[name]
            for name, weight in weights.items()
            if name in self.limits.keys() - self.objectives
        )
        within = {
            name: weight for name, weight in weights.items() if name in self.objectives or name not in self.limits
        }
        self.proofs.append((within, {}, bound - beside))

    def prove(self, plan: Plan, label: str = "") -> Point:
        """Prove a plan's first objective under its values of the others. A better plan may take its place."""
        lead, *others = self.objectives
        limits = {name: plan.values[name] for name in others}
        label = label or ", ".join(f"{name} ≤ {limit:.6g}" for name, limit in limits.items())
        answer = self.ask(label, {lead: 1.0}, limits)
        if answer.plan is not None and answer.value < plan.values[lead]:
            return self.point(label, answer) or Point(plan, np.inf, answer.status)
        return Point(plan, relative_gap(plan.values[lead], answer.bound), answer.status, answer.bound)

    def improved(self, label: str, plan: Plan, held: Sequence[str], following: Sequence[str]) -> Plan:
        """The plan after improving each of the `following` objectives in turn, while all before it are held."""
        limits = {name: _just_above(plan.values[name]) for name in held}
        for name in following:
            plan = self.ask(f"{label}, then {name}", {name: 1.0}, limits, soft_limits=True).plan or plan
            limits[name] = _just_above(plan.values[name])
        return plan

    def minimise(self, name: str, then: Sequence[str] = (), tied: Plan | None = None) -> Point | Answer:
        """The lexicographic optimum, or the answer that says why there is none.

        `tied` is a plan whose ties are broken already. It stands if the bound proves it.
        """
        answer = self.ask(f"least {name}", {name: 1.0})
        if answer.plan is None:
            return answer
        if tied is not None and (gap := relative_gap(tied.values[name], answer.bound)) <= max(self.gap, answer.gap):
            return Point(tied, gap, answer.status, answer.bound)
        plan = self.improved(f"least {name}", answer.plan, [name], [o for o in (*then, *self.tie_breaks) if o != name])
        has_drifted = relative_gap(plan.values[name], answer.bound) > max(self.gap, answer.gap) + 2 * HOLD
        if has_drifted and plan.values[name] - answer.bound > self.absolute_gap:
            plan = answer.plan
        return Point(
            plan, relative_gap(min(plan.values[name], answer.value), answer.bound), answer.status, answer.bound
        )

    def point(self, label: str, answer: Answer, value: float | None = None) -> Point | None:
        """An answer as a point, with its ties broken. `value` is its objective without any augmentation."""
        if answer.plan is None:
            return None
        plan = self.improved(label, answer.plan, self.objectives, self.tie_breaks)
        return Point(
            plan, relative_gap(answer.value if value is None else value, answer.bound), answer.status, answer.bound
        )

    def spread(self, jobs: Sequence[Callable[[Search], list[Point]]], in_any_order: bool = False) -> list[Point]:
        """Run jobs side by side if the solver can be forked.

        Each job gets a fork of its own, so that the result does not depend on timing, unless it is `in_any_order`.
        """
        lanes = min(self.lanes, len(jobs))
        forks = [self.solver.fork() for _ in range(lanes if in_any_order else len(jobs))] if lanes > 1 else [None]
        if None in forks:
            return [point for job in jobs for point in job(self)]
        idle: SimpleQueue[Any] = SimpleQueue()
        twins = [
            replace(copy.copy(self), solver=fork, solves_left=-(-self.solves_left // lanes)) for fork in forks if fork
        ]
        for twin in twins:
            twin.solver.plans = self.solver.plans if in_any_order else twin.solver.plans
            idle.put(twin)

        def run(number: int) -> list[Point]:
            twin = idle.get() if in_any_order else twins[number]
            try:
                return jobs[number](twin)
            finally:
                idle.put(twin)

        asked = len(self.statuses)
        with ExitStack() as stack, ThreadPoolExecutor(lanes) as pool:
            for twin in twins:
                stack.enter_context(twin.solver)
            points = [point for found in pool.map(run, range(len(jobs))) for point in found]
        for twin in twins:
            self.solver.follow(twin.solver)
        self.solves_left -= len(self.statuses) - asked
        known = {id(plan) for plan in self.solver.plans}
        self.solver.plans += [point.plan for point in points if id(point.plan) not in known]
        return points

    def band(self, points: Sequence[Point]) -> Band:
        own = set(self.objectives)
        proofs = [proof for proof in self.proofs if own >= proof[0].keys() | proof[1].keys() and proof[2] > -np.inf]
        shape = (len(proofs), len(own))
        return Band(
            np.array([self.vector(weights) for weights, _, _ in proofs]).reshape(shape),
            np.array([self.vector(limits, np.inf) for _, limits, _ in proofs]).reshape(shape),
            np.array([bound for _, _, bound in proofs]),
            np.array([self.vector(point.values) for point in points]),
        )


def _just_above(value: float) -> float:
    return value + max(HOLD * abs(value), 1e-9)
