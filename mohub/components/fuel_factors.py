"""How a component books the emissions of a carrier that may be a fuel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class FuelFactors:
    """The emission factors on a carrier's way into the hub, or on its way through a burner.

    Attributes:
        carrier: None for a fuel that is no carrier of the study.
        factors: By pollutant.
        burns: Whether the component uses the carrier up. Otherwise it is a source of it.
        is_fuel: Whether the carrier must be a fuel, whatever it is called.
        left_out: Any use of the fuel that the factors do not cover, in words.
    """

    carrier: str | None
    factors: Mapping[str, Any]
    burns: bool
    is_fuel: bool = False
    left_out: str | None = None
