"""Small two-stage problems whose numbers span 12 orders of magnitude, and what is wrong with an answer to one."""

from dataclasses import dataclass, replace

import numpy as np
from exact import exact_minimum
from scipy import sparse

from decomposition import make_solver
from decomposition.problem.arrays import Varying, VaryingMatrix
from decomposition.problem.two_stage import TwoStageProblem, with_cvar

GAP = 1e-4
AHEAD, LATER, ROWS = 3, 4, 3
# The columns: the first stage, the CVaR's threshold, the recourse, a slack for each row, and the CVaR's excess.
THRESHOLD, WIDTH = AHEAD, AHEAD + 1 + LATER + ROWS + 1
REAL, SLACKS = np.r_[:AHEAD, AHEAD + 1 : AHEAD + 1 + LATER], np.arange(WIDTH - 1 - ROWS, WIDTH - 1)
CHANCES = {
    "integer recourse": 0.3,
    "incomplete": 0.35,
    "penalty": 0.5,
    "open bounds": 0.3,
    "huge bounds": 0.15,
    "big M": 0.15,
    "equation": 0.3,
    "stray costs": 0.15,
    "stray coefficients": 0.15,
    "column units": 0.5,
    "row units": 0.5,
    "objective units": 0.5,
    "rare scenario": 0.15,
    "cvar": 0.25,
    "limit": 0.35,
}


@dataclass
class Case:
    """`size` is the sum of the objective's terms at the optimum, which says how exact a float can be."""

    problem: TwoStageProblem
    traits: set
    weights: dict
    limits: dict
    unit: float
    optimum: float
    size: float

    def provable_by(self, method):
        return (
            method == "extensive"
            or "integer recourse" not in self.traits
            or (self.problem.integer[self.problem.linking].all())
        )

    def answer(self, method):
        """The method `cases` is Benders decomposition where no scenario can stand for another, as on a pathway."""
        problem = self.problem
        if method == "cases":
            problem = replace(problem, families=np.arange(problem.scenario_count))
        with make_solver(problem, "benders" if method == "cases" else method, workers=1) as solver:
            return solver.solve(self.weights, self.limits, gap=GAP, absolute_gap=1e-6 * self.unit, time_limit=60)

    def is_settled_by(self, answer):
        return answer.status in ("optimal", "infeasible", "unbounded")

    def fault(self, answer):
        """What is false about an answer, or None."""
        truth = {np.inf: "infeasible", -np.inf: "unbounded"}.get(self.optimum, "optimal")
        if self.is_settled_by(answer) and answer.status != truth:
            return f"{answer.status}, but it is {truth}"
        if truth == "infeasible":
            return answer.plan and "a plan, but it is infeasible"
        rounding = 0 if truth == "unbounded" else 1e-6 * (abs(self.optimum) + self.unit) + 1e-10 * self.size
        if answer.bound > self.optimum + rounding:
            return f"the bound {answer.bound} is past the optimum {self.optimum}"
        if answer.value < self.optimum - GAP * abs(self.optimum) - 10 * rounding:
            return f"the value {answer.value} is below the optimum {self.optimum}"
        if answer.status == "optimal" and answer.value > self.optimum + GAP * abs(answer.value) + 2 * rounding:
            return f"optimal at {answer.value}, but the optimum is {self.optimum}"
        return None


def hard_case(seed):
    random = np.random.default_rng([15, seed])
    traits = {name for name, chance in CHANCES.items() if random.random() < chance}
    problem, units = _problem(random, traits)
    risky = "cvar" in traits
    weights = [{"a": 1}, {"a": 1, "b": 0.5 * units[0] / units[1]}, {"cvar": 1}, {"a": 1, "cvar": 0.3}]
    weights, limits = weights[random.integers(2 + 2 * risky)], {}
    optimum, size, values = _solved(problem, weights, {})
    if "limit" in traits and optimum < np.inf:
        name = "cvar" if risky and "cvar" not in weights else "b" if "a" in weights else "a"
        unit, least = units[int(name == "b")], _solved(problem, {name: 1}, {})[0]
        least = least if np.isfinite(least) else -50 * unit
        room = np.clip(values.get(name, np.inf) - least, unit, 100 * unit) + 1e-3 * abs(least)
        limits = {name: float(least + room * random.choice([-0.2, 0.1, 0.4, 0.8]))}
        optimum, size, _ = _solved(problem, weights, limits)
    return Case(problem, traits, weights, limits, units[0], optimum, size)


