"""Every key that joins steps, each as a seeded change to one small hub, and every key that does not.

The hub has three days of four steps, and markets that keep it feasible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from support import demand, market

import mohub

STEPS = 12
STARTS = [{}, {"start": "2024-01-30"}, {"start": "2024-03-30", "timezone": "Europe/Berlin"}]


@dataclass(frozen=True)
class Joining:
    """`changes(random)` gives dotted keys. `in_periods` says how periods keep it.

    - `exact`: they give the plain model's optimum.
    - `restricted`: one period does, and several give a plan that is feasible on the real calendar.
    - Otherwise it is the part of a key that a warning must name.

    One that decides on sizes or closures, which no window can, is not one that `rolls`.
    """

    keys: str
    changes: Callable
    in_periods: str = "exact"
    dated: bool = False
    rolls: bool = True


def hub(random, changes, scenarios=False, dated=False):
    def series(low, high):
        return random.uniform(low, high, STEPS).round(2).tolist()

    keys = {
        "horizon": {"steps": STEPS, "step": "6h"} | STARTS[1 if dated else random.integers(len(STARTS))],
        "series": {"price": series(1, 5), "load": series(5, 20), "heat": series(2, 30), "sun": series(0, 25)},
        "carriers": {"electricity": {}, "heat": {"surplus": "allowed"}, "gas": {}},
        "components": {
            "grid": market("electricity", "price", emissions={"co2": 0.4}),
            "backup": market("electricity", 9),
            "district": market("heat", series(1, 6)),
            "gas": market("gas", series(0.5, 3), emissions={"co2": 0.2}),
            "site": demand("electricity", "load"),
            "heating": demand("heat", "heat"),
            "boiler": {"type": "converter", "input": "gas", "outputs": {"heat": {"efficiency": 0.9, "max": 30}}},
        },
        "solver": {"gap": 1e-7, "workers": 1},
    }
    if scenarios:
        inputs = {"price": {"relative_std": 0.3}, "load": {"relative_std": 0.2}}
        keys["uncertainty"] = {"samples": 2, "seed": int(random.integers(100)), "inputs": inputs}
    return mohub.Study.from_dict(keys).with_values(changes)


def one_of(random, *choices):
    return choices[random.integers(len(choices))]


def stretch(random, low=None, high=None):
    """A total with these limits for each hour, over stretches that may cross the periods' ends."""
    hours = one_of(random, 12, 18, 24, 36, 72)
    limits = {"min": low and low * hours, "max": high and high * hours}
    return limits | {"per": f"{hours}h" if hours < 72 else None}


def store(random, **more):
    ports = {"charge": {"max": 8, "efficiency": 0.95}, "discharge": {"max": 9, "efficiency": 0.9}}
    keys = {"type": "storage", "carrier": "electricity", "capacity": 120, "standing_loss": one_of(random, 0, 0.01)}
    return {"components.store": keys | ports | more}


def cars(random, **group):
    levels = {"count": 2, "capacity": 80, "min_level": 5, "initial_level": 30}
    ports = {"charge": {"max": 22, "efficiency": 0.9}, "discharge": {"max": one_of(random, 0, 4)}}
    keys = {"type": "fleet", "carrier": "electricity", "standing_loss": one_of(random, 0, 0.002)}
    return {"components.lot": keys | ports | {"groups": {"cars": levels | group}}}


def committed(**rules):
    return {"components.boiler.outputs.heat.min": 12, "components.boiler.commitment": rules}


def chp(**more):
    unit = {"type": "chp", "fuel": "gas", "zones": [[[3, 2], [3, 6], [12, 14], [14, 2]]], "fuel_use": {"power": 1.6}}
    return {"components.chp": unit | more}


def solar(**more):
    return {"components.pv": {"type": "generator", "carrier": "electricity", "profile": "sun"} | more}


def heat_pump(**rules):
    outputs = {"heat": {"efficiency": 3, "max": 20, "ramp_up": 1}, "gas": {"efficiency": 2, "max": 9, "ramp_down": 1}}
    unit = {"type": "converter", "input": "electricity", "one_output_at_a_time": True, "outputs": outputs}
    return {"components.pump": unit | {"commitment": rules}}


def visits(random):
    windows = [["07:00-17:00"], ["06:00-12:00", "12:00-18:00"], ["01:00-08:00", "10:00-20:00"], ["02:00-22:30"]]
    return cars(random, visit=one_of(random, *windows), final_level=60)


def long_stay(random):
    return {"from": "2024-01-30 15:00", "to": one_of(random, "2024-01-31 09:00", "2024-02-01 10:00")}


def demand_charges(random):
    """The dated horizon reaches from January into February."""
    ratchet = {"share": 0.9, "look_back": 1, "earlier_peak": one_of(random, None, 12)}
    evening = {"price": 40, "per": "day", "hours": "18:00-23:00", "days": ["tue", "thu"], "months": [1, 2]}
    return {"components.grid.demand_charges": {"capacity": {"price": 300, "ratchet": ratchet}, "evening": evening}}


