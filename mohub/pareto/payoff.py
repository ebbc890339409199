"""The lexicographic payoff table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition import Answer
from mohub.pareto.band import Array
from mohub.pareto.search import HOLD, Point, Search


class NoFront(Exception):
    """There is no plan to start from. `answer.status` says why."""

    def __init__(self, answer: Answer) -> None:
        is_proven = answer.bound == np.inf
        super().__init__(f"No plan was found: the problem is {answer.status}." if is_proven else answer.status)
        self.answer = answer


@dataclass(frozen=True)
class Payoff:
    """The payoff table, whose `rows` hold each objective's lexicographic optimum by name, as far as they were found."""

    rows: dict[str, Point]

    def table(self, objectives: list[str]) -> Array:
        """The values of these objectives, with a row for each optimum and a column for each name."""
        return np.array([[row.values[name] for name in objectives] for row in self.rows.values()])

    def best(self, objectives: list[str]) -> Array:
        """The lowest value of each of these objectives in the table: the ideal point."""
        return self.table(objectives).min(axis=0)

    def worst(self, objectives: list[str]) -> Array:
        """The highest value of each of these objectives in the table: an estimate of the nadir point."""
        return self.table(objectives).max(axis=0)

    def has_range(self, name: str, absolute_gap: float) -> bool:
        """Whether the rows differ in an objective by more than its own row leaves open."""
        best = float(self.best([name])[0])
        worst = float(self.worst([name])[0])
        row = self.rows.get(name)
        unproven = row.gap * abs(best) if row and row.status == "optimal" and np.isfinite(row.gap) else 0.0
        return worst - best > unproven + 4 * HOLD * abs(best) + min(10 * absolute_gap, 1e-5)


def payoff_table(
    search: Search, minimise: Callable[[Search, str, Sequence[str]], Point | Answer] = Search.minimise
) -> Payoff:
    """Each row minimises its objective and then the others in turn, so that no row is dominated."""
    names = search.objectives
    verdicts: list[Answer] = []  # They spare the later rows, where those run in this process.

    def row(number: int, lane: Search) -> list[Point | Answer]:
        if verdicts:
            return [verdicts[0]]
        found = minimise(lane, names[number], names[number + 1 :] + names[:number])
        if isinstance(found, Answer) and found.status in ("infeasible", "unbounded"):
            verdicts.append(found)
        return [found]

    results = search.spread([partial(row, number) for number in range(len(names))])
    rows = {name: found for name, found in zip(names, results) if isinstance(found, Point)}
    failures = [found for found in results if isinstance(found, Answer)]
    unbounded = [failure for failure in failures if failure.status == "unbounded"]
    if unbounded or not rows:
        raise NoFront((unbounded or failures)[0])
    # Within the gap, another row's plan may be the better one for an objective.
    for name, own in list(rows.items()):
        for other in rows.values():
            is_better = other.values[name] < own.values[name] - 2 * HOLD * abs(own.values[name])
            if is_better or all(other.values[each] <= own.values[each] for each in names):
                own = rows[name] = replace(own, plan=other.plan)
    return Payoff(rows)