def _problem(random, traits):
    count = int(random.integers(2, 6))

    def wobbled(values):
        return values * (1 + 0.3 * random.uniform(-1, 1, (count, *values.shape)) * (random.random(values.shape) < 0.3))

    def stray(shape):
        return 10 ** (random.uniform(-6, 6, shape) * (random.random(shape) < 0.15))

    core, prices = np.zeros((ROWS + 1, WIDTH)), np.zeros((2, WIDTH))
    core[:ROWS, REAL] = random.uniform(-2, 4, (ROWS, len(REAL))) * (random.random((ROWS, len(REAL))) < 0.7)
    prices[:, REAL] = random.uniform(-4, 9, (2, len(REAL)))
    core *= stray(core.shape) if "stray coefficients" in traits else 1
    prices *= stray(prices.shape) if "stray costs" in traits else 1
    matrices, costs = wobbled(core), wobbled(prices)
    matrices[:, np.arange(ROWS), SLACKS] = 1
    costs[:, 0, SLACKS] = 10 ** random.uniform(6, 12) if "penalty" in traits else 40

    integer, lower, upper = np.zeros(WIDTH, dtype=bool), np.zeros(WIDTH), random.uniform(1, 5, WIDTH)
    integer[: random.choice([0, 1, 3])] = True
    integer[AHEAD + 1 : AHEAD + 3] = "integer recourse" in traits
    upper[integer] = random.choice([1, 3])
    upper[SLACKS] = 0 if "incomplete" in traits else np.inf
    continuous = REAL[~integer[REAL]]
    if "huge bounds" in traits:
        upper[random.choice(continuous, 2)] = 10 ** random.uniform(6, 12)
    if "open bounds" in traits:
        upper[random.choice(continuous, 2)] = np.inf
        lower[random.choice(continuous)] = random.choice([0, -3, -np.inf])
    if "big M" in traits and integer.any():
        matrices[:, ROWS, [random.choice(np.flatnonzero(integer)), REAL[-1]]] = 10 ** random.uniform(3, 9), -1
    lower[THRESHOLD], upper[[THRESHOLD, -1]] = (-np.inf, np.inf) if "cvar" in traits else (0, 0)

    row_lower, row_upper = random.uniform(-3, 7, (count, ROWS + 1)), np.full((count, ROWS + 1), np.inf)
    row_lower[:, ROWS] = 0
    if "equation" in traits:
        row_upper[:, 0] = row_lower[:, 0]
    first_row = np.append(random.uniform(0.5, 1.5, AHEAD), 0) * (upper[: AHEAD + 1] < 10)
    probabilities = random.uniform(0.2, 1, count)
    probabilities[0] *= random.choice([0, 1e-6, 1e-3]) if "rare scenario" in traits else 1

    columns, rows, units = (
        10 ** (random.uniform(-6, 6, size) * (f"{name} units" in traits))
        for name, size in (("column", WIDTH), ("row", ROWS + 2), ("objective", 2))
    )
    columns[integer] = columns[[THRESHOLD, -1]] = 1
    matrices, costs = matrices * columns * rows[:-1, None], costs * columns * units[:, None]
    row, column = np.nonzero(matrices.any(axis=0))
    problem = TwoStageProblem(
        objectives=("a", "b"),
        probabilities=probabilities / probabilities.sum(),
        first_count=AHEAD + 1,
        lower=Varying.same(lower / columns, count),
        upper=Varying.same(upper / columns, count),
        integer=integer,
        first_matrix=sparse.csr_array([first_row * columns[: AHEAD + 1] * rows[-1]]),
        first_row_lower=np.array([-np.inf]),
        first_row_upper=random.uniform(2, 7, 1) * rows[-1],
        matrix=VaryingMatrix(row, column, Varying.of(matrices[:, row, column]), (ROWS + 1, WIDTH)),
        row_lower=Varying.of(row_lower * rows[:-1]),
        row_upper=Varying.of(row_upper * rows[:-1]),
        costs=(Varying.of(costs[:, 0]), Varying.of(costs[:, 1])),
        constants=random.uniform(0, 9, (count, 2)) * units,
    )
    if "cvar" in traits:
        problem = with_cvar(problem, "a", random.choice([0.5, 0.9]), THRESHOLD, WIDTH - 1)
    return problem, units


def _solved(problem, weights, limits):
    """The optimum, the size of its terms, and each objective's value there."""
    count, first = problem.scenario_count, problem.first_count
    width = first + count * (WIDTH - first)
    placed = [np.eye(width)[np.r_[:first, np.arange(first, WIDTH) + s * (WIDTH - first)]] for s in range(count)]
    costs = {
        name: sum(chance * cost.at(s) @ placed[s] for s, chance in enumerate(problem.probabilities))
        for name, cost in zip(problem.objectives, problem.costs)
    }
    constants = dict(zip(problem.objectives, problem.probabilities @ problem.constants))
    rows = [problem.first_matrix @ placed[0][:first], *(problem.matrix.at(s) @ placed[s] for s in range(count))]
    ceilings = [limit - constants[name] for name, limit in limits.items()]
    lower, upper, integer = (
        np.append(vector, np.tile(vector[first:], count - 1))
        for vector in (problem.lower.base, problem.upper.base, problem.integer)
    )
    objective = sum(weight * costs[name] for name, weight in weights.items())
    value, point = exact_minimum(
        objective,
        np.vstack([*rows, *(costs[name] for name in limits)]),
        np.concatenate([problem.first_row_lower, problem.row_lower.dense().ravel(), [-np.inf] * len(limits)]),
        np.concatenate([problem.first_row_upper, problem.row_upper.dense().ravel(), ceilings]),
        lower,
        upper,
        integer,
    )
    if not np.isfinite(value):
        return value, 0.0, {}
    values = {name: cost @ point + constants[name] for name, cost in costs.items()}
    return (
        value + sum(weight * constants[name] for name, weight in weights.items()),
        np.abs(objective * point).sum(),
        values,
    )
