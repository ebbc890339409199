"""Gaps, statuses, tables and charts as people read them."""

import pandas as pd
import pytest
from support import battery, command, demand, market, solve

import mohub
from mohub.cli import console
from mohub.pareto.front_tables import marginal_abatement_costs
from mohub.report.wording import gap_text, percent


@pytest.mark.parametrize(
    ("gap", "text"),
    [
        (0, "0%"),
        (1e-16, "0%"),
        (3e-7, "0.01%"),
        (0.001811, "0.19%"),
        (0.002, "0.2%"),
        (0.0123, "1.3%"),
        (None, "unknown"),
    ],
)
def test_gaps_are_rounded_up(gap, text):
    assert gap_text(gap) == text


def test_small_shares_have_no_exponent():
    assert [percent(share) for share in (1e-15, 3e-7, 0.0123, -0.5)] == ["0%", "under 0.01%", "1.2%", "-50%"]


@pytest.mark.parametrize(("gap", "costs"), [(0.002, [1, 1, 5]), (0.0005, [1.1, 0.9, 5])])
def test_abatement_costs_are_pooled_only_within_the_gap(gap, costs):
    """The second point lies 1 above the line between its neighbours, which is 0.1% of its cost."""
    front = pd.DataFrame({"cost": [1000, 1011, 1020, 1070], "emissions": [40, 30, 20, 10]})
    assert marginal_abatement_costs(front, pd.Series([gap] * 4))[1:].tolist() == pytest.approx(costs)


@pytest.mark.parametrize(
    ("store", "first"),
    [
        (battery(initial_level=30, final_level=0), 30),
        (battery(initial_level="40%", final_level=0, size={"max": 50, "chosen": 50, "capital_cost": 1}), 60),
        (battery(initial_level="cyclic", capacity=10), 10),
        (
            {
                "type": "fleet",
                "carrier": "electricity",
                "groups": {"cars": {"count": 3, "capacity": 9, "initial_level": 4}},
            },
            12,
        ),
    ],
)
def test_the_chart_of_levels_begins_before_the_first_step(store, first):
    results = solve(2, {"grid": market("electricity", [2, 1]), "site": demand("electricity", 20), "store": store})
    trace = mohub.charts(results)["levels"].data[0]
    assert (list(trace.x), trace.y[0]) == ([0, 1, 2], pytest.approx(first))


def test_the_chart_of_levels_has_no_initial_point_with_typical_periods():
    hub = {"grid": market("electricity", [2, 1, 3, 1]), "site": demand("electricity", 20), "store": battery()}
    results = solve(4, hub, periods={"length": "2h", "count": 2})
    assert len(mohub.charts(results)["levels"].data[0].y) == 4


def test_a_wide_table_is_printed_in_blocks_that_fit(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    console.print_table(pd.DataFrame({"point": ["0"], **{f"size of unit {n} (kW)": [n + 0.5] for n in range(12)}}))
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 60
    assert printed.count("point") == 2
    assert all(f"{n}.5" in printed for n in range(12))


def test_sweeps_have_units_in_their_headers(tmp_path):
    size = "components.battery.size={max: 100, capital_cost: 100}"
    arguments = ["--set", "objectives=[cost]", "--set", size, "--scale", "price=2", "--out", tmp_path, "--workers", 1]
    printed = command("sweep", "--example", "starter", *arguments).stdout
    page = (tmp_path / "sweep.html").read_text()
    assert all(header in page for header in ("<th>cost (EUR)", "<th>emissions (kg)", "<th>battery (kWh)"))
    assert "cost (EUR)" in printed
    assert "cost" in pd.read_csv(tmp_path / "sweep.csv")


def test_a_finished_rolling_run_does_not_read_as_stalled(tmp_path):
    arguments = ["--set", "objectives=[cost]", "--set", "rolling={window: 12h, look_ahead: 6h}", "--out", tmp_path]
    printed = command("run", "--example", "starter", *arguments).stdout
    assert printed.splitlines()[-1].startswith("Status: finished")
    assert "Status: finished" in (tmp_path / "report.html").read_text()
    assert mohub.read_results(tmp_path).status == "stalled"


def test_no_advice_to_resume_after_optimal(tmp_path, monkeypatch, capsys):
    """A time limit that strikes after the last proof leaves the checkpoint behind."""
    from mohub.cli import study_commands
    from mohub.workflows.saving import RunCheckpoint

    monkeypatch.setattr(RunCheckpoint, "remove", lambda _: None)
    study_commands.run(example="starter", out=tmp_path, assignments=["objectives=[cost]"], quiet=True)
    assert (tmp_path / "checkpoint").exists()
    assert "--resume" not in capsys.readouterr().out
