"""The interior-point method and its linear algebra, without HiGHS to fall back on."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

from decomposition import Clock, Workers
from decomposition.interior.assembly import Assembly
from decomposition.interior.band import BandMatrix, stride
from decomposition.interior.lp import InteriorLp
from decomposition.interior.newton import Newton
from decomposition.interior.partition import partitioned
from decomposition.interior.standard_form import StandardForm


def drawn(seed):
    """A feasible, bounded program with shared columns, joining rows, free and fixed columns, and a repeated row."""
    rng = np.random.default_rng(seed)
    blocks = np.append(np.full(rng.integers(0, 4), -1), np.repeat(np.arange(rng.integers(1, 6)), rng.integers(3, 12)))
    homes = rng.integers(-1, blocks.max() + 1, len(blocks))[:, None]
    allowed = (homes == blocks) | (blocks < 0) | (homes < 0)
    matrix = rng.normal(size=allowed.shape) * allowed * (rng.random(allowed.shape) < 0.35)
    matrix = np.vstack([matrix, matrix[:1]]) * 10.0 ** rng.integers(-2, 3, (len(matrix) + 1, 1))
    point = rng.normal(size=len(blocks)) * 10

    def around(values):
        return tuple(values + sign * rng.choice([0, 1, 5, np.inf], len(values)) for sign in (-1, 1))

    (row_lower, row_upper), (lower, upper) = around(matrix @ point), around(point)
    duals, reduced = (
        rng.normal(size=len(low)).clip(-1.0 * np.isfinite(high), 1.0 * np.isfinite(low))
        for low, high in ((row_lower, row_upper), (lower, upper))
    )
    sides = {"row_lower": row_lower, "row_upper": row_upper, "lower": lower, "upper": upper}
    return SimpleNamespace(matrix=sparse.csr_array(matrix), **sides), matrix.T @ duals + reduced, blocks


def solved(program, costs, blocks, workers=1):
    lp = InteriorLp(program, np.zeros((0, len(costs))), blocks)

    def is_enough(outcome):
        return outcome.is_exact and outcome.distance < 1e-7 * (1 + abs(outcome.value))

    return lp.partition and lp.solve(costs, np.zeros(0), is_enough, Clock(), Workers(workers), lambda *_: None)


@pytest.mark.parametrize(("size", "width"), [(5, 0), (40, 3), (100, 32), (131, 50)])
def test_band_solves(size, width):
    rng = np.random.default_rng(0)
    lower = np.triu(np.tril(rng.random((size, size))), -width) + (2 * width + 1) * np.eye(size)
    row, column = np.nonzero(lower)
    band, matrix = BandMatrix(np.zeros(size * stride(width)), size, width), lower + np.tril(lower, -1).T
    band.storage[column * stride(width) + row - column] = lower[row, column]
    assert band.factor()
    vectors = rng.random((7, size))
    band.forward(forward := vectors.copy())
    band.solve((solution := vectors[0].copy()).ctypes.data)
    assert forward @ np.linalg.cholesky(matrix).T == pytest.approx(vectors)
    assert matrix @ solution == pytest.approx(vectors[0])


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_blocks_solve_the_whole_newton_system(seed):
    (program, _, blocks), rng = drawn(seed), np.random.default_rng(seed)
    form = StandardForm(**vars(program))
    (weights, of_rows), (proximal, of_columns) = (rng.uniform(0.1, 2, (2, size)) for size in form.matrix.shape)
    newton = Newton(Assembly(form.matrix, partitioned(form, blocks)), Workers(2))
    newton.factor(weights, proximal)
    columns, rows = newton.solve(of_columns, of_rows)
    assert form.matrix.T @ rows - proximal * columns == pytest.approx(of_columns)
    assert form.matrix @ columns + weights * rows == pytest.approx(of_rows)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_random_programs_against_the_simplex_method(seed):
    program, costs, blocks = drawn(seed)
    rows, sides = sparse.vstack([program.matrix, -program.matrix]), np.append(program.row_upper, -program.row_lower)
    bounds, finite = np.column_stack([program.lower, program.upper]), np.isfinite(sides)
    best = linprog(costs, rows.toarray()[finite], sides[finite], bounds=bounds).fun
    if outcome := solved(program, costs, blocks):
        assert (outcome.bound, outcome.value) == pytest.approx((best, best), rel=1e-6, abs=1e-6)


def test_the_result_does_not_depend_on_the_workers():
    assert np.array_equal(solved(*drawn(3)).point, solved(*drawn(3), workers=3).point)


def small(row_lower, row_upper):
    matrix, (lower, upper) = sparse.csr_array([[1.0, 1], [1, 2]]), np.array([[0, 0], [np.inf, np.inf]])
    return SimpleNamespace(
        matrix=matrix, row_lower=np.array(row_lower), row_upper=np.array(row_upper), lower=lower, upper=upper
    )


def test_what_should_be_zero_is():
    """x + y ≥ 4 is met by the cheaper x alone, at its cost of 1."""
    outcome = solved(small([4.0, 0], [np.inf, 20]), np.array([1.0, 2]), np.zeros(2, dtype=int))
    assert outcome.point[1] == outcome.proof.duals[1] == 0
    assert (outcome.point[0], outcome.proof.duals[0]) == pytest.approx((4, 1), abs=1e-12)


def test_a_ray_proves_infeasibility_and_an_unbounded_program_proves_nothing():
    assert solved(small([4.0, 0], [np.inf, 3]), np.ones(2), np.zeros(2, dtype=int)).bound == np.inf
    outcome = solved(small([4.0, 0], [np.inf, np.inf]), np.array([1.0, -1]), np.zeros(2, dtype=int))
    assert outcome.point is None or outcome.bound < 2 * outcome.value < 0


def test_rows_that_would_fill_the_border_stay_in_their_bands():
    """All rows of these blocks are long. In the border they would look cheap, unless their fill is counted."""
    block = sparse.random_array((40, 200), density=0.15, random_state=0, format="csr")
    matrix = sparse.block_diag([block] * 30, format="csr")
    form = StandardForm(matrix, np.ones(1200), np.ones(1200), np.zeros(6000), np.full(6000, np.inf))
    assert partitioned(form, np.repeat(np.arange(30), 200)).border_size == 0
