"""A Pareto front over many scenarios: traced (*drafted*) on a sample, evaluated on all scenarios, and then proven.

The grid only spreads the points, so each is proven where it lands. Every pass leaves Benders cuts that serve its
neighbours, and a point costs further passes only while its own optimality gap is open.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from decomposition import Answer, Guide, Plan
from mohub.pareto.band import Array, efficient
from mohub.pareto.methods.exact import constrained
from mohub.pareto.payoff import NoFront, Payoff, payoff_table
from mohub.pareto.search import Point, Search

# The share of the time left for each search on the sample.
_TIME_FOR_DRAFTS = 0.3
# The parts of a front that are drafted at once. It is fixed, so that the result does not depend on the workers.
_LANES = 2
# How far a point may land from its place, as a share of the grid's step. Less is more even, but takes more passes.
_WINDOW = 0.2
# Points that are more steps apart get one between them, if there is any.
_LONGEST_STEP = 1.5
# An objective without a price gets a weight that is worth this share of the gap, so that none of it is wasted.
_TRACE = 0.02
# At an end of the front, its own objective weighs this much more than on the sample, where it was just enough.
_EMPHASIS = 1.5


@dataclass(frozen=True)
class Drafting:
    """The `search` on all scenarios, with the `guide` on its sample."""

    search: Search
    guide: Guide

    @classmethod
    def of(cls, search: Search) -> Drafting | None:
        guide = Guide.of(search.solver)
        return None if guide is None else cls(search, guide)

    def on_sample(self) -> Search:
        search = self.search
        tell = self.search.on_question
        return replace(
            search,
            solver=self.guide.solver,
            clock=search.clock.part(_TIME_FOR_DRAFTS),
            tie_breaks=(),
            lanes=_LANES,
            on_question=tell and (lambda label: tell(f"on a sample: {label}")),
            statuses=[],
            proofs=[],
        )

    def payoff(self) -> Payoff | None:
        """The payoff table, from that of the sample. None if the sample's is incomplete."""
        try:
            drafts = payoff_table(self.on_sample())
        except NoFront:
            return None
        if len(drafts.rows) < len(self.search.objectives):
            return None

        def row(search: Search, name: str, then: Sequence[str]) -> Point | Answer:
            draft = drafts.rows[name].plan
            weights = {**draft.weights, name: _EMPHASIS * draft.weights[name]} if name in draft.weights else {name: 1.0}
            plan = self.carried_over(f"least {name}", replace(draft, weights=weights), name)
            search.solves_left -= len(then)
            return search.minimise(name, then, tied=plan)

        return payoff_table(self.search, row)

    def points(self, payoff: Payoff, method: Callable[[Search, Payoff], list[Point]]) -> list[Point]:
        """The points that a method finds on the sample, walking there to evaluate them and back to prove them."""
        search = self.search
        names = self.search.objectives
        drafts = Payoff({name: replace(row, plan=self.guide.on_sample(row.plan)) for name, row in payoff.rows.items()})
        if not all(drafts.has_range(name, search.absolute_gap) for name in names):
            return method(search, payoff)
        on_sample = self.on_sample()
        found = [*drafts.rows.values(), *method(on_sample, drafts)]
        # A draft that was cut short may lack points.
        search.statuses += [status for status in on_sample.statuses if status in ("time_limit", "interrupted")]
        values = np.array([search.vector(point.values) for point in found])
        inner = [row for row in efficient(values) if not (values[: len(drafts.rows)] == values[row]).all(axis=1).any()]
        low = drafts.best(names)
        ranges = np.ptp(drafts.table(names), axis=0).clip(1e-300)
        places = (values - low) / ranges
        true_ranges = np.ptp(payoff.table(names), axis=0)
        windows = _WINDOW * true_ranges / (len(inner) + 1) ** (1 / (len(names) - 1))
        search.solves_left = 2 * len(inner) + 1
        plans = []
        for row in _walk(places, len(drafts.rows) - 1, inner):
            aims = dict(zip(names[1:], (payoff.best(names) + places[row] * true_ranges)[1:].tolist()))
            targets = {name: (aim, float(window)) for (name, aim), window in zip(aims.items(), windows[1:])}
            label = ", ".join(f"{name} near {aim:.6g}" for name, aim in aims.items())
            if search.clock.expired:
                search.statuses.append(search.clock.reason)
                break
            plans.append((label, aims, self.carried_over(label, found[row].plan, names[0], targets)))
            search.solves_left -= 1
        points = [
            search.point(label, search.ask(label, {names[0]: 1.0}, aims)) if plan is None else search.prove(plan)
            for label, aims, plan in reversed(plans)
        ]
        return [point for point in points if point is not None]

    def missing(self, payoff: Payoff, points: list[Point], count: int) -> list[Point]:
        """On a grid of `count` limits on one objective, solve where the points have landed too far apart."""
        search = self.search
        name = self.search.objectives[1]
        found: list[Point] = []
        step = float(np.ptp(payoff.table([name]))) / (count - 1)
        known = [*payoff.rows.values(), *points]
        rows = efficient(np.array([search.vector(point.values) for point in known]))
        for above, below in pairwise(known[row].values[name] for row in rows):
            while above - below > _LONGEST_STEP * step and not search.clock.expired:
                limit = above - min(step, (above - below) / 2)
                point = constrained(search, payoff, np.array([limit]), augment=True)
                if not isinstance(point, Point):
                    break
                found.append(point)
                above = min(point.values[name], limit)
        return found

    def best_for(self, label: str, weights: dict[str, float], known: Plan, absolute_gap: float) -> Plan | None:
        """The sample's plan for a weighted sum, on all scenarios; or the `known` one, if it is as good there."""
        there = self.guide.on_sample(known).values
        before = sum(weight * there[name] for name, weight in weights.items())
        answer = self.on_sample().ask(label, weights, gap=0.0, absolute_gap=absolute_gap)
        if answer.plan is None or answer.value > before - _TRACE * absolute_gap:
            return known
        return self.carried_over(label, replace(answer.plan, weights=weights), next(iter(weights)))

    def carried_over(
        self, label: str, draft: Plan, lead: str, targets: Mapping[str, tuple[float, float]] | None = None
    ) -> Plan | None:
        """Objectives with a target or a limit have a price that may change. The others keep the draft's weights."""
        search = self.search
        targets = targets or {}
        allowed = max(search.gap * abs(draft.values[lead]), search.absolute_gap)
        traces = {}
        for name in (*search.objectives, *search.tie_breaks):
            size = max(abs(plan.values[name]) for plan in self.guide.solver.plans)
            if size > 1e-9:
                traces[name] = _TRACE * allowed / size
        traces[lead] = 1.0
        given = {name: weight / draft.weights[lead] for name, weight in draft.weights.items() if lead in draft.weights}
        given |= {name: max(trace, given.get(name, 0.0)) for name, trace in traces.items()}
        kept = {name: weight for name, weight in given.items() if name not in (*targets, *search.limits)}
        if search.on_question:
            search.on_question(f"{label}: running all scenarios")
        plan = replace(draft, weights=given)
        return self.guide.carry_over(label, plan, traces | kept, search.limits, targets, search.gap, search.clock)


def _walk(places: Array, start: int, rows: list[int]) -> list[int]:
    """The rows in an order in which each is the nearest to the last, as a short move takes few pivots."""
    order = [start]
    left = list(rows)
    while left:
        order.append(left.pop(int(np.abs(places[left] - places[order[-1]]).sum(axis=1).argmin())))
    return order[1:]