def tiers(random):
    steps = [{"above": 80, "surcharge": 2}, {"above": 160, "surcharge": one_of(random, 6, -0.5)}]
    return {"components.grid.tiers": steps, "components.grid.tiers_per": "day", "components.grid.max_import": 40}


def exporting(**tariff):
    keys = {"export_price": 0.5, "max_export": 30, "max_import": 40} | tariff
    return solar(capacity=2) | {f"components.grid.{key}": value for key, value in keys.items()}


def old_and_new(random):
    models = {"small": {"size": 4, "price": 2e4}, "large": {"size": 9, "price": 3e4}}
    pump = {"type": "converter", "input": "electricity", "outputs": {"heat": {"efficiency": 3}}}
    return {
        "components.boiler.existing": {"upkeep": one_of(random, 1e3, 1e6), "may_close": True},
        "components.pump": pump | {"catalogue": {"models": models, "count": 2, "at_most": 1}, "size": {"grant": "10%"}},
        "shared_limits": {"room": {"of": ["pump"], "max": 10}},
        "economics": {"escalation": {"gas": 0.02}, "measures": False, "whole_year": False},
    }


def sessions(random, **keys):
    """Stays within a step, overnight and of all the horizon, some of which can discharge."""
    rows = [
        {"arrival": "19:10", "departure": "07:40", "energy": 50, "capacity": 120, "initial_level": 40, "min_level": 9},
        {"arrival": "07:00", "departure": "09:00", "energy": 9, "max_power": 7},
        {"arrival": "09:00", "departure": one_of(random, "16:00", "02:00"), "energy": 30},
    ]
    fleet = {"type": "fleet", "carrier": "electricity", "sessions": rows, "charge": {"max": 11, "efficiency": 0.9}}
    return {"components.lot": fleet | keys}


def bidding(random):
    keys = {"day_ahead": True, "bids": {"segments": 2}, "imbalance": {"surcharge": 0.4}}
    return exporting(price_risk={"band": random.uniform(0, 2, STEPS).tolist(), "budget": 15}, **keys)


def bills_under_way(random):
    ratchet = one_of(random, None, {"share": 0.9, "look_back": 1, "earlier_peak": 12})
    charges = {"capacity": {"price": 30, "peak_so_far": one_of(random, 5, 14), "ratchet": ratchet}}
    return tiers(random) | {"components.grid.demand_charges": charges, "components.grid.imported_so_far": 100}


