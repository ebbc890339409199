"""Markets, demands and generators."""

import pytest
from support import battery, boiler, cost, demand, market, solve, study, values

from mohub.audit import audit
from mohub.workflows.checking import checked


def test_efficiency_is_lost_in_both_directions():
    """9 kW need 10 at the meter (20 $). Then 10 kW of sun leave 9 at the meter (-9 $)."""
    grid = market("electricity", 2, efficiency=0.9, export_price=1, max_export=50)
    sun = {"type": "generator", "carrier": "electricity", "profile": [0, 10]}
    assert cost(2, {"grid": grid, "load": demand("electricity", [9, 0]), "sun": sun}) == 11


@pytest.mark.parametrize("more", [{"max_import": 50}, {}, {"day_ahead": True}])
def test_market_never_imports_and_exports_at_once(more):
    """Imports are paid and exports earn, so a loop would gain 20 kW × 2 $. Only the load's 10 kW may be bought: -10."""
    grid = market("electricity", -1, export_price=1, max_export=20, **more)
    results = solve(1, {"grid": grid, "load": demand("electricity", 10)})
    assert results.objectives["cost"] == pytest.approx(-10)
    assert values(results, "grid.export") == [0]


@pytest.mark.parametrize(("credit", "expected"), [(False, 5), (True, 3)])
def test_exports_earn_emission_credit_only_on_request(credit, expected):
    """10 kWh in at 0.5 kg; 4 kWh out give 2 kg back only with the credit."""
    grid = market("electricity", 1, export_price=0.5, max_export=9, emissions={"co2": 0.5}, export_credit=credit)
    sun = {"type": "generator", "carrier": "electricity", "profile": [0, 4]}
    assert solve(2, {"grid": grid, "load": demand("electricity", [10, 0]), "sun": sun}).objectives[
        "emissions"
    ] == pytest.approx(expected)


def test_total_limits_energy_in_each_stretch():
    """The cheap market gives 12 kWh in each 2 h and 6 in the last hour: 30 at 1 $, and 20 at 3 $."""
    cheap = market("gas", 1, total={"max": 12, "per": "2h"})
    assert cost(5, {"cheap": cheap, "dear": market("gas", 3), "load": demand("gas", 10)}) == 90


def test_least_total_forces_a_dear_purchase():
    """5 of 20 kWh must come at 3 $: 15 + 15."""
    assert (
        cost(2, {"cheap": market("gas", 1), "dear": market("gas", 3, total={"min": 5}), "load": demand("gas", 10)})
        == 30
    )


