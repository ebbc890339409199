"""When to build, and futures. Unless a test says otherwise, the grid costs 100 a year and nothing is discounted."""

import pytest
from investment_hubs import HOURS, built, grid, near, planned, plant, site, yearly
from joining_keys import drawn
from support import demand, study

import mohub

DECADE = {"years": [2030, 2035], "until": 2039}


def test_cost_is_discounted_and_emissions_are_not():
    """2030 stands for two years at 100, and 2032 for one at 200: 100 / 1.1 + 100 / 1.21 + 200 / 1.331."""
    paths = {"grid.price": yearly(y2030=100, y2034=300), "grid.emissions.co2": yearly(y2031=50, y2032=20)}
    results = planned({}, discount_rate=0.1, pathway={"years": [2030, 2032], "paths": paths})
    assert (results.objectives["cost"], results.objectives["emissions"]) == near((323.8167, 50 + 50 + 20))
    assert any("still changes after the last listed year" in warning for warning in results.summary["warnings"])


def test_falling_capital_cost_puts_a_build_off():
    """Built in 2030, it pays 90 for ten years. Waiting costs 5 × 100 + 5 × 40 = 700."""
    paths = {"components.pv.size.capital_cost": {2030: 900, 2035: 400}}
    results = planned({"pv": plant(capital_cost=900, lifetime=10)}, pathway=DECADE | {"paths": paths})
    case = results.summary["economics"]
    assert (built(results), results.objectives["cost"]) == ({(2035, None, "pv"): 1}, near(700))
    assert case["cash_flows"] == near([0] * 5 + [-400] + [100] * 4 + [100 + 200])
    assert (case["npv"], case["investment"]) == near((300, 400))


@pytest.mark.parametrize(("lifetime", "years"), [(5, [2030, 2035]), (6, [2030])])
def test_a_build_works_in_the_listed_years_of_its_lifetime(lifetime, years):
    """2035 < 2030 + lifetime holds for 6 years, but not for 5. The annuity is 60 either way."""
    results = planned({"pv": plant(capital_cost=60 * lifetime, lifetime=lifetime)}, pathway=DECADE)
    assert (built(results), results.objectives["cost"]) == ({(year, None, "pv"): 1 for year in years}, near(600))


def test_max_bounds_what_works_in_any_one_year():
    """Of 3 kW, 1 costs 10 a year and the others 100, however often one could build."""
    assert planned({"site": demand("electricity", 3), "pv": plant(capital_cost=200)}, pathway=DECADE).objectives[
        "cost"
    ] == near(2100)


def test_existing_plant_retires():
    """It costs its upkeep of 10 for five years. Then the grid takes over."""
    old = {"type": "generator", "carrier": "electricity", "profile": 1, "capacity": 1}
    results = planned({"old": old | {"existing": {"upkeep": 10, "retires": 2035}}}, pathway=DECADE)
    assert (built(results), results.objectives["cost"]) == ({(2035, None, "old"): "close"}, near(550))


def test_what_is_closed_stays_closed():
    """The grid costs 10 and then 100, and the plant 30 to keep. Closing first would save 100, and then lose 350."""
    old = {"type": "generator", "carrier": "electricity", "profile": 1, "capacity": 1, "existing": {"upkeep": 30}}
    results = planned({"old": old}, pathway=DECADE | {"paths": {"grid.price": yearly(y2030=10, y2035=100)}})
    assert (built(results), results.objectives["cost"]) == ({}, near(300))


DIRTY = {"grid": grid(100, 1000), "pv": plant(capital_cost=3000)}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"pathway": DECADE | {"limits": {"emissions": {2033: 400}}}}, 1000 + 5 * 0.6 * 50),
        ({"pathway": DECADE, "limits": {"emissions": 2000}}, 1000 + 8 * 50),
        ({"pathway": DECADE | {"paths": {"pollutants.co2.price": {2030: 0.01, 2035: 0.2}}}}, 5 * 110 + 5 * 150),
    ],
    ids=["by year", "in total", "priced"],
)
def test_emissions_are_limited_or_priced(keys, expected):
    """The grid emits 1000 kg a year. Doing without it costs 150 − 100 a year."""
    assert planned(DIRTY, **keys).objectives["cost"] == near(expected)


