"""SMPS problems with more than two stages."""

import numpy as np
import pytest
from support import command, command_json

from decomposition import BlockSolver, Smps, make_solver, read_smps

# Goods cost 3, 4 and 10 in the three stages. All that has been bought must cover `early` and then `late`.
CORE = """NAME t
ROWS
 N cost
 G early
 G late
COLUMNS
 x cost 3 early 1
 x late 1
 y cost 4 early 1
 y late 1
 z cost 10 late 1
RHS
 rhs late 0
ENDATA
"""
TIME = "TIME t\nPERIODS\n x cost one\n y early two\n z late three\nENDATA\n"
EXPLICIT = "TIME t\nPERIODS EXPLICIT\n one\n two\n three\nROWS\n early two\nCOLUMNS\n x one\n y two\nENDATA\n"
INDEP = "INDEP DISCRETE\n rhs early 0 0.5\n rhs early 2 0.5\n rhs late 0 {0} 0.75\n rhs late 8 {0} 0.25\n"
BRANCHING = """SCENARIOS
 SC a ROOT 0.25 {0}
 SC b a 0.25 {2}
  rhs late 8
 SC c a 0.5 {1}
  rhs early 2
"""


def files(folder, stoch, time=TIME):
    for name, text in (("cor", CORE), ("tim", time), ("sto", f"STOCH t\n{stoch}ENDATA\n")):
        (folder / name).write_text(text, "utf-8")
    return [folder / name for name in ("cor", "tim", "sto")]


@pytest.mark.parametrize("method", ["extensive", "benders"])
@pytest.mark.parametrize(
    ("stoch", "time", "expected"),
    [
        (INDEP.format(""), TIME, 21),
        (INDEP.format("three"), EXPLICIT, 21),
        (INDEP.format("two"), TIME, 11),
        (BRANCHING.format("one", "two", "three"), TIME, 18),
        (BRANCHING.format("", "", ""), TIME, 18),
        (BRANCHING.format("one", "two", "two"), TIME, 12),
    ],
)
def test_decisions_use_only_what_is_known(tmp_path, stoch, time, expected, method):
    """With independent needs, the first 2 cost 3 each ahead, and the other 6 are bought last: 6 + 6 × 10 / 4 = 21.

    If the last need is known in stage two, nothing is bought ahead: 4 × (8 / 4 + 2 × 3 / 8) = 11.
    In the branching tree, stage two tells whether 8 are needed with chance 1/2, and then buys the 6 that are left after
    2 ahead: 6 + 6 × 4 / 2 = 18. If it tells all, 2 ahead cost as much as they save: 4 × (8 / 4 + 2 / 2) = 12.
    """
    with make_solver(read_smps(*files(tmp_path, stoch, time)), method) as solver:
        assert solver.solve(gap=1e-7).value == pytest.approx(expected)
    with BlockSolver(Smps.read(*files(tmp_path, stoch, time)).tree(), method) as by_subtrees:
        assert by_subtrees.solver.solve(gap=1e-7).value == pytest.approx(expected)


def test_command_solves_a_tree_but_does_not_sample_it(tmp_path):
    paths = files(tmp_path, INDEP.format(""))
    summary = command_json("smps", *paths)
    assert (summary["objective"], summary["scenarios"], summary["stages"]) == (pytest.approx(21), 4, 3)
    done = command("smps", *paths, "--samples", 10)
    assert (done.returncode, "only two can be sampled" in done.stderr) == (2, True)


def test_a_number_that_is_known_too_late_binds_in_all_outcomes(tmp_path, caplog):
    """2 are bought ahead at 3, as stage two cannot tell that they may not be needed. Otherwise the cost would be 4."""
    problem = read_smps(*files(tmp_path, "INDEP DISCRETE\n rhs early 0 three 0.5\n rhs early 2 three 0.5\n"))
    assert make_solver(problem).solve().value == pytest.approx(6)
    assert "sto:3: This is known in three but needed in two" in caplog.text


@pytest.mark.parametrize(
    ("stoch", "bounds", "blocks", "ahead"),
    [
        (INDEP.format(""), "", 2, 1),
        (INDEP.format(""), " UI b x 9\n", 2, 1),
        (INDEP.format(""), " UI b y 9\n", 4, 3),
        ("INDEP DISCRETE\n rhs late 0 0.75\n rhs late 8 0.25\n", "", 2, 2),
    ],
)
def test_a_tree_is_split_where_it_first_branches_below_its_integers(tmp_path, stoch, bounds, blocks, ahead):
    paths = files(tmp_path, stoch)
    paths[0].write_text(CORE.replace("ENDATA", f"BOUNDS\n{bounds}ENDATA"), "utf-8")
    tree = Smps.read(*paths).tree()
    assert (len(tree.weights), (tree.blocks < 0).sum()) == (blocks, ahead)


def test_a_large_tree_with_one_link_goes_to_benders_on_its_subtrees(tmp_path):
    """With nothing needed early, the cheapest cover of a need from 0 to 999 is bought ahead, up to its 70% quantile."""
    early = "".join(f" rhs early {-need} 0.1\n" for need in range(10))
    late = "".join(f" rhs late {need} 0.001\n" for need in range(1000))
    summary = command_json("smps", *files(tmp_path, f"INDEP DISCRETE\n{early}{late}"))
    assert (summary["method"], summary["scenarios"]) == ("benders", 10_000)
    assert summary["objective"] == pytest.approx(3 * 700 + 10 * sum(range(300)) / 1000, rel=1e-4)


@pytest.mark.parametrize(("goods", "scenarios", "method"), [(3, 5000, "benders"), (60, 250, "interior")])
def test_auto_takes_cuts_only_where_few_columns_link_the_scenarios(tmp_path, goods, scenarios, method):
    """Each good costs 1 ahead or 4 late, and the need is even from 0 to 8. So 6 are bought ahead: 6 + 4 × 2² / 16."""
    rows = "".join(f" G need{at}\n" for at in range(goods))
    ahead = "".join(f" x{at} cost 1 need{at} 1\n" for at in range(goods))
    late = "".join(f" y{at} cost 4 need{at} 1\n" for at in range(goods))
    needs = "".join(f" rhs need{at} 0 8\n" for at in range(goods))
    paths = files(tmp_path, f"INDEP UNIFORM\n{needs}", "TIME t\nPERIODS\n x0 cost one\n y0 need0 two\nENDATA\n")
    paths[0].write_text(f"NAME t\nROWS\n N cost\n{rows}COLUMNS\n{ahead}{late}ENDATA\n", "utf-8")
    with make_solver(Smps.read(*paths).sampled(scenarios, np.random.default_rng(0))) as solver:
        assert (solver.solve().value, solver.method) == (pytest.approx(7 * goods, rel=1e-3), method)
