"""PV output from weather files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from series_files import checked, found_in, hours, lines, values_in, warnings_on
from support import demand, market

import mohub

PVLIB = Path(pvlib.__file__).parent / "data"
GREENSBORO = str(PVLIB / "723170TYA.CSV")
YEAR = hours("2025-01-01", 8760)
PLACE = {"latitude": 36.1, "longitude": -79.95, "altitude": 273}


def model_chain(file, tilt, azimuth):
    """pvlib alone, with its own PVWatts losses of 14.08%, and the sun of the middle of each hour."""
    weather, site = pvlib.iotools.read_tmy3(file, coerce_year=2025)
    weather.index -= pd.Timedelta(minutes=30)
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        albedo=0.2,
        module_parameters={"pdc0": 1200, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1000 / 0.96},
        temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
    )
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, pvlib.location.Location.from_tmy(site))
    return chain.run_model(weather[["ghi", "dni", "dhi", "temp_air", "wind_speed"]]).results.ac.fillna(0) / 1200


@pytest.mark.parametrize(("file", "tilt", "azimuth"), [("723170TYA.CSV", 30, 180), ("703165TY.csv", 60, 100)])
def test_a_year_agrees_with_pvlibs_model_chain(file, tilt, azimuth):
    found = checked({"file": str(PVLIB / file), "solar": {"tilt": tilt, "azimuth": azimuth}}, YEAR)
    ours, theirs = np.array(found["series"]["x"]), model_chain(PVLIB / file, tilt, azimuth).to_numpy()
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.003)
    assert np.abs(ours - theirs).mean() < 0.01 * theirs.mean()
    assert not found["warnings"]


@pytest.fixture(scope="module")
def weather():
    table = pvlib.iotools.read_tmy3(GREENSBORO, coerce_year=2025)[0][["ghi", "dni", "dhi", "temp_air", "wind_speed"]]
    return table.set_axis((table.index - pd.Timedelta(hours=1)).rename("time"))


@pytest.mark.parametrize(("absent", "within"), [([], 0.003), (["ghi"], 0.01), (["dni"], 0.02), (["dni", "dhi"], 0.03)])
def test_any_table_with_enough_of_the_irradiance(tmp_path, weather, absent, within):
    ours = values_in(tmp_path, weather.drop(columns=absent).to_csv(), YEAR, solar={"tilt": 30} | PLACE)
    assert sum(ours) == pytest.approx(model_chain(GREENSBORO, 30, 180).sum(), rel=within)


def test_heat_and_the_inverter_take_their_shares():
    def year(**keys):
        return np.array(checked({"file": GREENSBORO, "solar": {"tilt": 30} | keys}, YEAR)["series"]["x"])

    assert year(mounting="roof").sum() < year().sum() < year(temperature_coefficient=0).sum()
    assert year(dc_ac_ratio=2).max() == pytest.approx(0.5)


def test_light_at_the_wrong_time_earns_a_warning(tmp_path, weather):
    text = weather.tz_localize(None).to_csv()
    said = warnings_on(
        tmp_path, text, YEAR, timezone="UTC-4", solar={"tilt": 30} | PLACE, fill="zero", calendar="typical"
    )
    assert "min before the sun's. Check 'timezone'" in said
    assert "sun's position is that of UTC-05:00" in warnings_on(tmp_path, text, YEAR, solar={"tilt": 30} | PLACE)


def test_gaps_and_what_is_absent(tmp_path):
    text = lines(
        "time,sun,air",
        *(f"2025-07-01 {h}:00Z,{sun},{air}" for h, sun, air in [(16, 800, 25), (17, 800, ""), (18, 800, 25)]),
    )
    horizon, solar = hours("2025-07-01 16:00", 3), {"tilt": 0, "columns": {"ghi": "sun", "temp_air": 3}}
    for keys, message in [({"tilt": 0}, "solar.columns"), (solar, "solar.latitude"), (solar | PLACE, ":3: .*'fill'")]:
        with pytest.raises(mohub.StudyError, match=message):
            values_in(tmp_path, text, horizon, solar=keys)
    found = found_in(tmp_path, text, horizon, solar=solar | PLACE, fill="linear")
    assert found["series"]["x"][1] == pytest.approx(np.mean(found["series"]["x"][::2]))
    assert "no wind speed, so 1 m/s" in " ".join(found["warnings"])


def test_sized_on_typical_periods_with_scenarios_and_a_front(tmp_path):
    keys = {
        "horizon": hours("2027-07-01", 24 * 28, "America/New_York"),
        "series": {"roof": {"file": GREENSBORO, "solar": {"tilt": 25}}},
        "carriers": ["electricity"],
        "components": {
            "pv": {"type": "solar", "profile": "roof", "size": {"max": 500, "capital_cost": 1500, "lifetime": 25}},
            "grid": market("electricity", 0.15, emissions={"co2": 0.4}),
            "site": demand("electricity", 100),
        },
        "objectives": ["cost", "emissions"],
        "front": {"points": 3},
        "periods": {"count": 3},
        "uncertainty": {"samples": 4, "inputs": {"roof": {"relative_std": 0.1}}},
    }
    results = mohub.run(mohub.Study.from_dict(keys), tmp_path / "out")
    assert (results.status, results.summary["audit"]["passed"]) == ("optimal", True)
    assert 100 < results.points["pv.size"].min() < results.points["pv.size"].max() == pytest.approx(500, rel=0.01)
    assert mohub.check(mohub.load(tmp_path / "out/study.yaml"))["sources"]["roof"]["format"] == "TMY3"