def futures(later=False):
    def price(value):
        return {"grid.price": yearly(y2030=100, y2035=value) if later else value / HOURS}

    return {
        "futures": {"cheap": {"probability": 0.75, "set": price(40)}, "dear": {"probability": 0.25, "set": price(200)}}
    }


def regrets(results):
    return {name: own["regret"] for name, own in results.summary["futures"].items()}


@pytest.mark.parametrize(
    ("known_from", "builds", "expected", "regret"),
    [(None, {}, 500 + 400, 5 * 80), (2035, {(2035, "dear", "pv"): 1}, 500 + 5 * (30 + 30), 0)],
)
def test_plans_adapt_once_the_future_is_known(known_from, builds, expected, regret):
    """From 2035 the grid costs 40 or 200, 80 on average, and the plant 120. That pays only if 200 is known."""
    keys = {"pathway": DECADE | {"known_from": known_from}, "uncertainty": futures(True), "economics": {"regret": True}}
    results = planned({"pv": plant(capital_cost=2400)}, **keys)
    assert (built(results), results.objectives["cost"]) == (builds, near(expected))
    assert regrets(results) == near({"cheap": 0, "dear": regret})


def test_limit_on_investment_holds_in_every_future():
    """Only the dear future builds, and only half: 500 + 5 × (0.75 × 40 + 0.25 × 160). The mean investment is 300."""
    keys = {"pathway": DECADE | {"known_from": 2035}, "uncertainty": futures(True), "limits": {"investment": 1200}}
    results = planned({"pv": plant(capital_cost=2400)}, **keys)
    assert (built(results), results.objectives["cost"]) == ({(2035, "dear", "pv"): 0.5}, near(850))


def test_cvar_is_over_whole_futures():
    """The worst quarter is the dear future: 500 + 5 × 200, not its dear years alone. A plant brings that to 1100."""
    keys = {"pathway": DECADE, "uncertainty": futures(True), "risk": {"level": 0.75}, "front": {"points": 2}}
    front = planned({"pv": plant(capital_cost=2400)}, objectives=["cost", "cvar"], **keys).front
    assert sorted(front[["cost", "cvar"]].values.tolist()) == [near([900, 1500]), near([1100, 1100])]


def test_cvar_with_periods_is_not_over_single_days():
    """Two days take 24 and 72 kWh. The dear future pays 2 × 96, where its worst day, twice, would be 2 × 144."""
    parts = {"grid": grid(HOURS), "site": demand("electricity", [1, 3])}
    keys = {"uncertainty": {"futures": {"same": {}, "dear": {"set": {"grid.price": 2}}}}, "risk": {"level": 0.9}}
    results = mohub.run(study(2, parts, step="1d", periods={"length": "1d"}, objectives=["cvar"], **keys))
    assert (results.objectives["cost"], results.objectives["cvar"]) == near((144, 192))


def test_futures_are_crossed_with_scenarios_and_never_merged():
    uncertain = futures() | {"samples": 6, "inputs": {"load": {"relative_std": 0.2}}, "reduce": {"to": 2}}
    results = planned({"site": demand("electricity", "load")}, series={"load": [1]}, uncertainty=uncertain)
    plan = results.plan()
    assert plan["future"].values.tolist() == ["cheap", "cheap", "dear", "dear"]
    assert plan["total.cost"].values[2:] == pytest.approx(5 * plan["total.cost"].values[:2])