JOINING = {
    "import total": Joining("market.total min max per", lambda r: {"components.grid.total": stretch(r, 2, 8)}),
    "daily total": Joining("per", lambda r: {"components.grid.total": {"min": 30, "max": 150, "per": "day"}}),
    "generator total": Joining(
        "generator.total solar.total wind.total", lambda r: solar(cost=6, total=stretch(r, 0.2))
    ),
    "output total": Joining("outputs.total", lambda r: {"components.boiler.outputs.heat.total": stretch(r, None, 5)}),
    "peak": Joining(
        "peak_charge price per",
        lambda r: {"components.grid.peak_charge": {"price": 150, "per": one_of(r, "horizon", "day", "month", "year")}},
    ),
    "demand charges": Joining(
        "demand_charges hours days months ratchet look_back earlier_peak", demand_charges, dated=True
    ),
    "tiers": Joining("tiers tiers_per above surcharge", tiers),
    "net metering": Joining("net_metering", lambda r: exporting(net_metering=True)),
    "export total": Joining("export_total", lambda r: exporting(export_total=stretch(r, None, 1))),
    "old and new": Joining("existing may_close catalogue shared_limits", old_and_new, rolls=False),
    "price risk": Joining(
        "price_risk deviation budget",
        lambda r: {"components.grid.price_risk": {"deviation": 1.5, "budget": one_of(r, 4, 15, 40)}},
    ),
    "shifting": Joining(
        "shifting window",
        lambda r: {"components.site.shifting": {"share": 0.4, "window": one_of(r, "18h", "24h", "36h", "72h")}},
    ),
    "renewable share": Joining(
        "renewable_share renewable", lambda r: solar(cost=7, renewable=True) | {"renewable_share.electricity": 0.25}
    ),
    "running hours": Joining("running_hours", lambda r: committed(running_hours=stretch(r, None, 0.5))),
    "store": Joining(
        "initial_level standing_loss", lambda r: store(r, initial_level=one_of(r, 40, "cyclic")), "restricted"
    ),
    "seasonal store": Joining("seasonal", lambda r: store(r, seasonal=True, initial_level=one_of(r, "30%", "cyclic"))),
    "final level": Joining("final_level", lambda r: store(r, initial_level=60, final_level=one_of(r, 10, 100))),
    "sized store": Joining(
        "size power_size",
        lambda r: store(r, seasonal=True, initial_level="cyclic", size={"max": 90, "chosen": 40, "capital_cost": 900}),
    ),
    "trips": Joining(
        "away trip_energy",
        lambda r: cars(r, away=one_of(r, "08:00-15:00", "21:00-03:00"), trip_energy=20),
        "restricted",
    ),
    "long trip": Joining("away", lambda r: cars(r, away=long_stay(r), trip_energy=55, final_level=20), dated=True),
    "visits": Joining("visit", visits),
    "long visit": Joining("visit", lambda r: cars(r, visit=long_stay(r), final_level=75), dated=True),
    "overnight visit": Joining("visit", lambda r: cars(r, visit="18:00-07:00", final_level=70), "cars.visit"),
    "outage": Joining("outages", lambda r: {"components.grid.outages": [long_stay(r)]}, dated=True),
    "min up": Joining(
        "min_up initially_on initial_duration",
        lambda r: committed(min_up="18h", initially_on=True, initial_duration=one_of(r, "0h", "7h")),
        "commitment.min_up",
    ),
    "min down": Joining("min_down", lambda r: committed(min_down=one_of(r, "12h", "30h")), "commitment.min_down"),
    "switching costs": Joining(
        "start_cost stop_cost start_fuel stop_fuel",
        lambda r: committed(start_cost=40, stop_cost=10, start_fuel=12, stop_fuel=3),
        "commitment.stop_fuel",
    ),
    "starts": Joining("starts", lambda r: committed(starts=1), "commitment.starts"),
    "ramps": Joining(
        "ramp_up ramp_down",
        lambda r: {"components.boiler.outputs.heat.ramp_up": 1, "components.boiler.outputs.heat.ramp_down": 1.5},
        "outputs.heat.ramp_down",
    ),
    "start limits": Joining(
        "start_limit stop_limit initial_output",
        lambda r: chp(start_limit=4, stop_limit=5, ramp_up=0.5, commitment={"initially_on": True, "initial_output": 4}),
        "chp.start_limit",
    ),
    "modes": Joining(
        "initial_outputs", lambda r: heat_pump(initially_on=True, initial_outputs={"heat": 5}), "outputs.gas.ramp_down"
    ),
    "sessions": Joining(
        "sessions rows data timezone date_order", lambda r: sessions(r, shared_power=14, lost_load_cost=6)
    ),
    "chargers": Joining(
        "chargers charger_sharing",
        lambda r: sessions(r, chargers=1, charger_sharing=one_of(r, False, True), lost_load_cost=20),
    ),
    "sessions that give back": Joining(
        "sessions",
        lambda r: sessions(r, discharge={"max": 5}, standing_loss=one_of(r, 0, 0.002), reserve={"price": 0.3}),
    ),
    "reserve of vehicles": Joining(
        "visit", lambda r: visits(r) | {"components.lot.reserve": {"price": 0.5}, "components.lot.discharge.max": 4}
    ),
    "bids": Joining("bids segments prices imbalance buy_price sell_price band", bidding),
    "bills under way": Joining("peak_so_far imported_so_far", bills_under_way, dated=True),
    "hourly matching": Joining(
        "renewable_share_per",
        lambda r: (
            solar(profile=20, cost=7, renewable=True)
            | {"renewable_share.electricity": 0.4, "renewable_share_per": one_of(r, "1h", "18h")}
        ),
    ),
}

# Whole sections that are not about the hub's rules, or that are the time modes themselves.
OTHER_SECTIONS = "horizon series uncertainty periods rolling pathway economics front compromise solver risk units"
# Keys, by their last part, whose rule holds in each step for itself. Sums into objectives are no rules.
WITHIN_A_STEP = """
    format name carriers surplus components networks hubs flexibility exclusive pollutants weight objectives limits
    discount_rate variants type hub node availability carrier price max_import export_price max_export efficiency
    emissions export_credit day_ahead fixed_fee profile scale lost_load_cost share cost reactive_share capacity
    irradiance area module_efficiency speed rated_power cut_in rated_speed cut_out curve input inputs
    peak_power hub_height measurement_height shear_exponent roughness_length
    inputs_are_alternatives outputs one_output_at_a_time commitment must_run part_load reserve duration fuel
    power_carrier heat_carrier zones region fuel_use cost_curve power heat running power_squared heat_squared
    power_heat formulation apparent_power charge discharge from cycling_cost min_level groups count module
    capital_cost fixed_cost lifetime upkeep embodied chosen grant retires
    shared_power models file sheet columns separator decimal encoding units at_most price_factor of
    nodes branches load_profile load x y to loss one_way reactive_load slack voltage min_voltage max_voltage
    resistance reactance charging base_voltage base_power min_pressure max_pressure weymouth compressor max_ratio
    design_load design_supply length heat_loss diameter roughness supply_temperature return_temperature
    ground_temperature min_supply_temperature max_supply_temperature min_return_temperature
"""


def drawn(seed, names, scenarios=False):
    random = np.random.default_rng(seed)
    changes = {key: value for name in names for key, value in JOINING[name].changes(random).items()}
    return hub(random, changes, scenarios, any(JOINING[name].dated for name in names))


def over_years_and_futures(study):
    """Two listed years and two futures, in one of which CO2 costs 5 for the last two of five years."""
    futures = {
        "low": {"probability": 0.4},
        "high": {"probability": 0.6, "set": {"pollutants.co2.price": {2030: 0, 2033: 5}}},
    }
    return study.with_values({"pathway": {"years": [2030, 2033], "until": 2034}, "uncertainty.futures": futures})
