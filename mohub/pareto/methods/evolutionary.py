"""Pareto fronts by pymoo's evolutionary algorithms, with genes for the first stage and an exactly solved recourse.

They prove nothing, so a point's optimality gap comes only from the dual bounds of the payoff table.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from decomposition import Benders, Plan, relative_gap
from mohub.pareto.band import Array, efficient
from mohub.pareto.payoff import Payoff
from mohub.pareto.search import Point, Search
from mohub.study.search_keys import FrontKeys


def evolutionary(search: Search, payoff: Payoff, settings: FrontKeys) -> list[Point]:
    from pymoo.core.problem import Problem

    with Benders(search.solver.original) as evaluator:
        evaluator.follow(search.solver)
        genome = _Genome(search, payoff, evaluator)
        problem = Problem(n_var=genome.size, n_obj=len(search.objectives), n_ieq_constr=1, xl=0.0, xu=1.0)
        random = np.random.default_rng(settings.seed)
        # The payoff rows seed the population, as they do the exact methods. Each has all weight on its own objective.
        seeds = [np.append(genome.genes_of(row.plan), search.vector({name: 1.0})) for name, row in payoff.rows.items()]
        start = np.vstack([*seeds, random.random((settings.population, genome.size))])[: settings.population]
        algorithm = _algorithm(settings, len(search.objectives), start)
        algorithm.setup(problem, termination=("n_gen", settings.generations), seed=settings.seed)
        while algorithm.has_next() and not search.clock.expired:
            population = algorithm.ask()
            if population is None:
                break
            if search.on_question:
                search.on_question(f"generation {algorithm.n_gen or 1}")
            genes, values, violations = map(np.array, zip(*(genome.evaluate(row) for row in population.get("X"))))
            population.set(X=genes, F=values, G=violations[:, None], H=np.empty((len(genes), 0)))
            population.apply(lambda individual: individual.evaluated.update(("F", "G", "H")))
            algorithm.tell(infills=population)

    band = search.band(list(payoff.rows.values()))
    archived = np.array([search.vector(plan.values) for plan in genome.archive]).reshape(-1, len(search.objectives))
    bounds = band.least(archived[:, 1:])
    gaps = [relative_gap(plan.values[search.objectives[0]], bound) for plan, bound in zip(genome.archive, bounds)]
    search.statuses.append(search.clock.reason if search.clock.expired else "stalled")
    return [Point(plan, gap, "stalled", bound) for plan, gap, bound in zip(genome.archive, gaps, bounds)]


def _algorithm(settings: FrontKeys, objectives: int, start: Array) -> Any:
    if settings.method == "nsga2":
        from pymoo.algorithms.moo.nsga2 import NSGA2

        return NSGA2(pop_size=len(start), sampling=start)
    if settings.method == "nsga3":
        from pymoo.algorithms.moo.nsga3 import NSGA3
        from pymoo.util.ref_dirs import get_reference_directions
        from scipy.special import comb

        partitions = max(p for p in range(1, len(start) + 1) if p == 1 or comb(p + objectives - 1, p) <= len(start))
        directions = get_reference_directions("das-dennis", objectives, n_partitions=partitions)
        return NSGA3(directions, len(start), sampling=start)
    from mohub.pareto.methods.tlbo_crow import TlboCrow

    return TlboCrow(len(start), sampling=start)


class _Genome:
    """A gene for each free first-stage decision, and one for each objective's weight in the recourse.

    Starts and stops follow from the on/off states, so they get no genes. Repairs are written back into the genes.
    """

    def __init__(self, search: Search, payoff: Payoff, evaluator: Benders) -> None:
        self.search = search
        self.evaluator = evaluator
        self.best = payoff.best(search.objectives)
        self.ranges = np.ptp(payoff.table(search.objectives), axis=0)
        low, high = evaluator.problem.first_bounds
        seen = np.array([row.plan.first for row in payoff.rows.values()])
        margin = np.ptp(seen, axis=0) + 0.5 * np.abs(seen).max(axis=0)
        low = np.where(np.isfinite(low), low, seen.min(axis=0) - margin)
        high = np.where(np.isfinite(high), high, seen.max(axis=0) + margin)
        self.columns = np.setdiff1d(np.flatnonzero(low < high), evaluator.problem.implied)
        self.low = low[self.columns]
        self.span = (high - low)[self.columns]
        self.size = len(self.columns) + len(self.ranges)
        self.archive: list[Plan] = []

    def genes_of(self, plan: Plan) -> Array:
        return ((plan.first[self.columns] - self.low) / self.span).clip(0, 1)

    def evaluate(self, genes: Array) -> tuple[Array, Array, float]:
        """The repaired genes, their scaled objectives, and their violation of the standing limits."""
        search = self.search
        count = len(self.columns)
        target = np.full(self.evaluator.problem.first_count, np.nan)
        target[self.columns] = self.low + genes[:count] * self.span
        weights = (genes[count:] + 1e-4) / self.ranges
        unit = weights.max()
        tolerance = max(search.gap * float(np.abs(self.best) @ weights), search.absolute_gap * unit) / unit
        plan = self.evaluator.repaired(target, search.named(weights / unit), tolerance, search.clock)
        if plan is None:
            return genes, np.full(len(weights), 1e3), 1e3
        excess = [(plan.values[name] - limit) / max(abs(limit), 1) for name, limit in search.limits.items()]
        violation = max([0.0, *excess])
        if violation == 0:
            plans = [*self.archive, plan]
            self.archive = [plans[row] for row in efficient(np.array([search.vector(p.values) for p in plans]))]
        repaired = np.append(self.genes_of(plan), genes[count:])
        return repaired, (search.vector(plan.values) - self.best) / self.ranges, violation