@pytest.mark.parametrize("scenarios", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_one_year_and_one_future_agree_with_the_plain_study(scenarios):
    """The pathway's year is 8760 / 72 horizons, paid at its end."""
    plain = drawn(3, ["peak", "seasonal store"], scenarios).with_values(
        {"components.store.size": {"max": 90, "capital_cost": 900}, "discount_rate": 0.05, "economics.measures": False}
    )
    expected = mohub.run(plain)
    one_future = mohub.run(plain.with_values({"uncertainty.futures": {"only": {}}}))
    one_year = mohub.run(plain.with_values({"pathway.years": [2030]}))
    assert one_future.objectives["cost"] == near(expected.objectives["cost"])
    assert one_future.summary["economics"]["npv"] == near(expected.summary["economics"]["npv"])
    assert one_year.objectives["cost"] == near(expected.objectives["cost"] * HOURS / 72 / 1.05)
    assert one_year.summary["sizes"] == one_future.summary["sizes"] == near(expected.summary["sizes"])


TEXT = """horizon: {steps: 2}
series: {load: [1, 2]}
carriers: {electricity: {}}
components:
  grid: {type: market, carrier: electricity, price: 1}
  site: {type: demand, carrier: electricity, profile: load}
pathway:
  years: [2030, 2035, 2040]
  until: 2045
  paths:
    grid.price: {2030: 1, 2040: 2}
  limits:
    emissions: {2035: 10}
uncertainty:
  futures:
    low: {probability: 0.5}
    high: {probability: 0.5, set: {grid.max_import: 9}}
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("2035, 2040]", "2040, 2035]", 8, "is 2035, which is out of order"),
        ("until: 2045", "until: 2039", 9, "before the last listed year"),
        ("high: {probability: 0.5", "high: {probability: 0.4", 15, "0.9"),
        ("grid.price:", "grid.carrier:", 11, "is no number"),
        ("grid.price:", "site.profile:", 11, "is no number, but the series 'load'"),
        ("grid.price:", "grid.prize:", 11, "Did you mean 'price'"),
        ("2040: 2}", "2040: dear}", 11, "number"),
        ("emissions: {", "emisions: {", 13, "Did you mean 'emissions'"),
        ("max_import: 9", "max_import: -9", 17, "at least 0"),
        ("grid.max_import: 9", "discount_rate: 0.1", 17, "cannot differ by year or future"),
    ],
)
def test_mistake_names_its_line_and_cause(tmp_path, old, new, line, cause):
    (path := tmp_path / "study.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(mohub.StudyError) as refusal:
        mohub.check(mohub.load(path))
    assert str(refusal.value).startswith(f"{path}:{line}: ")
    assert cause in str(refusal.value)


def test_too_many_cases_are_refused():
    many = {"futures": {f"future {number}": {} for number in range(60)}}
    with pytest.raises(mohub.StudyError, match="limit"):
        mohub.check(site({}, pathway={"years": list(range(2030, 2070))}, uncertainty=many))


def test_a_path_may_be_in_shares():
    """The grant falls from 50% to nothing: a plant of 900 for five years costs 90 a year, and then 180."""
    paths = {"pv.size.grant": {2030: "50%", 2035: 0}}
    results = planned({"pv": plant(capital_cost=900, lifetime=5, grant="50%")}, pathway=DECADE | {"paths": paths})
    assert (built(results), results.objectives["cost"]) == ({(2030, None, "pv"): 1}, near(5 * 90 + 5 * 100))


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"grid.price": 3}, "Setting components.grid.price has no effect, because its values come from pathway.paths"),
        ({"pathway.paths": {"pv.size.grant": {2030: 0.2}}}, "gives amounts for a key that the study writes as a share"),
        ({"pathway.paths": {"pollutants.co3.price": {2030: 1}}}, "nothing emits 'co3'. Did you mean 'co2'?"),
        ({"economics.years": 30}, "economics.years has no effect"),
    ],
)
def test_values_without_effect_earn_a_warning(changes, warning):
    hub = site(
        {"pv": plant(capital_cost=900, grant="20%")}, pathway=DECADE | {"paths": {"grid.price": yearly(y2030=100)}}
    )
    assert warning in " ".join(mohub.check(hub.with_values(changes))["warnings"])


def test_a_key_has_one_path():
    with pytest.raises(mohub.StudyError, match=r"is the same key as 'grid\.price'"):
        site({}, pathway=DECADE | {"paths": {"grid.price": {2030: 1}, "components.grid.price": {2030: 2}}})
