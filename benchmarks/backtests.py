"""A month's backtest of the example `tomorrow` on German data of 2024, and its time against a run for each day.

The day-ahead prices are the real ones. The site has 1/100,000 of the German load, and 1/170 of Flensburg's district
heat. The data holds no forecasts, so they are naive ones that are known at noon of the day before: the price of that
day, or of a week earlier for Saturday to Monday; the load of a week earlier; and the heat of two days earlier.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from harness import data, main, report, whole_run

from mohub.examples import copy_example

DAYS = pd.date_range("2024-03-02", "2024-03-31")
OPTIONS = ("backtest", "--from", f"{DAYS[0]:%F}", "--to", f"{DAYS[-1]:%F}", "--lead", "12h")


@contextmanager
def site() -> Iterator[Path]:
    year = pd.read_csv(data("years/germany_2024/hourly.csv"), index_col="time_utc", parse_dates=True)
    record = pd.DataFrame(
        {"price": year["price_eur_per_mwh"], "power": year["load_mw"] / 100, "heat": year["flensburg_heat_mw"] / 0.17}
    )
    day_before, two_days_before, week_before = (record.shift(hours) for hours in (24, 48, 168))
    after_a_like_day = pd.DatetimeIndex(record.index).tz_convert("Europe/Berlin").day_of_week.isin([1, 2, 3, 4])
    record["price forecast"] = day_before["price"].where(after_a_like_day, week_before["price"])
    record["power forecast"], record["heat forecast"] = week_before["power"], two_days_before["heat"]
    with tempfile.TemporaryDirectory() as folder:
        copy_example("tomorrow", Path(folder))
        record["2024-01-08":"2024-04-01"].round(2).to_csv(Path(folder, "record.csv"))
        yield Path(folder)


def month() -> None:
    with site() as study:
        run = whole_run(study, {}, verb=(*OPTIONS, "--step-by-step"))
    for name, figures in run.summary.items():
        if isinstance(figures, dict) and "cost" in figures:
            report(name, **figures)
    report("month", seconds=run.seconds, audit=run.summary["audit"], warnings=run.summary["warnings"])


def speed() -> None:
    """Each separate run plans one day on the same scenarios. It settles nothing, and compares with nothing."""
    with site() as study:
        together, apart = whole_run(study, {}, verb=OPTIONS).seconds, 0.0
        for day in DAYS:
            horizon = {"horizon.start": f"{day:%F}", "horizon.end": f"{day + pd.Timedelta('1D'):%F}"}
            apart += whole_run(study, horizon | {"uncertainty.history.to": f"{day - pd.Timedelta('12h')}"}).seconds
    report(f"{len(DAYS)} days", backtest=together, separate_runs=apart, share=together / apart)


if __name__ == "__main__":
    main({"month": month, "speed": speed})
