"""All that shapes a model beside its inputs and scenarios."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from mohub.modelling.hub_model import HubModel
from mohub.modelling.objectives import Objective
from mohub.modelling.time import TimeMode
from mohub.study.study import Study

Extension = Callable[[HubModel], None]


@dataclass(frozen=True)
class BuildContext:
    """A model that derives from another starts from that one's context, so nothing is dropped on the way.

    Attributes:
        extend: The user's own rows and costs.
        time: The time mode, if it is not the one that the inputs' timeline implies.
        penalties: What a unit of lost energy counts as in each objective. By default they follow from the scenarios.
        more_objectives: Those that the problem carries beside the study's.
        elastic: Let rules be missed, and put that in the place of the study's objectives.
        by_scenario: Make the scenarios the subproblems even with periods, so that the first stage is what is
            decided ahead and nothing else.
        without_risk: Leave `cvar` out, even if the study has it.
    """

    extend: Extension | None = None
    time: TimeMode | None = None
    penalties: Mapping[str, float] | None = None
    more_objectives: tuple[Objective, ...] = ()
    elastic: bool = False
    by_scenario: bool = False
    without_risk: bool = False

    def carries_risk(self, study: Study) -> bool:
        return "cvar" in (*study.objectives, *study.limits) and not (self.elastic or self.without_risk)
