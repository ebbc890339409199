"""Valid inequalities, which cut off no plan but stop a relaxation from blending a unit's states.

A CHP unit that is half in one zone and half in another can meet a heat load that neither zone meets well. In a
real plan the unit is in one state, and whatever that state leaves of the load must come from elsewhere.
"""

from __future__ import annotations

from typing import Any

from mohub.modelling.arithmetic import added
from mohub.modelling.hub_model import HubModel
from mohub.modelling.records import Owner


def add_cover_inequalities(model: HubModel, owner: Owner, carrier: str, on: Any, chosen: Any, output: Any) -> None:
    """`chosen` and `output` lie over `zone`: which one the unit is in, and what it gives there."""
    place = owner.place(carrier)
    loads = model.loads[place]
    others = [flow for flow in model.flows[place] if flow.sign > 0 and flow.owner != owner.name]
    if not loads or any(flow.role == "network" for flow in model.flows[place]):
        return
    asked = sum(load.profile for load in loads)
    lost = [load.lost for load in loads if load.lost is not None]
    buffers = [(load.shift_down, load.shift_down.upper) for load in loads if load.shift_down is not None]
    buffers += [(flow.expression, flow.most) for flow in others if flow.role == "storage"]
    firm = lost + [flow.expression for flow in others if flow.role != "storage"]
    cases = {"cover": (asked, firm + [flow for flow, _ in buffers])}
    if buffers:
        cases["firm_cover"] = (asked - sum(most for _, most in buffers), firm)
    for name, (load, sources) in cases.items():
        short = model.variable(owner, f"{carrier}_{name}_short", over={"zone": output.sizes["zone"]})
        model.require(owner, f"{carrier}_{name}_short", short + output - chosen * load >= 0)
        needed = (load + abs(load)) / 2
        model.require(owner, f"{carrier}_{name}", added([*sources, -short.sum("zone"), on * needed]) >= needed)


def add_idle_cover(model: HubModel, owner: Owner, carrier: str, on: Any) -> None:
    """While a unit is off, other sources meet the load. So one that is half on cannot give half of its least output."""
    place = owner.place(carrier)
    loads = model.loads[place]
    others = [flow.expression for flow in model.flows[place] if flow.sign > 0 and flow.owner != owner.name]
    if loads and not any(flow.role == "network" for flow in model.flows[place]):
        asked = sum(load.profile for load in loads)
        others += [less for load in loads for less in (load.lost, load.shift_down) if less is not None]
        model.require(owner, f"{carrier}_idle_cover", added([*others, on * asked]) >= asked)
