"""A policy: decisions by name, and the rule by which all that they leave open is operated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mohub.formulation.formulation import Formulation
from mohub.inputs.inputs import Inputs
from mohub.results.summary import Values
from mohub.series.timeline import Array
from mohub.study.search_keys import Risk

# Operation keeps a weight on cost that is worth this share of the others, so that it wastes no money.
_LEAST_COST_SHARE = 1e-4
# It gives the others this much more weight, so that it favours what was limited wherever it is indifferent.
_TILT = 1.02


@dataclass(frozen=True)
class Aim:
    """The rule that minimises a weighted sum of the expected objectives under limits, in one solve of all scenarios.

    Attributes:
        room: A limit that is out of reach gives way to the least that can be reached, and this share of that more.
            By default the limits do not give way.
        targets: The values at which a plan priced some objectives. At that price the recourse may be indifferent, and
            it then comes to the target rather than to less.
        is_close: Whether an easy problem is solved to less than the study's gap, as a difference of two costs needs.
        is_soft: Whether the limits are inexact themselves, so that the last of the gap is not worth closing.
        breaks_ties: Whether the study's tie-breaks follow a single objective other than cost.
    """

    weights: Mapping[str, float]
    limits: Mapping[str, float] = field(default_factory=dict)
    room: float | None = None
    targets: Mapping[str, float] = field(default_factory=dict)
    is_close: bool = False
    is_soft: bool = False
    breaks_ties: bool = False

    def undercut(self, values: Mapping[str, float], gap: float) -> bool:
        """Whether some values lie below the targets by more than the gap's share of their weighted sum."""
        unused = sum(self.weights[name] * max(target - values[name], 0) for name, target in self.targets.items())
        return unused > gap * abs(sum(weight * values[name] for name, weight in self.weights.items()))

    def up_to_targets(self) -> Aim:
        """The aim that prices the targets a little too low, and holds them as limits instead."""
        weights = dict(self.weights)
        limits = dict(self.limits)
        for name, target in self.targets.items():
            weights[name] /= _TILT**2
            limits[name] = min(target, limits.get(name, np.inf))
        return replace(self, weights=weights, limits=limits, targets={})

    def without_risk(self, risk: Risk) -> Aim:
        """In a single scenario, the CVaR of an objective is that objective."""
        weights = dict(self.weights)
        if "cvar" in weights:
            weights[risk.of] = weights.get(risk.of, 0.0) + weights.pop("cvar")
        return replace(self, weights=weights, limits=_without_cvar(self.limits, risk.of))


@dataclass(frozen=True)
class Mix:
    """The rule that operates each scenario by itself, under several sets of weights in turn. It needs all decisions.

    No scenario knows of the others, so a limit enters as prices from both sides of the one that keeps it.

    Attributes:
        shares: Pairs of a share and its weights.
        near: About what the objectives come to, which scales the gap.
    """

    shares: Sequence[tuple[float, Mapping[str, float]]]
    near: Mapping[str, float]


@dataclass(frozen=True)
class Policy:
    """What is fixed, and how the rest is chosen.

    Attributes:
        decisions: The flat values of variables by name, with NaN for an entry that is free. A design that the model
            was built with needs none.
        threshold: The value at risk, which the model of `cvar` decides ahead.
        is_rounded: Whether the decisions come from the solve of another model, and keep this one's rows only up to
            their rounding. The problem must then have one scenario.
    """

    rule: Aim | Mix
    decisions: Mapping[str, Array] = field(default_factory=dict)
    threshold: float | None = None
    is_rounded: bool = False

    @classmethod
    def of_first_stage(cls, rule: Aim | Mix, formulation: Formulation, first: Array) -> Policy:
        """The policy that fixes the values of a first stage."""
        risk = formulation.problem.risk
        return cls(rule, formulation.decisions(first), None if risk is None else float(first[risk.threshold]))


def fixed_values(formulation: Formulation, decisions: Mapping[str, Array], threshold: float | None) -> Array:
    """Decisions on a formulation's columns, which are NaN where none fits by its name and length."""
    values = np.full(formulation.problem.column_count, np.nan)
    places = formulation.first_stage
    if decisions.keys() - places.keys():
        places = formulation.columns
    for name in decisions.keys() & places.keys():
        if len(decisions[name]) == len(places[name]):
            values[places[name]] = decisions[name]
    if formulation.problem.risk and threshold is not None:
        values[formulation.problem.risk.threshold] = threshold
    return values


def operating_weights(inputs: Inputs, weights: Mapping[str, float], values: Mapping[str, float]) -> Values:
    """The weights under which a plan was chosen, for running its design on other steps or beside other sizes."""
    found = {"cost": 0.0}
    for name, weight in weights.items():
        if name == "cvar":
            name = (inputs.study.risk or Risk()).of
        if name == "cost":
            found[name] += weight
        elif name not in inputs.objectives or not inputs.objectives[name].is_investment:
            found[name] = found.get(name, 0.0) + weight * _TILT
    others = sum(weight * abs(values.get(name, 0.0)) for name, weight in found.items() if name != "cost")
    least = _LEAST_COST_SHARE * others / max(abs(values["cost"]), 1e-9)
    found["cost"] = max(found["cost"], least) or _LEAST_COST_SHARE
    return {name: weight / max(found.values()) for name, weight in found.items()}


def operating_limits(inputs: Inputs, values: Mapping[str, float] | None = None) -> Values:
    """The study's limits on what operation can change, for a plan with these values.

    A mean may rise by as much as the plan's CVaR still could. Without `values` they are for a single scenario.
    """
    at_risk = (inputs.study.risk or Risk()).of
    tail = values["cvar"] - values[at_risk] if values and "cvar" in inputs.study.limits else 0.0
    limits = _without_cvar(inputs.study.limits, at_risk, tail)
    return {name: limit for name, limit in limits.items() if not inputs.objectives[name].is_investment}


def _without_cvar(limits: Mapping[str, float], at_risk: str, tail: float = 0.0) -> Values:
    """A limit on `cvar` becomes one on the mean of the objective at risk, which lies `tail` below it."""
    found = dict(limits)
    if "cvar" in found:
        found[at_risk] = min(found.pop("cvar") - tail, found.get(at_risk, np.inf))
    return found


def case_weights(inputs: Inputs, weights: Mapping[str, float], year: int) -> Values:
    """Those of a whole pathway for one listed year's horizon. Later costs weigh less against later emissions."""
    own = {name: weight * float(inputs.year_weights(name)[year]) for name, weight in weights.items()}
    return {name: weight / max(own.values()) for name, weight in own.items()}


def priced_objectives(inputs: Inputs, weights: Mapping[str, float]) -> list[str]:
    """The study's objectives and limits that a plan's weights trade against cost in operation."""
    if not weights.get("cost"):
        return []
    asked = dict.fromkeys([*inputs.study.objectives, *inputs.study.limits])
    traded = [name for name in asked if weights.get(name) and name not in ("cost", "cvar")]
    return [name for name in traded if not inputs.objectives[name].is_investment]


def exceeds(value: float, limit: float, share: float = 1e-4, amount: float = 1e-6) -> bool:
    """Whether operation has missed a limit by more than a share of it and an amount, which rounding may explain."""
    return value > limit + share * abs(limit) + amount
