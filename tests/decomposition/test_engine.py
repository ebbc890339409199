"""The engine against HiGHS, on random programs whose lanes differ in every way."""

import os
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from decomposition import Clock, from_linopy
from decomposition.engine import Accuracy, compiling
from decomposition.engine.lanes import Lanes
from decomposition.problem.arrays import Varying, VaryingMatrix
from decomposition.problem.outer_approximation import OuterApproximation
from decomposition.problem.two_stage import TwoStageProblem

SCENARIOS = 11
FIRST = 2


def drawn(seed):
    """Programs around a known point, with small whole numbers so that ties and degenerate vertices are common.

    Any bound or side may be missing or tight in some scenarios. Some scenarios are pushed off the point, which may make
    them infeasible, and some get costs that need not be bounded. A third of the problems are badly scaled.
    """
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 14), FIRST + random.integers(1, 18)

    def varying(draw, size):
        table = draw((SCENARIOS, size)).astype(float)
        return np.where(random.random(size) < random.choice([0.1, 0.6]), table, table[0])

    def rooms(size):
        missing = random.choice([0.05, 0.4])
        chances = [0.3, 0.35 - missing / 2, 0.35 - missing / 2, missing]
        return varying(lambda shape: random.choice([0, 1, 7, np.inf], shape, p=chances), size)

    pattern = random.random((rows, columns)) < random.choice([0.15, 0.3, 0.7])
    matrices = varying(lambda shape: random.integers(-3, 4, shape), rows * columns).reshape(-1, rows, columns) * pattern
    point = varying(lambda shape: random.integers(-2, 6, shape), columns)
    point[:, :FIRST] = point[0, :FIRST]
    activity = np.einsum("sij,sj->si", matrices, point)
    activity += (random.random((SCENARIOS, 1)) < 0.1) * random.integers(-4, 5, rows)
    lower, upper = point - rooms(columns), point + rooms(columns)
    row_lower, row_upper = activity - rooms(rows), activity + rooms(rows)

    def signed(size, low, high):
        values = varying(lambda shape: random.choice([-2, -1, 0, 0, 0.3, 1, 2], shape), size)
        return values * np.isfinite(np.where(values > 0, low, high))

    costs = np.einsum("si,sij->sj", signed(rows, row_lower, row_upper), matrices) + signed(columns, lower, upper)
    costs += (random.random((SCENARIOS, 1)) < 0.15) * random.integers(-2, 3, columns)
    costs[:, :FIRST] = 0
    spread = random.choice([0, 0, 2.5])
    row_units, units = (10 ** random.uniform(-spread, spread, size) for size in (rows, columns))
    row, column = np.nonzero(pattern)
    entries = (matrices * row_units[:, None] / units)[:, row, column]
    problem = TwoStageProblem(
        ("cost",), np.full(SCENARIOS, 1 / SCENARIOS), FIRST, Varying.of(lower * units), Varying.of(upper * units),
        np.zeros(columns, dtype=bool), sparse.csr_array((0, FIRST)), np.empty(0), np.empty(0),
        VaryingMatrix(row, column, Varying.of(entries), (rows, columns)), Varying.of(row_lower * row_units),
        Varying.of(row_upper * row_units), (Varying.of(costs / units),), np.zeros((SCENARIOS, 1)),
    )  # fmt: skip
    return problem, point[0, :FIRST] * units[:FIRST], units[:FIRST]


def by_highs(problem, scenario, first):
    """The optimum, which is infinite if there is none."""
    lower, upper = problem.lower.at(scenario), problem.upper.at(scenario)
    lower[:FIRST] = upper[:FIRST] = first
    rows = LinearConstraint(problem.matrix.at(scenario), problem.row_lower.at(scenario), problem.row_upper.at(scenario))
    found = milp(
        problem.costs[0].at(scenario), bounds=Bounds(lower, upper), constraints=rows, options={"presolve": False}
    )
    return {0: found.fun, 2: np.inf}.get(found.status, -np.inf)


