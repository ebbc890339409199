"""SMPS problems with more than two stages."""

import pytest
from support import command, command_json

from decomposition import make_solver, read_smps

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
