"""A source that can be curtailed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from mohub.components.base import FuelFactors, register_component
from mohub.components.equipment import Plant
from mohub.components.outputs import Priced
from mohub.modelling.hub_model import HubModel
from mohub.modelling.sizes import Rating, Size
from mohub.schema import Carrier, Efficiency, NonNegative, NonNegativeValue, key
from mohub.series.spec import Units
from mohub.verification.plants import audit_size
from mohub.verification.sheet import AuditSheet


class Source(Priced, Plant):
    """What generators, PV arrays and wind turbines share: an output up to a potential, which may be curtailed."""

    carrier: Carrier = key("electricity", "The energy carrier that the source feeds.", validate_default=True)
    efficiency: Efficiency = key(
        1.0, "The efficiency of its connection, such as an inverter's: the carrier gets output × efficiency."
    )
    renewable: bool = key(True, "Whether the output counts as renewable in `renewable_share`.")

    def fuel_factors(self) -> Iterator[FuelFactors]:
        yield FuelFactors(self.carrier, self.emissions, burns=False)

    def supplies(self) -> list[str]:
        return [self.carrier]

    @classmethod
    def units_run_as_one(cls, keys: Mapping[str, Any]) -> bool:
        return keys.get("total") is None

    def rated(self, units: Units) -> tuple[Any, str, Any]:
        """The existing size, its unit, and the power that one unit of that size can give in each step."""
        raise NotImplementedError

    def build(self, model: HubModel) -> None:
        """output ≤ size × potential × availability, and the carrier gets output × efficiency."""
        existing, unit, potential = self.rated(model.units)
        rating = Rating.of(model, self, existing, getattr(self, "size", None), unit)
        rating = rating.scaled(potential * self.available(model.timeline))
        output = model.variable(self, "output", 0, rating.largest(), unit="power")
        rating.cap("potential", output)
        role = "renewable" if self.renewable else "generation"
        model.supply(self, "delivered", self.carrier, output * self.efficiency, output.upper * self.efficiency, role)
        self.price_flow(model, self, "output", output)
        model.activity[self.name].append(output)

    def audit_plan(self, sheet: AuditSheet) -> None:
        existing, _, potential = self.rated(sheet.units)
        output, size = sheet.get(self, "output"), audit_size(sheet, self, getattr(self, "size", None), existing)
        sheet.at_most(self.name, "the potential", output, size * sheet.data(potential) * self.audited_offer(sheet)[1])
        delivered = output * sheet.data(self.efficiency)
        sheet.supply(self, "delivered", self.carrier, delivered, "neither" if self.renewable else "other_source")
        self.audit_priced(sheet, self, output)
        sheet.active[self.name] = output


@register_component("generator")
class Generator(Source):
    """A generic source, whose output is anything up to `profile` × `capacity`. The rest is curtailed."""

    carrier: Carrier = key(..., "The energy carrier that the generator feeds.")
    profile: NonNegativeValue = key(
        ...,
        "The available output in each step, in the study's power unit. With `capacity` or `size` it is per unit of "
        "capacity (a capacity factor).",
    )
    capacity: NonNegative = key(
        None, "The installed capacity, by which `profile` is multiplied; 1 by default, and 0 with `size`."
    )
    renewable: bool = key(False, "Whether the output counts as renewable in `renewable_share`.")
    size: Size | None = key(None, "Let the optimiser add to `capacity`, in the study's power unit.")

    def rated(self, units: Units) -> tuple[Any, str, Any]:
        return float(self.size is None) if self.capacity is None else self.capacity, "power", self.profile
