"""Fuels whose emissions are counted nowhere, in part or twice."""

import pytest
from support import boiler, demand, market, study

import mohub
from mohub.report.wording import decision

CO2 = {"co2": 0.2}
ENGINE = {"type": "chp", "fuel": "gas", "zones": [[[1, 0], [9, 0], [9, 9]]], "fuel_use": {"power": 2.5}}
HUB = {
    "grid": market("electricity", 0.2, emissions={"co2": 0.4}),
    "supply": market("gas", 0.05),
    "boiler": boiler(),
    "heating": demand("heat", 5),
}


def warning(components, **more):
    found = [text for text in mohub.check(study(1, HUB | components, **more))["warnings"] if "emissions of" in text]
    assert len(found) <= 1
    return "".join(found)


@pytest.mark.parametrize(
    ("components", "words"),
    [
        ({}, "nowhere, though 'boiler' burns it"),
        ({"boiler": boiler(emissions={"nox": 0.001})}, "nowhere"),
        ({"supply": market("gas", 0.05, emissions=CO2), "boiler": boiler(emissions=CO2)}, "twice"),
        ({"boiler": boiler(emissions=CO2), "chp": ENGINE}, "in part: 'chp' has no factor"),
        ({"boiler": boiler(emissions=CO2), "kitchen": demand("gas", 1)}, "in part: 'kitchen' has no factor"),
        (
            {"boiler": boiler(emissions=CO2), "chp": ENGINE | {"emissions": CO2, "fuel_use": {"power": 2, "heat": 1}}},
            "in part: 'chp' counts nothing for the fuel that it needs for its heat",
        ),
        ({"supply": market("gas", 0.05, emissions=CO2), "spot": market("gas", 0.04)}, "in part: 'spot' has no factor"),
        (
            {"supply": market("gas", 0.05, emissions=CO2), "chp": ENGINE | {"fuel": None, "fuel_use": None}},
            "what 'chp' burns are counted nowhere",
        ),
    ],
)
def test_miscounted(components, words):
    assert words in warning(components)


@pytest.mark.parametrize(
    "components",
    [
        {"supply": market("gas", 0.05, emissions=CO2), "chp": ENGINE},
        {"supply": market("gas", 0.05, emissions=CO2), "boiler": boiler(emissions={"nox": 0.001})},
        {"supply": market("gas", 0.05, emissions=CO2), "biomethane": market("gas", 0.1)},
        {"supply": market("gas", 0.05, emissions={"co2": 0})},
        {"boiler": boiler(emissions=CO2), "chp": ENGINE | {"emissions": {"co2": 0.5}}},
        {"grid": market("electricity", 0.2)},
    ],
)
def test_counted_once_or_not_asked_for(components):
    assert warning(components) == ""


@pytest.mark.parametrize(
    ("fuel", "warns"), [("heating_oil", True), ("Erdgas", True), ("wood", False), ("biogas", False)]
)
def test_a_fuel_is_known_by_its_name(fuel, warns):
    components = {"supply": market(fuel, 0.05), "boiler": boiler(more={"input": fuel})}
    assert bool(warning(components, carriers=["electricity", "heat", fuel])) == warns


def test_the_papers_bookkeeping_earns_the_warning():
    assert "counted only in part" in " ".join(mohub.check(mohub.example("tradeoff"))["warnings"])


@pytest.mark.parametrize(
    ("factors", "told"), [(None, "Its emissions are not counted"), ({"co2": 0}, "and emits 0 kg.")]
)
def test_emissions_that_are_not_counted_are_not_called_zero(factors, told):
    hub = HUB | {"grid": market("electricity", 0.2), "supply": market("gas", 0.05, emissions=factors)}
    said = " ".join(decision(mohub.run(study(1, hub))))
    assert told in said
    assert ("emits" in said) != ("not counted" in said)
