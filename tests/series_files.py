"""A series from a file that a test writes."""

from support import market

import mohub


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
