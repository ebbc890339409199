"""Hubs of several kinds whose relaxed recourse differs from the true one, for any number of scenarios."""

import numpy as np

import mohub

HOURS = np.arange(0, 24, 2)
DAY = np.clip(np.sin((HOURS - 5) / 14 * np.pi), 0, None).round(3)
PRICE = (0.14 + 0.06 * np.sin((HOURS - 13) / 24 * 2 * np.pi) - 0.05 * DAY).round(3)


def _market(carrier, price, **more):
    return {"type": "market", "carrier": carrier, "price": price} | more


def _demand(carrier, profile, **more):
    return {"type": "demand", "carrier": carrier, "profile": profile} | more


def _converter(source, target, commitment=None, **output):
    return {"type": "converter", "input": source, "outputs": {target: output}, "commitment": commitment}


def _store(carrier, capacity, most, efficiency, least=0):
    port = {"max": most, "min": least, "efficiency": efficiency}
    return {
        "type": "storage",
        "carrier": carrier,
        "capacity": capacity,
        "initial_level": "50%",
        "charge": port,
        "discharge": port,
    }


HUBS = {
    # What is bought ahead cannot be sold, and the relaxed battery could burn it.
    "cold_store": {
        "components": {
            "ahead": _market("power", "price", day_ahead=True),
            "late": _market("power", 0.6),
            "chiller": _converter("power", "cold", efficiency=3, max=400),
            "rooms": _demand("cold", "load"),
            "battery": _store("power", 60, 40, 0.85),
        },
    },
    # The relaxed boiler could run below its minimum on the gas of a fixed nomination.
    "dairy": {
        "components": {
            "nomination": _market("gas", 0.04, day_ahead=True),
            "spot": _market("gas", 0.11),
            "grid": _market("power", "price"),
            "boiler": _converter("gas", "heat", {"start_cost": 4}, efficiency=0.9, min=90, max=260),
            "heater": _converter("power", "heat", efficiency=1, max=400),
            "process": _demand("heat", "load"),
            "tank": _store("heat", 200, 80, 0.95),
        },
        "decide_ahead": [],
    },
    # Engines are committed ahead, and their minimum output has nowhere to go but a store with minimum powers.
    "island": {
        "components": {
            "diesel": _market("fuel", 0.09, emissions={"co2": 0.27}),
            "large": _converter("fuel", "power", {"start_cost": 8}, efficiency=0.4, min=80, max=200),
            "small": _converter("fuel", "power", {"start_cost": 2}, efficiency=0.33, min=25, max=110),
            "pv": {"type": "generator", "carrier": "power", "profile": "sun"},
            "village": _demand("power", "load", lost_load_cost=3),
            "battery": _store("power", 150, 60, 0.92, least=10),
        },
        "decide_ahead": ["commitment"],
    },
    # An electrolyser with a minimum load reacts to the sun, under a limit on emissions.
    "filling_station": {
        "components": {
            "ahead": _market("power", "price", day_ahead=True, emissions={"co2": 0.35}),
            "late": _market("power", 0.4, emissions={"co2": 0.35}),
            "trailer": _market("hydrogen", 0.38, emissions={"co2": 0.05}),
            "pv": {"type": "generator", "carrier": "power", "profile": "sun"},
            "stack": _converter("power", "hydrogen", efficiency=0.65, min=60, max=220),
            "buses": _demand("hydrogen", "load"),
            "tank": _store("hydrogen", 600, 200, 0.98),
        },
        "decide_ahead": [],
        "keys": {"limits": {"emissions": 1200}},
    },
    # A reserve is sold ahead from a battery with minimum powers, for the least CVaR.
    "reserve_seller": {
        "components": {
            "grid": _market("power", "price", max_import=330),
            "works": _demand("power", "load", lost_load_cost=2),
            "pv": {"type": "generator", "carrier": "power", "profile": "sun"},
            "battery": _store("power", 240, 70, 0.9, least=25) | {"reserve": {"price": 0.02}},
        },
        "decide_ahead": [],
        "keys": {"objectives": ["cvar"], "risk": {"level": 0.9}},
    },
}


def own_hub(name, scenarios, **solver):
    hub = HUBS[name]
    parts, series = hub["components"], {"load": (120 + 110 * DAY).tolist(), "sun": (150 * DAY).tolist()}
    used = [part[key] for part in parts.values() for key in ("carrier", "input", "profile") if key in part]
    inputs = {key: {"relative_std": 0.15, "autocorrelation": 0.6} for key in series if key in used}
    return mohub.Study.from_dict(
        {
            "horizon": {"steps": len(HOURS), "step": "2h"},
            "series": series | {"price": PRICE.tolist()},
            "carriers": {carrier: {} for carrier in dict.fromkeys(used) if carrier not in series},
            "components": parts,
            "uncertainty": {"samples": scenarios, "inputs": inputs, "decide_ahead": hub.get("decide_ahead", [])},
            "solver": {"gap": 0.005} | solver,
        }
        | hub.get("keys", {})
    )
