"""Windows, visits and bills on the real clock. The model and the audit each have their own, and must agree."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cost, demand, market, study

import mohub
from mohub.schema import Daily, Span
from mohub.series.intervals import bills, stays, trips_per_hour
from mohub.series.spec import Horizon
from mohub.series.timeline import Timeline
from mohub.verification.calendar import Calendar

CHANGES = [
    ("2024-03-30", "Europe/Berlin"),
    ("2024-10-26", "Europe/Berlin"),
    ("2024-11-02", "America/New_York"),
    ("2024-09-07", "America/Santiago"),
    ("2024-04-06", "Australia/Lord_Howe"),
    ("2023-12-30", None),
]


@st.composite
def calendars(draw):
    day, zone = draw(st.sampled_from(CHANGES))
    start = datetime.fromisoformat(day) + timedelta(minutes=30 * draw(st.integers(0, 60)))
    step = draw(st.sampled_from(["15min", "50min", "1h", "6h", "1d"]))
    horizon = Horizon(start=start, timezone=zone, step=step, steps=draw(st.integers(1, 60)))
    windows = []
    for _ in range(draw(st.integers(1, 3))):
        begin, length = draw(st.integers(0, 47)) / 2, draw(st.integers(1, 48)) / 2
        first = start + timedelta(hours=begin - 3)
        windows.append(
            draw(st.sampled_from([Daily(begin, begin + length), Span(first, first + timedelta(hours=2 * length))]))
        )
    return horizon, tuple(windows)


@settings(max_examples=300)
@given(calendars(), st.sampled_from(["horizon", "day", "month", "year"]))
def test_model_and_audit_cut_time_alike(drawn, per):
    horizon, windows = drawn
    calendar, found, billing = Calendar(horizon), stays(horizon, windows), bills(horizon, per)
    assert Timeline.of(horizon).coverage(windows) == pytest.approx(calendar.share_in(windows), abs=1e-6)
    assert trips_per_hour(horizon, windows) * horizon.step == pytest.approx(calendar.trips(windows))
    visits = calendar.visits(windows)
    ours = [
        found.presence.sum(1),
        found.presence[:, 0],
        (found.presence > 0).sum(1),
        found.arrives.sum(1),
        found.leaves[:, 0],
    ]
    assert np.array(ours) == pytest.approx(np.array(list(vars(visits).values())), abs=1e-6)
    load = np.random.default_rng(0).random(horizon.steps)
    due = sum(share * load[steps].max() for steps, share in calendar.bills(per))
    assert billing.peaks(load, np.arange(horizon.steps)) @ billing.shares == pytest.approx(due)


@pytest.mark.parametrize(
    ("start", "end", "per", "steps"),
    [
        ("2024-03-01", "2024-04-01", "month", 743),
        ("2024-10-01", "2024-11-01", "month", 745),
        ("2024-03-31", "2024-04-01", "day", 23),
        ("2024-10-27", "2024-10-27 24:00", "day", 25),
    ],
)
def test_a_whole_billing_period_with_a_clock_change_is_one_bill(start, end, per, steps):
    """100 for each of 10 kW."""
    horizon = {"start": start, "end": end, "timezone": "Europe/Berlin"}
    hub = {"grid": market("gas", 0, peak_charge={"price": 100, "per": per}), "load": demand("gas", 10)}
    assert study(1, hub, horizon=horizon).horizon.steps == steps
    assert cost(1, hub, horizon=horizon) == 1000


@pytest.mark.parametrize(
    ("horizon", "words"),
    [
        ({"end": "2024-01-02"}, "horizon.end needs 'start'"),
        ({"start": "2024-01-02", "end": "2024-01-02"}, "must lie after 'start'"),
        ({"start": "2024-03-31", "end": "2024-04-01", "step": "2h", "timezone": "Europe/Berlin"}, "23 h after"),
        ({"start": "2024-01-01", "end": "2024-01-02", "steps": 23}, "makes 24 steps, but 'steps' is 23"),
        ({"start": "2024-01-01", "end": "2025-01-01", "step": "1s"}, "past the limit"),
        ({"start": "2024-01-01"}, "needs the key 'steps'"),
    ],
)
def test_an_end_that_does_not_fit_is_refused(horizon, words):
    with pytest.raises(mohub.StudyError, match=words):
        study(1, {"grid": market("gas", 1)}, horizon=horizon)
