"""A series from a file that a test writes."""

import pandas as pd
from support import market

import mohub

YEAR = pd.date_range("2001-01-01", periods=8760, freq="h")


def checked(spec, horizon, **more):
    keys = {"horizon": horizon, "series": {"x": spec}, "carriers": ["gas"], "components": {"m": market("gas", 0)}}
    return mohub.check(mohub.Study.from_dict(keys | more))


def found_in(folder, content, horizon, **spec):
    """What `check` says of the series `x`, whose file has this text or these bytes."""
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return checked({"file": str(folder / "t.csv")} | spec, horizon)


def values_in(folder, content, horizon, **spec):
    return found_in(folder, content, horizon, **spec)["series"]["x"]


def warnings_on(folder, content, horizon, **spec):
    return " ".join(found_in(folder, content, horizon, **spec)["warnings"])


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def hours(start, steps, zone=None, step="1h"):
    return {"start": start, "steps": steps, "timezone": zone, "step": step}


def code(stamps):
    """A value that says which hour of the year it belongs to: 70112 for 1 July, 12:00."""
    return (stamps.month * 10000 + stamps.day * 100 + stamps.hour).tolist()


def year_of(stamp):
    return 1990 + 7 * stamp.month % 12


def epw(stamps=YEAR, cells=None, zone=1):
    head = [f"LOCATION,Town,-,XXX,made up,0,50.0,10.0,{zone},100", *["COMMENTS,0"] * 6, "DATA PERIODS,1,1,Data"]
    rest = ",5,50,101000,0,0,300,0,0,0,0,0,0,0,180,3" + ",0" * 13
    rows = (
        f"{year_of(s)},{s.month},{s.day},{s.hour + 1},60,?9,{v}{rest}" for s, v in zip(stamps, cells or code(stamps))
    )
    return lines(*head, *rows)
