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
    """What `HubModel` keeps for components of the first release. New ones use `model.time` instead."""

    time: TimeMode
    timeline: Timeline

    if TYPE_CHECKING:

        def with_slack(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any: ...

    @property
    def periodic(self) -> bool:
        """Whether the horizon is cut into `periods`, each of which wraps round."""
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
        """Look up one quantity of `history`.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: The quantity's name, after its owner's.

        Returns:
            Its values in the steps before this rolling window, or None if there are none.
        """
        return self.history.get(f"{owner.name}.{name}")

    def previous(self, quantity: Any, initial: Any = None) -> Any:
        """Shift a quantity by one step. New components use `time.previous` or `time.previous_level`.

        In a rolling window, a variable that is in the results goes on from the last window.

        Args:
            quantity: A variable or an expression over time.
            initial: Its value before the first step. By default that is the last step's, so that it is cyclic.

        Returns:
            An expression for its value one step earlier.
        """
        past = self.history.get(name := getattr(quantity, "name", ""))
        if initial is not None and name in getattr(self.time, "varying", ()):
            return self.time.previous(quantity, initial)
        return shifted(quantity, initial if past is None or initial is None or past.ndim > 1 else float(past[-1]))

    def recent(self, variable: Any, steps: int) -> Any:
        """Sum a variable over each step and the ones before it. A period wraps round. See also `time.recent`.

        Args:
            variable: A variable over time.
            steps: The number of steps in each sum, with the present one.

        Returns:
            An expression for the trailing sum in each step.
        """
        return trailing_sum(variable, steps, wrap=self.periodic)

    def for_period(self, variable: Any) -> Any:
        """Give each period its own entry of a design variable.

        Args:
            variable: A design variable over the dimension `slot`, with an entry for each modelled period.

        Returns:
            The same variable over the dimension `period`.
        """
        return variable.rename({"slot": "period"})

    def leeway(self, owner: Owner, name: str, like: Any, weight: float, **attributes: Any) -> Any:
        """Add slack variables to an expression in an elastic model: the earlier name of `with_slack`.

        Args:
            owner: The component that it belongs to, or the result of `HubModel.owner`.
            name: The name of the constraint that may be violated.
            like: The expression.
            weight: The penalty on each unit of slack.
            **attributes: As for `with_slack`.

        Returns:
            The expression, with its slack if the model is elastic.
        """
        return self.with_slack(owner, name, like, weight, **attributes)
