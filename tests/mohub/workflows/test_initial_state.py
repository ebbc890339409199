"""Tomorrow from today."""

import logging

import pytest
from support import battery, boiler, command, demand, market, solve, study

import mohub


def day(date, load=(10, 10, 10, 10), **grid):
    parts = {
        "grid": market("electricity", 1, demand_charges={"all": {"price": 100}}, **grid),
        "gas": market("gas", 1),
        "site": demand("electricity", list(load)),
        "heating": demand("heat", [0, 0, 0, 6]),
        "boiler": boiler({"min_up": "18h"}, min=5, max=20, ramp_up=10),
        "battery": battery(capacity=60, initial_level=12, discharge={"max": 1}),
    }
    return study(
        4, parts, surplus=["heat"], horizon={"start": date, "steps": 4, "step": "6h", "timezone": "Europe/Berlin"}
    )


def short(keys):
    return {key.removeprefix("components."): value for key, value in keys.items() if value is not None}


def test_the_peak_so_far_is_free_and_more_costs_the_full_price():
    """With 25 so far, 30 kW add 5 × 100, and 20 kW nothing. Under a ratchet of 28, they add 2 × 100."""

    def charge(load, **more):
        parts = {
            "grid": market("electricity", 0, peak_charge={"price": 100, "per": "month", "peak_so_far": 25} | more),
            "site": demand("electricity", load),
        }
        return solve(1, parts, horizon={"start": "2025-03-10", "steps": 1}).objectives["cost"]

    assert [charge(30), charge(20), charge(30, ratchet={"share": 0.7, "earlier_peak": 40})] == pytest.approx(
        [500, 0, 200]
    )


def test_tiers_go_on_from_the_energy_so_far():
    """After 990 of the month's first 1,000, 20 of 30 pay the surcharge."""
    grid = market("electricity", 0, tiers=[{"above": 1000, "surcharge": 2}], imported_so_far=990, max_import=50)
    parts = {"grid": grid, "site": demand("electricity", 30)}
    assert solve(1, parts, horizon={"start": "2025-03-10", "steps": 1}).objectives["cost"] == pytest.approx(40)


def test_days_that_go_on_from_each_other_add_up_to_the_bill():
    """Less 1 kW from the battery, the peaks are 19, 14 and 29: the month's bill is 2,900.

    The boiler starts at 18:00 on the first day, so its 18 h keep it on until noon of the second.
    """
    paid, results, states = 0, None, []
    for date, peak in (("2025-03-01", 20), ("2025-03-02", 15), ("2025-03-03", 30)):
        today = day(date, (10, peak, 10, 10))
        states.append(mohub.initial_state(today, results or {"grid.peak_all": 0}))
        results = mohub.run(today.with_values(states[-1]))
        assert results.summary["audit"]["violations"] == []
        paid += results.plan()["grid.cost.peak_all"].item()
    assert paid == pytest.approx(2900)
    assert short(states[1]) == pytest.approx(
        {
            "grid.demand_charges.all.peak_so_far": 19,
            "boiler.commitment.initially_on": True,
            "boiler.commitment.initial_duration": "6.000000h",
            "boiler.commitment.initial_output": 6,
            "battery.initial_level": 12,
            "battery.final_level": 12,
        }
    )
    assert results.plan()["boiler.on"].values.tolist()[:2] == [1, 1]
    assert short(mohub.initial_state(day("2025-03-03 12:00"), results))[
        "grid.demand_charges.all.peak_so_far"
    ] == pytest.approx(29)
    with pytest.raises(mohub.StudyError, match="no step of theirs ends at 2025-03-05 00:00"):
        mohub.initial_state(day("2025-03-05"), results)


STAMPED = """time,grid.import,battery.level,boiler.on,boiler.heat
2025-02-28 18:00,99,1,0,0
2025-03-01 00:00,31,2,0,0
2025-03-01 06:00,20,3,0,0
2025-03-01 12:00,20,4,1,9
2025-03-01 18:00,20,40.5,1,8
"""


@pytest.mark.parametrize(
    "text",
    [
        "name;value\ngrid.peak_all;31\nbattery.level;40,5\nboiler.on;on\nboiler.hours;12\nboiler.heat;8\n",
        "grid.peak_all,battery.level,boiler.on,boiler.hours,boiler.heat\n31,40.5,1,12,8\n",
        STAMPED,
    ],
    ids=["down", "across", "stamped"],
)
def test_readings_give_the_state(tmp_path, text):
    (tmp_path / "readings.csv").write_text(text)
    keys = short(mohub.initial_state(day("2025-03-02"), tmp_path / "readings.csv"))
    assert list(keys.values()) == [31, True, "12.000000h", 8, 40.5, 12]


def test_what_is_lacking_or_unknown_is_said(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        assert short(mohub.initial_state(day("2025-03-02"), {"battery.level": "50%"}))["battery.initial_level"] == "50%"
    assert "grid.peak_all; boiler.on" in caplog.text
    (tmp_path / "readings.csv").write_text("boiler.on,1\nbatery.level,3\n")
    with pytest.raises(mohub.StudyError, match=r"readings\.csv:2: 'batery\.level' is no state.*'battery\.level'"):
        mohub.initial_state(day("2025-03-02"), tmp_path / "readings.csv")


@pytest.mark.slow
def test_the_command_goes_on_from_a_folder(tmp_path):
    yesterday = ["--set", "horizon.start=2025-04-06", "--set", "horizon.end=2025-04-07"]
    assert command("run", "--example", "tomorrow", *yesterday, "--out", "sunday", cwd=tmp_path).returncode == 0
    done = command("run", "--example", "tomorrow", "--state", "sunday", "--out", "monday", cwd=tmp_path)
    assert done.returncode == 0 and "From sunday: engine.commitment.initially_on" in done.stderr
    assert mohub.read_results(tmp_path / "monday").study.components["tank"].final_level is not None
    assert (tmp_path / "monday/decisions.csv").read_text().splitlines()[1].startswith("2025-04-07T00:00:00+02:00")


def test_a_bad_stamped_reading_is_reported_on_its_line(tmp_path):
    (tmp_path / "readings.csv").write_text(STAMPED.replace("20,4,1,9", "20,full,1,9"))
    line = STAMPED.splitlines().index("2025-03-01 12:00,20,4,1,9") + 1
    with pytest.raises(mohub.StudyError, match=rf"readings\.csv:{line}: .*'full'"):
        mohub.initial_state(day("2025-03-02"), tmp_path / "readings.csv")