@pytest.mark.parametrize(("step", "steps"), [("1h", 3), ("30min", 6)])
def test_price_risk_charges_the_worst_hours(step, steps):
    """The hours cost 30, 20 and 10. A budget of 1.5 h at 10% adds 3 + 0.5 × 2, at either step length."""
    prices = [price for price in (3, 2, 1) for _ in range(steps // 3)]
    grid = market("gas", prices, price_risk={"deviation": 0.1, "budget": 1.5})
    assert cost(steps, {"grid": grid, "load": demand("gas", 10)}, step=step) == 64


def test_outage_and_availability_scale_the_limit():
    """Cheap gas gives 5, then 0, then 2.5 kW (out for half the hour): 7.5 at 1 $ and 22.5 at 2 $."""
    cheap = market("gas", 1, max_import=10, availability=0.5, outages=["01:00-02:30"])
    assert cost(3, {"cheap": cheap, "dear": market("gas", 2), "load": demand("gas", 10)}) == 52.5


def test_peak_charge_is_shaved_by_a_battery():
    """0 and 20 kW level to 10 and 10: 20 $ of energy and 5 × 10 for the peak, not 5 × 20."""
    grid = market("electricity", 1, peak_charge={"price": 5})
    assert cost(2, {"grid": grid, "load": demand("electricity", [0, 20]), "battery": battery()}) == 70


def test_monthly_peaks_and_fees_are_paid_pro_rata():
    """One day each of January (1/31 × 310 × 10) and February (1/28 × 310 × 28), and 2 days of a 365 $ fee."""
    grid = market("gas", 0, peak_charge={"price": 310, "per": "month"}, fixed_fee=365)
    horizon = {"steps": 2, "step": "1d", "start": "2023-01-31 00:00"}
    assert cost(2, {"grid": grid, "load": demand("gas", [10, 28])}, horizon=horizon) == 100 + 310 + 2


def test_shifts_cancel_within_each_window():
    """2 kW move from hour 2 to hour 1, saving 2 × (3 - 1 - 2 × 0.1). Hours 3 and 4 cost the same, so nothing moves."""
    load = demand("gas", 10, shifting={"share": 0.2, "cost": 0.1, "window": "2h"})
    assert cost(4, {"grid": market("gas", [1, 3, 5, 5]), "load": load}) == 140 - 3.6


def test_lost_load_is_paid_and_emits_nothing():
    """6 kW are served at 1 $ and 2 kg; 4 are lost at 5 $."""
    results = solve(
        1, {"grid": market("gas", 1, max_import=6), "load": demand("gas", 10, lost_load_cost=5, emissions={"co2": 2})}
    )
    assert results.objectives == pytest.approx({"cost": 26, "emissions": 12})
    assert results.summary["lost_load_by_carrier"]["gas"] == pytest.approx(4)


@pytest.mark.parametrize("objective", ["emissions", "co2"])
def test_least_emission_plan_sheds_only_what_cannot_be_served(objective):
    """The boiler's 8 kW are served although they emit, and although shedding is cheaper. Only 2 kW are lost."""
    hub = {
        "gas": market("gas", 1, emissions={"co2": 0.2}),
        "boiler": boiler(efficiency=0.8, max=8),
        "load": demand("heat", 10, lost_load_cost=0.1),
    }
    results = solve(1, hub, objectives=[objective])
    assert results.summary["lost_load"] == pytest.approx(2, abs=1e-4)
    assert results.objectives["emissions"] == pytest.approx(2, abs=1e-4)
    assert results.summary["bound"] <= results.objectives[objective]


def test_pollutants_are_weighted_and_priced():
    """10 kWh give 5 kg of co2 and 1 of nox: 5 + 20 × 1 kg, and 10 + 2 × 5 $."""
    grid = market("gas", 1, emissions={"co2": 0.5, "nox": 0.1})
    results = solve(1, {"grid": grid, "load": demand("gas", 10)}, pollutants={"nox": 20, "co2": {"price": 2}})
    assert results.objectives == pytest.approx({"cost": 20, "emissions": 25})


def test_generator_is_priced_before_its_efficiency():
    """The load of 8 takes 10 of the possible 30 kW, at 0.5 $."""
    plant = {"type": "generator", "carrier": "gas", "profile": 30, "efficiency": 0.8, "cost": 0.5}
    assert cost(1, {"plant": plant, "load": demand("gas", 8)}) == 5


@pytest.mark.parametrize(("power", "expected"), [("kW", 16), ("MW", 0.016)])
def test_solar_follows_the_power_unit(power, expected):
    """800 W/m² × 100 m² × 0.2 is 16 kW."""
    pv = {"type": "solar", "irradiance": 800, "area": 100, "module_efficiency": 0.2}
    results = solve(
        1, {"pv": pv, "grid": market("electricity", 2, export_price=1, max_export=99)}, units={"power": power}
    )
    assert values(results, "pv.output") == [expected]


@pytest.mark.parametrize(
    ("curve", "expected"),
    [("linear", [0, 40, 80, 0]), ("cubic", [0, 10, 80, 0]), ([[4, 0], [8, 20], [12, 80]], [0, 20, 80, 0])],
)
def test_wind_curves(curve, expected):
    """Below cut-in, half way to the rated speed, above it, and at cut-out."""
    wind = {
        "type": "wind",
        "speed": [3, 8, 15, 25],
        "rated_power": 80,
        "cut_in": 4,
        "rated_speed": 12,
        "cut_out": 25,
        "curve": curve,
    }
    assert (
        values(solve(4, {"wind": wind, "grid": market("electricity", 2, export_price=1, max_export=99)}), "wind.output")
        == expected
    )


def test_renewable_share_forces_dear_green_power():
    """40% of 10 kWh must be green at 3 $; the rest costs 1 $."""
    green = {"type": "generator", "carrier": "electricity", "profile": 10, "cost": 3, "renewable": True}
    hub = {"grid": market("electricity", 1), "green": green, "load": demand("electricity", 10)}
    assert cost(1, hub, renewable_share={"electricity": 0.4}) == 18


def test_marginal_price_is_the_last_unit_bought():
    """The cheap market is full in the second hour, so a further kWh costs 1 $ and then 3 $, at any step length."""
    hub = {"cheap": market("gas", 1, max_import=8), "dear": market("gas", 3), "load": demand("gas", [5, 10])}
    assert values(solve(2, hub, step="15min"), "gas.marginal_price") == [1, 3]


def test_audit_catches_a_missed_renewable_share():
    hub = {"grid": market("electricity", 1), "load": demand("electricity", 10)}
    plan = solve(1, hub).plan()
    stricter, _, scenarios = checked(study(1, hub, renewable_share={"electricity": 0.4}))
    assert "the renewable share is off by 4" in " ".join(audit(stricter, scenarios, plan).violations)


def test_total_for_a_stretch_shorter_than_a_step():
    """2 kWh an hour are cheap, whatever the step: 6 h × (2 + 8 × 3)."""
    hub = {
        "cheap": market("gas", 1, total={"max": 2, "per": "1h"}),
        "dear": market("gas", 3),
        "load": demand("gas", 10),
    }
    assert cost(1, hub, step="6h") == 156
