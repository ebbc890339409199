"""The objectives that a study may name."""

from __future__ import annotations

from collections.abc import Iterable

from mohub.modelling.objectives import INVESTED, REGISTERED, Objective
from mohub.study.search_keys import Risk
from mohub.study.study import Study


def objectives_of(study: Study, pollutants: Iterable[str]) -> dict[str, Objective]:
    """`cvar` has no accounts. It is the risk of its tie-break, which it leaves the good outcomes to."""
    units, weights = study.units, {f"emissions.{name}": keys.weight for name, keys in study.pollutants.items()}
    listed = [
        Objective("investment", units.currency, {INVESTED: 1.0}),  # A pollutant may take this name.
        *REGISTERED.values(),
        *(Objective(name, "kg", {f"emissions.{name}": 1.0}) for name in pollutants),
        Objective("cost", units.currency, {"cost": 1.0}),
        Objective("emissions", "kg", {"emissions": 1.0, **weights}),
        Objective("lost_load", units.energy, {"lost": 1.0}),
        Objective("flexibility", units.energy, {"flexibility": 1.0}),
    ]
    named, at_risk = {objective.name: objective for objective in listed}, (study.risk or Risk()).of
    return named | {"cvar": Objective("cvar", named[at_risk].unit if at_risk in named else "kg", {}, at_risk)}


def reported_objectives(study: Study) -> list[str]:
    """Those whose values the summary gives."""
    risk = ["cvar", study.risk.of] if study.risk else []
    flexibility = ["flexibility"] * bool(study.flexibility)
    yearly = study.pathway.limits if study.pathway else ()
    return list(dict.fromkeys(["cost", "emissions", *study.objectives, *study.limits, *risk, *flexibility, *yearly]))


def unit_of(study: Study, objective: str) -> str:
    """Any objective that is not known by its name is a pollutant."""
    known = objectives_of(study, study.pollutants)
    return known[objective].unit if objective in known else "kg"
