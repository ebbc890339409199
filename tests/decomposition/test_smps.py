"""The SMPS reader."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mangling import EDITS, mangled
from support import command, command_json

from decomposition import Extensive, ProblemError, make_solver, read_smps

CORE = """NAME t
ROWS
 N cost
 L cap
 G need
COLUMNS
 x cost 1 cap 1
 x need 1
 y cost 3 need 1
RHS
 rhs cap 100 need 10
BOUNDS
 UP b y 50
ENDATA
"""
TIME = "TIME t\nPERIODS\n x cap one\n y need two\nENDATA\n"
INDEP = "INDEP DISCRETE\n rhs need 10 two 0.8\n rhs need 30 two 0.2\n"


def files(folder, stoch=INDEP, core=CORE, time=TIME):
    for name, text in (("cor", core), ("tim", time), ("sto", f"STOCH t\n{stoch}ENDATA\n")):
        (folder / name).write_text(text, "utf-8")
    return [folder / name for name in ("cor", "tim", "sto")]


@pytest.mark.parametrize(
    ("stoch", "expected"),
    [
        (INDEP, 22),
        ("INDEP DISCRETE ADD\n rhs need 0 0.8\n rhs need 20 0.2\n", 22),
        ("BLOCKS DISCRETE\n BL b two 0.8\n rhs need 10\n y cost 2\n BL b two 0.2\n rhs need 30\n", 18),
        ("SCENARIOS\n SC a ROOT 0.8 two\n y need 2\n SC b a 0.2 two\n rhs need 30\n", 16),
        (INDEP + " UP b y 5 two 0.5\n UP b y 50 two 0.5\n", 28),
    ],
)
def test_forms(tmp_path, stoch, expected):
    """10 are bought ahead, and 20 late with chance 0.2: at 3, at an inherited 2, or at 3 for two.

    A cap of 5 forces 25 ahead.
    """
    assert Extensive(read_smps(*files(tmp_path, stoch))).solve().value == pytest.approx(expected)


def test_command_reports_a_maximum_with_its_own_sign(tmp_path):
    core = CORE.replace("ROWS", "OBJSENSE\n MAX\nROWS").replace("cost 1", "cost -1").replace("cost 3", "cost -3")
    summary = command_json("smps", *files(tmp_path, core=core), "--method", "benders")
    assert (summary["status"], summary["objective"]) == ("optimal", pytest.approx(-22, rel=1e-4))


def test_refusals(tmp_path):
    done = command("smps", *files(tmp_path, time=TIME.replace("ENDATA", " x need three\nENDATA")))
    assert (done.returncode, "tim:5: In the core file, 'x' comes before" in done.stderr) == (2, True)
    with pytest.raises(
        ProblemError, match=r"sto:3: The scenarios of a NORMAL distribution cannot be listed.*--samples"
    ):
        read_smps(*files(tmp_path, "INDEP NORMAL\n rhs need 10 4\n"))
    with pytest.raises(ProblemError, match=r"sto:3: UNIFORM takes a lower end.*not 10 and 4"):
        read_smps(*files(tmp_path, "INDEP UNIFORM\n rhs need 10 4\n"))
    with pytest.raises(ProblemError, match=r"sto:2: BLOCKS takes DISCRETE, but not LINTR"):
        read_smps(*files(tmp_path, "BLOCKS LINTR\n BL b two\n"))
    core = CORE.replace("RHS\n", "".join(f" z{n} cost 1\n" for n in range(60)) + "RHS\n")
    many = "BLOCKS DISCRETE\n" + "".join(f" BL b{n} two 0.5\n z{n} cost {k}\n" for n in range(60) for k in (1, 2))
    with pytest.raises(ProblemError, match=r"about 10\^18 scenarios, past the limit"):
        read_smps(*files(tmp_path, many, core))
    with pytest.raises(ProblemError, match=r"sto:3: The probabilities that begin here sum to 0\.9"):
        read_smps(*files(tmp_path, INDEP.replace("0.2", "0.1")))


@settings(max_examples=400)
@given(st.sampled_from(["core", "time", "stoch"]), EDITS)
def test_malformed_files_never_crash(tmp_path_factory, part, edits):
    texts = {"core": CORE, "time": TIME, "stoch": INDEP}
    texts[part] = mangled(texts[part], edits)
    with contextlib.suppress(ProblemError):
        assert read_smps(*files(tmp_path_factory.mktemp("smps"), **texts)).probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("BOUNDS\n", " other cap 5 need 99\nBOUNDS\n"),
        ("ENDATA\n", " UP other y 1\nENDATA\n"),
        ("BOUNDS\n", "RANGES\n wide cap 100\n narrow cap 1\nBOUNDS\n"),
        ("ROWS\n", "OBJNAME\n cost\nROWS\n N idle\n"),
    ],
)
def test_only_the_first_set_and_the_named_objective_count(tmp_path, old, new):
    """As without the additions: 10 are bought ahead, and 20 late with chance 0.2 at 3."""
    with Extensive(read_smps(*files(tmp_path, core=CORE.replace(old, new)))) as solver:
        assert solver.solve().value == pytest.approx(22)


@pytest.mark.parametrize(
    ("core", "stoch", "message"),
    [
        (CORE.replace(" x need 1\n", " x need 1 need 2\n"), INDEP, "cor:8: .*second, different number"),
        (CORE.replace("ROWS\n", "OBJSENSE\n MOST\nROWS\n"), INDEP, "cor:3: .*MIN or MAX"),
        (CORE.replace("BOUNDS\n", " b2 need 5\nBOUNDS\n"), INDEP.replace("rhs", "b2"), "sto:3: .*'b2' is not used"),
        (CORE, INDEP + "BLOCKS DISCRETE\n BL b two 1\n rhs need 10\n", "sto:6: .*second distribution"),
    ],
)
def test_ambiguous_files_are_refused(tmp_path, core, stoch, message):
    with pytest.raises(ProblemError, match=message):
        read_smps(*files(tmp_path, stoch, core))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("y 50", "y 1e30", 22),
        ("cap 100", "cap 1e30", 22),
        ("cap 100 need 10\n", "cap 1e20 need 10\nRANGES\n r cap 5\n", 22),
        ("BOUNDS\n", "RANGES\n r cap 1e30 need -1e30\nBOUNDS\n", 22),
        ("need 10 two", "need -1e30 two", 18),
        ("two 0.2\n", "two 0.2\n UP b y 5 two 0.5\n UP b y 1D+30 two 0.5\n", 28),
    ],
)
@pytest.mark.parametrize("method", ["extensive", "benders"])
def test_huge_bounds_and_sides_are_infinite(tmp_path, old, new, expected, method):
    """As in `test_forms`. Without the need of 10, all 30 are bought late, with chance 0.2 at 3."""
    problem = read_smps(*files(tmp_path, INDEP.replace(old, new), CORE.replace(old, new)))
    vectors = [problem.first_row_lower, problem.first_row_upper, *(each.dense() for each in problem.vectors)]
    assert all((np.isinf(vector) | (np.abs(vector) <= 100)).all() for vector in vectors)
    with make_solver(problem, method, workers=1) as solver:
        assert solver.solve().value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("cap 100", "cap -1e30"),
        ("cost 3", "cost 1e30"),
        ("cap 100", "cost 1e30"),
        ("need 30", "need 1e30"),
        ("two 0.2\n", "two 0.2\n FX b y 1e30 two 1\n"),
        (INDEP, "INDEP NORMAL\n rhs cap 1e30 4\n"),
        (INDEP, "INDEP NORMAL MULTIPLY\n UP b x 1 4\n"),
    ],
)
def test_an_infinite_number_that_lifts_nothing_is_refused(tmp_path, old, new):
    with pytest.raises(ProblemError, match=r"(cor|sto):\d+: .*(infinite|not inf )"):
        read_smps(*files(tmp_path, INDEP.replace(old, new), CORE.replace(old, new)))


def in_columns(text):
    """The fixed format, with a blank in the name of the row `need`."""
    lines = []
    for line in text.splitlines():
        words = [word.replace("need", "the need") for word in line.split()]
        words = words if words[0] in ("N", "L", "G", "UP") else ["", *words]
        fields = "".join(word.ljust(width) for word, width in zip(words, (3, 10, 10, 15, 10, 12)))
        lines.append(f" {fields}" if line.startswith(" ") else line)
    return "\n".join([*lines, ""])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n"),
        lambda text: text.replace("\n ", "\n"),
        lambda text: text.replace("RHS\n", "RHS rhs\n").replace("PERIODS", "PERIODS LP").replace("NAME t\n", ""),
        lambda text: text.replace(" one\n", "\n").replace(" two", "").replace("PERIODS\n", ""),
        lambda text: text.replace(" rhs cap", " cap").replace(" UP b y", " UP y").replace("ROWS", " rows"),
        lambda text: text.replace("0.8", ".8D+00 $ calm").replace("ENDATA", "* the end\nENDDATA"),
        lambda text: text.replace(" rhs cap", " B cap").replace(" rhs need", " b need"),
        lambda text: text.replace(INDEP, "BLOCKS\n BL b 0.8\n rhs need 10\n BL b 0.2\n rhs need 30\n"),
        lambda text: text.replace(INDEP, "SCENARIOS\n SC 'a' 'ROOT' 0.8\n SC b 'a' 0.2\n RIGHT need 30\n"),
        in_columns,
    ],
)
def test_files_as_the_collections_have_them(tmp_path, change):
    """Each is the same problem: 10 are bought ahead, and 20 late with chance 0.2 at 3."""
    assert Extensive(read_smps(*files(tmp_path, *map(change, (INDEP, CORE, TIME))))).solve().value == pytest.approx(22)


def test_probabilities_that_nearly_sum_to_one_are_rescaled_aloud(tmp_path, caplog):
    problem = read_smps(*files(tmp_path, INDEP.replace("0.8", "0.79")))
    assert problem.probabilities == pytest.approx([79 / 99, 20 / 99])
    assert "sto:3: The probabilities that begin here sum to 0.99, not to 1. They are rescaled." in caplog.text


def test_a_missing_file_is_called_missing(tmp_path):
    with pytest.raises(ProblemError, match=r"a\.cor: The file cannot be read: No such file"):
        read_smps(*(tmp_path / f"a.{ending}" for ending in ("cor", "tim", "sto")))


@pytest.mark.parametrize("name", ["x", "NAME", "BLOCKS", "PERIODS"])
@pytest.mark.parametrize("indent", [lambda line: f"  {line}", lambda line: f"\t{line.lstrip()}"])
def test_headings_may_be_indented(tmp_path, indent, name):
    """The optimum is that of `test_forms`, also if a column has the name of a section."""
    core = CORE.replace("ROWS\n", "OBJSENSE MIN\nOBJNAME cost\nROWS\n")
    paths = files(tmp_path, INDEP + " x cap 1 two 1\n", core, TIME.replace("PERIODS", "PERIODS IMPLICIT"))
    for path in paths:
        lines = path.read_text("utf-8").replace(" x ", f" {name} ").splitlines(keepends=True)
        path.write_text("".join(map(indent, lines)), "utf-8")
    assert Extensive(read_smps(*paths)).solve().value == pytest.approx(22)


def test_fixed_columns_may_have_a_margin(tmp_path):
    paths = files(tmp_path)
    for path in paths:
        lines = in_columns(path.read_text("utf-8")).splitlines()
        path.write_text("".join(f"   {line}\n" for line in lines), "utf-8")
    assert Extensive(read_smps(*paths)).solve().value == pytest.approx(22)
