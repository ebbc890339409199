"""What can be minimised or limited."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

BUILT_IN_OBJECTIVES = ("cost", "emissions", "lost_load", "cvar", "flexibility")
# What an objective calls the sums that are paid for builds. They are no account, as no horizon pays its share of them.
INVESTED = "size investment"
REGISTERED: dict[str, Objective] = {}
# The kinds of cost that built-in components book.
_COST_KINDS = frozenset(
    {"operation", "import", "export", "peak", "price_risk", "fee", "capital", "upkeep", "cycling", "reserve"}
    | {"starts", "stops", "shifting", "lost_load", "tiers", "net_metering", "grant", "escalation"}
)


@dataclass(frozen=True)
class Objective:
    """A weighted sum of what components book with `HubModel.book`.

    Attributes:
        name: What `objectives`, `limits` and the results call it.
        unit: Its unit.
        accounts: An account, or `account.kind` for one kind of its entries, with its weight.
        tie_break: The objective that chooses among plans that are equal in this one. Cost comes after it.
        lost_load_penalty: What a unit of lost energy counts as during the search, so that shedding load is no way
            to improve the objective. Reported values leave it out.
    """

    name: str
    unit: str
    accounts: Mapping[str, float]
    tie_break: str = "cost"
    lost_load_penalty: float = 0.0

    @property
    def is_investment(self) -> bool:
        """Whether it counts what is built, which is paid once and not in each year."""
        return INVESTED in self.accounts

    def weight_of(self, entry: Mapping[str, Any]) -> float:
        """How much of an entry in the accounts belongs to the objective, given its attributes in the results.

        It is the weight of `account.kind`, or else that of the account, or else 0.
        """
        if "account" not in entry:
            return self.accounts.get(INVESTED, 0.0) * entry.get("investment", 0)
        return self.accounts.get(f"{entry['account']}.{entry['kind']}", self.accounts.get(entry["account"], 0.0))


def register_objective(objective: Objective) -> None:
    """Let studies name an objective under `objectives`, `limits` and `risk.of`.

    Args:
        objective: The objective. It replaces any that was registered under its name.

    Raises:
        ValueError: The name is that of a built-in objective, or `gap`.
    """
    if objective.name in (*BUILT_IN_OBJECTIVES, "gap"):
        raise ValueError(f"The name '{objective.name}' is taken. Give the objective another.")
    REGISTERED[objective.name] = objective


def priced_kind(entry: str) -> str:
    """The kind under which a pollutant's price is booked as cost. It is never one that a component books."""
    return f"{entry}_emitted" if entry in _COST_KINDS else entry