def compare(seed, counts):
    problem, first, units = drawn(seed)
    elsewhere = first + np.random.default_rng(seed).uniform(-1, 1, FIRST) * units
    optima, further = (np.array([by_highs(problem, s, x) for s in range(SCENARIOS)]) for x in (first, elsewhere))
    counts.update(infeasible=(optima == np.inf).sum(), unbounded=(optima == -np.inf).sum())
    lanes = Lanes(problem)
    for accuracy in (Accuracy(1e-3), Accuracy(), Accuracy(is_plan=True)):
        run = lanes.begin(first, np.ones(1), accuracy)
        solved = np.setdiff1d(range(SCENARIOS), list(run.unsolved(Clock())))
        bounds, values, gradients = (table[solved] for table in run.results())
        counts.update(solved=len(solved), solvable=np.isfinite(optima).sum())
        assert np.isfinite(optima[solved]).all(), seed
        rounding = 1e-7 * (1 + np.abs(optima[solved]))
        assert (bounds <= optima[solved] + rounding).all(), seed
        assert (np.abs(values[:, 0] - optima[solved]) <= 16 * accuracy.gap + 10 * rounding).all(), seed
        assert (bounds + gradients @ (elsewhere - first) <= further[solved] + 10 * rounding).all(), seed
        if accuracy.is_plan and len(solved):
            solution = run.solution()[solved]
            part = problem.take(solved)
            activity = part.matrix.dot(solution)
            assert (activity >= part.row_lower.dense() - 1e-6).all(), seed
            assert (activity <= part.row_upper.dense() + 1e-6).all(), seed
            assert (solution.clip(part.lower.dense(), part.upper.dense()) == solution).all(), seed
            assert part.outcomes(solution) == pytest.approx(values), seed


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 1500), marks=pytest.mark.slow)])
def test_no_bound_or_cut_lies_above_the_optimum_and_nearly_all_are_solved(seeds):
    counts = Counter()
    for seed in seeds:
        compare(seed, counts)
    assert counts["solved"] >= 0.97 * counts["solvable"], counts
    assert min(counts["infeasible"], counts["unbounded"]) >= 5, counts


def generator():
    """A unit that is `on` makes up to 10 at a cost of its square. The rest of a load of 2, 6 or 20 costs 8 each."""
    scenarios = pd.RangeIndex(3, name="scenario")
    model = linopy.Model()
    on = model.add_variables(0, 1, name="on")
    power, bought, square = (model.add_variables(0, coords=[scenarios], name=name) for name in ("p", "b", "s"))
    model.add_constraints(power <= 10 * on)
    model.add_constraints(power + bought == xr.DataArray([2, 6, 20], [scenarios]))
    problem = from_linopy(model, {"cost": (square + 8 * bought) + 0 * on})[0]
    squares = OuterApproximation(*np.array([[3], [1], [0]]), np.zeros(1), np.full(1, 10.0))
    return replace(problem, squares=squares)


def test_a_square_is_exact_and_its_cut_has_the_slope_of_the_perspective():
    """Half on, it costs p² / 0.5, whose slope is 8 at p = 2. The cost falls by p² / 0.5² = 16 for each unit of `on`."""
    run = Lanes(generator()).begin(np.array([0.5]), np.ones(1), Accuracy(1e-6, is_plan=True))
    assert not list(run.unsolved(Clock()))
    bounds, _, gradients = run.results()
    assert bounds == pytest.approx([8, 8 + 4 * 8, 8 + 18 * 8], rel=1e-6)
    assert gradients[1:, 0] == pytest.approx([-16, -16], rel=1e-3)


def test_a_unit_that_is_off_has_a_cut_from_the_rows_that_presolve_took():
    """Off, all is bought. Each unit of `on` could save at most 16, so the cut must fall at least that fast."""
    run = Lanes(generator()).begin(np.zeros(1), np.ones(1), Accuracy())
    assert not list(run.unsolved(Clock()))
    bounds, _, gradients = run.results()
    assert bounds == pytest.approx([16, 48, 160])
    assert (gradients <= -16).all() and (gradients >= -80).all()


def test_the_cache_lies_elsewhere_if_the_package_is_read_only(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling.numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiling.platformdirs, "user_cache_dir", lambda _: tmp_path)
    monkeypatch.setattr(compiling.os, "access", lambda folder, _: tmp_path in folder.parents)
    assert compiling._cache_folder.__wrapped__().parent == tmp_path
    monkeypatch.setattr(compiling.os, "access", lambda *_: False)
    assert compiling._cache_folder.__wrapped__() is None


@pytest.mark.slow
def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    command = [sys.executable, "-m", "pytest", "-qs", __file__, "-k", "a_square_is_exact"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=variables, capture_output=True, text=True, check=True) for _ in range(2)]
    assert ["Compiling the solver" in run.stderr for run in runs] == [True, False]


def test_a_time_limit_does_not_count_the_compiling(monkeypatch):
    def compile_slowly(_kinds):
        time.sleep(0.2)
        return lambda: "done"

    monkeypatch.setattr(compiling.numba, "njit", lambda **_: lambda _: SimpleNamespace(compile=compile_slowly))
    clock = Clock(0.15)
    assert compiling.kernel(generator)() == "done"
    assert clock.elapsed > 0.15 and 0 < clock.remaining <= 0.15
