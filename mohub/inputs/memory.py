"""A refusal, before it is built, of a model that this machine cannot hold."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path

import psutil

from mohub.inputs.inputs import Inputs

# The least that one step of one vehicle or group takes: in a model that is being solved, and in a stored plan.
_BYTES_TO_SOLVE, _BYTES_TO_KEEP = 3000, 100


def usable_bytes() -> float:
    """The machine's memory, or less if this process or its container is held to less."""
    known = [float(psutil.virtual_memory().total + psutil.swap_memory().total)]
    with suppress(AttributeError):  # Not every system has this limit.
        limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        known.append(math.inf if limit == psutil.RLIM_INFINITY else limit)
    with suppress(OSError, ValueError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(known)


def refuse_oversized(inputs: Inputs, scenarios: int) -> None:
    """A few keys can ask for thousands of vehicles, so each component's devices count."""
    study, timeline = inputs.study, inputs.timeline
    devices = inputs.devices
    steps = at_once = timeline.positions.size
    if study.rolling and not study.periods:
        at_once = min(timeline.whole_steps(study.rolling.window + study.rolling.look_ahead), steps)
    name = max(devices, key=lambda name: devices[name])
    needed = (sum(devices.values()) - len(devices)) * (at_once * _BYTES_TO_SOLVE + steps * scenarios * _BYTES_TO_KEEP)
    if needed > usable_bytes():
        raise inputs.error(
            ("components", name),
            f"has {devices[name]:,} vehicles or groups over {steps:,} steps and {scenarios:,} scenario(s). That needs "
            f"over {needed / 1e9:,.0f} GB of memory, past the limit of {usable_bytes() / 1e9:,.0f} GB here. Vehicles "
            "that are alike and have no 'min' power can be one group; 'rolling' and 'periods.count' also help.",
        )
