"""Combined heat and power (CHP, cogeneration) with a feasible operating region that may be non-convex."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from scipy.spatial import ConvexHull

from mohub.components.base import FuelFactors, OperatingRegion, register_component
from mohub.components.equipment import Plant
from mohub.components.outputs import Ramps, Reserve
from mohub.errors import Key
from mohub.modelling import polygons
from mohub.modelling.arithmetic import indexed, is_zero, times
from mohub.modelling.commitment import (
    Commitment,
    add_cover_inequalities,
    add_idle_cover,
    switch_keys,
)
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating, Size
from mohub.schema import Carrier, Factors, NonNegative, NonNegativeValue, Number, Problems, Section, Share, Value, key
from mohub.series.state import State
from mohub.series.timeline import Array
from mohub.verification.plants import audit_commitment, audit_ramps, audit_reserve, audit_size
from mohub.verification.sheet import AuditSheet

Polygon = tuple[tuple[NonNegative, NonNegative], ...]
_MOST_CORNERS = 60
# Of the polygon that stands for the circle of apparent power.
_SIDES = 12


class FuelUse(Section):
    """The fuel consumption of a CHP unit with power P and heat H: fuel = `power`·P + `heat`·H + `running`."""

    power: NonNegativeValue = key(
        0.0, "The fuel that is burnt for each unit of electric power (the incremental heat rate)."
    )
    heat: NonNegativeValue = key(0.0, "The fuel that is burnt for each unit of heat.")
    running: NonNegativeValue = key(
        0.0, "The no-load fuel consumption while the unit is on, in the study's power unit."
    )


class CostCurve(Section):
    """A convex quadratic operating cost of a CHP unit, in currency per hour, in its power P and its heat H."""

    power_squared: NonNegative = key(0.0, "The cost coefficient of P², in currency per hour and squared unit of power.")
    power: Value = key(0.0, "The cost coefficient of P, in currency per unit of electric energy.")
    heat_squared: NonNegative = key(0.0, "The cost coefficient of H², in currency per hour and squared unit of power.")
    heat: Value = key(0.0, "The cost coefficient of H, in currency per unit of heat energy.")
    power_heat: Number = key(0.0, "The cost coefficient of P·H, in currency per hour and squared unit of power.")
    running: Value = key(0.0, "The no-load cost, in currency for each hour that the unit is on.")

    def problems(self) -> Problems:
        if self.power_heat**2 > 4 * self.power_squared * self.heat_squared * (1 + 1e-9):
            rule = "its square may be at most 4 × power_squared × heat_squared"
            yield "power_heat", f"makes the curve non-convex: {rule}."

    def structural_keys(self) -> set[str]:
        return {"power_squared", "heat_squared", "power_heat"}

    @property
    def curvature(self) -> Array:
        return np.array([[self.power_squared, self.power_heat / 2], [self.power_heat / 2, self.heat_squared]])


@register_component("chp")
class Chp(Ramps, Plant):
    """A combined heat and power (CHP) unit with unit commitment and a feasible operating region of convex zones.

    While it is on, (power, heat) lies in exactly one zone. Ramp limits, emissions and availability apply to power.
    """

    fuel: Carrier | None = key(None, "The carrier that the unit burns. Leave it out if `cost_curve` covers the fuel.")
    power_carrier: Carrier = key(
        "electricity", "The carrier that receives the unit's electric power.", validate_default=True
    )
    heat_carrier: Carrier = key("heat", "The carrier that receives the unit's heat.", validate_default=True)
    zones: tuple[Polygon, ...] = key(
        (),
        "The feasible operating region as convex polygons, each a list of `[power, heat]` corners in the study's "
        "power unit.",
    )
    region: Polygon = key(
        (),
        "In place of `zones`: the feasible operating region as one polygon of `[power, heat]` corners, convex or "
        "not, which is split into zones.",
    )
    fuel_use: FuelUse = key(
        FuelUse.model_construct(), "The unit's fuel consumption, as a linear function of its power and heat."
    )
    cost_curve: CostCurve = key(
        CostCurve.model_construct(),
        "The unit's operating cost beside its fuel, as a quadratic function of its power and heat.",
    )
    commitment: Commitment = key(
        Commitment.model_construct(),
        "The unit commitment rules: start-up costs, minimum up and down times, and the initial state.",
    )
    emissions: Factors = key(
        {}, "Emission factors: pollutant → kg for each unit of electric energy. The heat carries none."
    )
    formulation: Literal["convex_hull", "big_m"] = key(
        "convex_hull",
        "The MILP formulation of the choice of a zone: convex hull, which is tighter, or big-M. The optimum is the "
        "same.",
    )
    reserve: Reserve | None = key(
        None, "Sell spinning reserve: the power that the unit could add within its zone, at the same heat."
    )
    apparent_power: NonNegative = key(
        None,
        "The generator's apparent power rating, within which it gives reactive power to an electricity network; in "
        "kVA if the study is in kW.",
    )
    capacity: NonNegative = key(
        None,
        "The existing electric capacity, in the study's power unit, to which the zones and the `running` terms are "
        "scaled. By default it is the zones' highest power, and 0 with `size`.",
    )
    size: Size | None = key(None, "Let the optimiser add electric capacity to `capacity`, in the study's power unit.")

    def problems(self) -> Problems:
        if bool(self.zones) == bool(self.region):
            yield (), "needs either 'zones' or 'region'."
            return
        if max(len(self.zones), *(len(polygon) for polygon in (*self.zones, self.region))) > _MOST_CORNERS:
            yield (), f"has more zones or corners than the limit of {_MOST_CORNERS}."
            return
        for number, zone in enumerate(self.zones):
            if not zone or not polygons.is_convex(np.array(zone)):
                yield ("zones", number), "is not a convex polygon. Split it, or give the whole outline as 'region'."
        if self.region and not polygons.is_convex(np.array(self.region)):
            corners: Array = np.array(self.region)
            try:
                if polygons.crosses_itself(corners) or not polygons.convex_pieces(corners):
                    raise ValueError
            except ValueError:
                yield "region", "crosses itself. List its corners in their order along the boundary."
        if not any(power for polygon in (*self.zones, self.region) for power, _ in polygon):
            yield (), "has no corner with any power. Use a converter for a unit that gives only heat."
        if self.size and self.cost_curve.curvature.any() and (self.capacity or not self.size.is_all_or_nothing):
            yield "size", "cannot be combined with quadratic terms in 'cost_curve', unless it builds one whole unit."
        burns = any(dict(self.fuel_use).values()) or self.commitment.start_fuel or self.commitment.stop_fuel
        if burns and self.fuel is None:
            yield (), "uses fuel, so it needs the key 'fuel'."

    def convex_zones(self) -> list[Array]:
        """The convex zones of the feasible operating region, each as an array of `[power, heat]` corners."""
        if self.region:
            return polygons.convex_pieces(np.array(self.region))
        return [polygons.convex_hull(np.array(zone)) for zone in self.zones]

    @classmethod
    def size_of_model(cls, keys: Mapping[str, Any]) -> float | None:
        with suppress(TypeError, ValueError, LookupError):
            return max(float(corner[0]) for zone in keys.get("zones") or [keys["region"]] for corner in zone)
        return None

    def fuel_factors(self) -> Iterator[FuelFactors]:
        uses = {"its heat": self.fuel_use.heat, "running": self.fuel_use.running}
        left_out = " and ".join(name for name, use in uses.items() if not is_zero(use))
        words = f"the fuel that it needs for {left_out}" if left_out else None
        yield FuelFactors(self.fuel, self.emissions, burns=True, is_fuel=True, left_out=words)

    def supplies(self) -> list[str]:
        return [self.power_carrier, self.heat_carrier]

    def needs(self) -> list[str]:
        return [self.fuel] if self.fuel and any(not is_zero(use) for use in dict(self.fuel_use).values()) else []

    def connected_carriers(self) -> list[str]:
        return list(dict.fromkeys([*([self.fuel] if self.fuel else []), *super().connected_carriers()]))

    def structural_keys(self) -> set[str]:
        return {"capacity"}

    def state_keys(self, name: str, state: State) -> Iterator[tuple[str, Any]]:
        most = np.inf if self.size else self.capacity or max(zone[:, 0].max() for zone in self.convex_zones())
        return switch_keys(name, state, {"initial_output": ("power", most)})

    def decided_ahead(self, ahead: Collection[str]) -> Iterator[tuple[str, str, Key]]:
        if {"commitment", "chp_zone"} & set(ahead):
            yield "on", "on", ()
        if "chp_zone" in ahead and len(self.convex_zones()) > 1:
            yield "zone", "zone", ()
        if self.reserve:
            yield "reserve", "hold in reserve", ("reserve", "price")

    def operating_region(self, sizes: Mapping[str, float]) -> OperatingRegion:
        zones = self.convex_zones()
        peak = max(zone[:, 0].max() for zone in zones)
        scale = sizes.get("size", peak if self.capacity is None else self.capacity) / peak
        return OperatingRegion([zone * scale for zone in zones], "power", "heat")

    def build(self, model: HubModel) -> None:
        """(power, heat) is a mix of the corners of the zone that is chosen, and fuel and cost follow from it."""
        zones = self.convex_zones()
        corners = np.vstack(zones)
        peak, most_heat = corners.max(axis=0)
        existing = self.capacity if self.capacity is not None or self.size else peak
        rating = Rating.of(model, self, existing, self.size, "power")
        stage = model.stage_of("commitment", "chp_zone")
        switch = self.commitment.commit(model, self, stage, self.planned(model.timeline))
        rating = rating.switched_by(switch, self.commitment)
        scale, offered = rating.scaled(1 / peak), rating.scaled(self.available(model.timeline))
        power = model.variable(self, "power", 0, offered.largest())
        heat = model.variable(self, "heat", 0, scale.largest() * most_heat * self.working)

        chosen = self._choose_zone(model, switch.on, len(zones))
        if len(zones) > 1:
            rating.split_over("size_in_one_zone", chosen, "zone", switch.on)
        heat_by_zone = self._keep_in_zone(model, "zone", zones, scale, chosen, power, heat)
        if heat_by_zone is not None:
            model.last_steps.append(
                lambda: add_cover_inequalities(model, self, self.heat_carrier, switch.on, chosen, heat_by_zone)
            )
        if self.size or model.years.components:  # Where sizes are sought, the relaxation's errors would steer them.
            model.last_steps.append(lambda: add_idle_cover(model, self, self.power_carrier, switch.on))
        claimed = power
        if self.reserve:
            claimed = power + self.reserve.sell(model, self)
            self._keep_in_zone(model, "reserve_zone", zones, scale, chosen, claimed, heat)
        if (self.reserve or rating.added is not None) and not is_zero(1 - self.planned(model.timeline)):
            model.require(self, "available", claimed - offered.value() <= 0)
        least = Share(corners[:, 0].min() / peak)
        initial = self.commitment.initial_output
        self.limit_ramps("power", power, rating, least, switch, initial, f"components.{self.name}")

        running = times(scale.times(Share(1.0), switch.on), self.working)
        model.supply(self, "power", self.power_carrier, power, power.upper)
        model.supply(self, "heat", self.heat_carrier, heat, heat.upper)
        if self.fuel:
            use = self.fuel_use
            fuel = power * use.power + heat * use.heat + running * use.running
            most = power.upper * use.power + heat.upper * use.heat + scale.largest() * use.running
            model.use(self, "fuel", self.fuel, *self.commitment.with_fuel(model, self, switch, fuel, most))
        model.pay(self, "operation", self.cost_curve.power, power)
        model.pay(self, "operation", self.cost_curve.heat, heat)
        model.pay(self, "operation", self.cost_curve.running, running)
        if self.cost_curve.curvature.any():
            self._add_quadratic_cost(model, corners * scale.largest(), power, heat, switch.on)
        if self.apparent_power is not None:
            self._add_reactive_power(model, power, switch.on)
        model.emit(self, self.emissions, power)
        model.activity[self.name] += [power, heat]

    def _add_reactive_power(self, model: HubModel, power: Any, on: Any) -> None:
        """Apparent power keeps to a polygon in its circle, with corners on the axes so that active power gets all."""
        reactive = model.variable(self, "reactive_power", -self.apparent_power, self.apparent_power)
        model.record(self, "reactive_power", reactive, f"{model.units.power[:-1]}var", signed=1)
        angles = indexed((np.arange(_SIDES) + 0.5) * 2 * np.pi / _SIDES, "side")
        limit = on * (self.apparent_power * self.working) * np.cos(np.pi / _SIDES)
        model.require(self, "rating", power * np.cos(angles) + reactive * np.sin(angles) - limit <= 0)
        model.reactive[self.place(self.power_carrier)].append(reactive)

    def _choose_zone(self, model: HubModel, on: Any, count: int) -> Any:
        numbers = indexed(np.arange(1, count + 1), "zone")
        chosen = on
        if count > 1:
            stage = model.stage_of("chp_zone")
            chosen = model.variable(self, "in_zone", 0, 1, stage=stage, integer=True, over={"zone": count})
            model.require(self, "one_zone", chosen.sum("zone") - on == 0)
        model.record(self, "zone", (chosen * numbers).sum("zone"), "1")
        return chosen

    def _keep_in_zone(
        self, model: HubModel, name: str, zones: list[Array], scale: Rating, chosen: Any, power: Any, heat: Any
    ) -> Any:
        """Returns the heat that each zone gives, if the formulation tells them apart."""
        if self.formulation == "big_m" and scale.added is None:
            self._big_m_rows(model, name, zones, scale.largest() * self.working, chosen, power, heat)
            return None
        # The point is a mix of the chosen zone's corners (Balas), which is the tightest linear form.
        corners = np.vstack(zones)
        mix = model.variable(self, f"{name}_mix", 0, scale.largest(), over={"corner": len(corners)})
        zone_of = indexed(np.repeat(np.arange(len(zones)), [len(zone) for zone in zones]), "corner").rename("zone")
        taken = times(scale.times(Share(1.0), chosen), self.working)
        model.require(self, name, mix.groupby(zone_of).sum() - taken == 0)
        powers, heats = (mix * indexed(column, "corner") for column in corners.T)
        model.require(self, f"{name}_power", powers.sum("corner") - power == 0)
        model.require(self, f"{name}_heat", heats.sum("corner") - heat == 0)
        return heats.groupby(zone_of).sum()

    def _big_m_rows(
        self, model: HubModel, name: str, zones: list[Array], scale: Any, chosen: Any, power: Any, heat: Any
    ) -> None:
        """Each edge of a zone is moved out, while another zone is chosen, just as far as that zone's corners need."""
        normals = np.vstack([polygons.half_planes(zone)[0] for zone in zones] + [np.eye(2)])
        reach = indexed(np.column_stack([(normals @ zone.T).max(axis=1) for zone in zones]), "edge", "zone")
        on_power, on_heat = (indexed(column, "edge") for column in normals.T)
        model.require(self, name, power * on_power + heat * on_heat - (chosen * (reach * scale)).sum("zone") <= 0)

    def _add_quadratic_cost(self, model: HubModel, corners: Array, power: Any, heat: Any, on: Any) -> None:
        """The quadratic cost is a sum of two squares, along the eigenvectors of its curvature."""
        weights, directions = np.linalg.eigh(self.cost_curve.curvature)
        for number, (weight, direction) in enumerate(zip(weights, directions.T)):
            reach = np.abs(corners @ direction).max()
            if weight <= 1e-12 * weights.max() or reach == 0:
                continue
            low, high = (corners @ direction).min() / reach, (corners @ direction).max() / reach
            root = model.variable(self, f"root_{number}", min(low, 0), max(high, 0))
            square = model.variable(self, f"square_{number}", 0, 1)
            model.require(self, f"root_{number}", root * reach - power * direction[0] - heat * direction[1] == 0)
            model.squares.append((square, root, on, low, high))
            model.pay(self, "operation", weight * reach**2, square)

    def audit_plan(self, sheet: AuditSheet) -> None:
        (planned, available), rules, zones = self.audited_offer(sheet), self.commitment, self.convex_zones()
        on, fuel = audit_commitment(sheet, self, rules, planned)
        power, heat, powers = sheet.get(self, "power"), sheet.get(self, "heat"), np.vstack(zones)[:, 0]
        existing = powers.max() if self.capacity is None and not self.size else self.capacity
        rated = audit_size(sheet, self, self.size, existing)
        scale, running = np.maximum(rated / powers.max(), 1e-12), on * sheet.data(self.working)
        claimed = power + audit_reserve(sheet, self, self.reserve, "reserve")
        chosen = sheet.confirm(self, "zone", np.round(sheet.get(self, "zone")).clip(1, len(zones)) * on)
        for number, zone in enumerate(zones, 1):
            for point in (power, claimed):
                distance = _outside(zone, point / scale, heat / scale) * scale
                inside = (np.round(chosen) == number) & (running > 0)
                sheet.at_most(self.name, f"zone {number}", distance, 0, inside, float(np.max(rated)))
        sheet.at_most(self.name, "no output while off", (claimed + heat) * (1 - running), 0)
        if self.apparent_power is not None:
            apparent = np.hypot(power, sheet.get(self, "reactive_power"))
            sheet.at_most(self.name, "the apparent power", apparent, sheet.data(self.apparent_power) * running)
        sheet.at_most(self.name, "the availability", claimed, rated * available)
        initial = rules.initial_output if rules.initially_on else 0.0
        audit_ramps(sheet, self, self, power, (powers.min() * scale, rated), on, initial, rules.initially_on)

        if self.fuel:
            flows = {"power": power, "heat": heat, "running": running * scale}
            burnt = sum(sheet.data(getattr(self.fuel_use, name)) * flow for name, flow in flows.items())
            sheet.use(self, "fuel", self.fuel, fuel + burnt)
        sheet.supply(self, "power", self.power_carrier, power)
        sheet.supply(self, "heat", self.heat_carrier, heat)
        terms = (power**2, power, heat**2, heat, power * heat, running * scale)
        for name, term in zip(("power_squared", "power", "heat_squared", "heat", "power_heat", "running"), terms):
            sheet.pay(self, "operation", getattr(self.cost_curve, name), term)
        sheet.emit(self, self.emissions, power)
        sheet.active[self.name] = power + heat


def _outside(corners: Array, power: Array, heat: Array) -> Array:
    """How far points lie outside the hull of some corners, by another algorithm than the model's."""
    tiny = 1e-8 * np.abs(corners).max()
    cloud = np.vstack([corners + offset for offset in ([tiny, 0], [0, tiny], [-tiny, -tiny])])
    return np.max([a * power + b * heat + c for a, b, c in ConvexHull(cloud).equations], axis=0)
