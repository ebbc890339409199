"""The members of `HubModel` with which components of format 1 handle time for themselves.

They keep their meaning. A component that goes through `model.time` needs none of them.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mohub.modelling.records import Owner
from mohub.modelling.time import RollingWindow, TimeMode
from mohub.modelling.time.expressions import shifted, trailing_sum
from mohub.series.timeline import Array, Timeline


class FirstRelease:
    time: TimeMode
    timeline: Timeline

    if TYPE_CHECKING:

        def with_slack(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any: ...

    @property
    def periodic(self) -> bool:
        """Whether the steps are those of periods."""
        return self.timeline.sequence is not None

    @property
    def stepwise(self) -> bool:
        """Whether accounts keep an amount for each step."""
        return self.time.keeps_steps

    @property
    def history(self) -> Mapping[str, Array]:
        """Quantities in the steps before a rolling window."""
        return self.time.history if isinstance(self.time, RollingWindow) else {}

    def past(self, owner: Owner, name: str) -> Array | None:
        """One quantity of `history`."""
        return self.history.get(f"{owner.name}.{name}")

    def previous(self, quantity: Any, initial: Any = None) -> Any:
        """The value one step earlier. Before the first step it is `initial`, or without one the last step's.

        In a rolling window, a variable that is in the results goes on from the last window.
        """
        past = self.history.get(name := getattr(quantity, "name", ""))
        if initial is not None and name in getattr(self.time, "varying", ()):
            return self.time.previous(quantity, initial)
        return shifted(quantity, initial if past is None or initial is None or past.ndim > 1 else float(past[-1]))

    def recent(self, variable: Any, steps: int) -> Any:
        """The sum over this step and the ones before it. A period wraps round."""
        return trailing_sum(variable, steps, wrap=self.periodic)

    def for_period(self, variable: Any) -> Any:
        """A design variable over `slot`, one for each modelled period, as each period sees it."""
        return variable.rename({"slot": "period"})

    def leeway(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any:
        """The same as `with_slack`."""
        return self.with_slack(owner, name, like, weight, **attributes)
