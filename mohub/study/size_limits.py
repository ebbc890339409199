"""The limits that sizes share: those of `shared_limits`, and those of catalogues."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from mohub.errors import Key, suggestion
from mohub.study.binding import value_at
from mohub.study.study_keys import StudyKeys


@dataclass(frozen=True)
class SizeLimit:
    """Each of the `options` has its components, with what a unit of their size takes of `max`."""

    key: str
    options: list[dict[str, float]]
    max: float | None
    at_most: int | None


def size_limits(study: StudyKeys) -> Iterator[SizeLimit]:
    for name, offer in study.catalogues.items():
        options = [{unit: 1 / offer.sizes[unit] for unit in units} for units in offer.models.values()]
        yield SizeLimit(f"components.{name}.catalogue", options, offer.keys.units, offer.keys.at_most)
    for name, limit in study.shared_limits.items():
        options = [
            dict.fromkeys(units, float(use)) for part, use in limit.of.items() for units in _options(study, part)
        ]
        yield SizeLimit(f"shared_limits.{name}", options, limit.max, limit.at_most)


def _options(study: StudyKeys, name: str) -> list[list[str]]:
    """A name stands for a catalogue's models, one of those, or a component."""
    if name in study.catalogues:
        return list(study.catalogues[name].models.values())
    models = {f"{own} {m}": units for own, offer in study.catalogues.items() for m, units in offer.models.items()}
    return [models.get(name, [name])]


def size_problems(study: StudyKeys) -> Iterator[tuple[Key, str]]:
    sized = [name for name, component in study.components.items() if getattr(component, "size", None)]
    for name, limit in study.shared_limits.items():
        for part in (part for part in limit.of if _options(study, part)[0][0] not in sized):
            choices = [*study.catalogues, *sized]
            yield ("shared_limits", name, "of", part), f"is no component with a 'size'. {suggestion(part, choices)}"
    for name in (name for offer in study.catalogues.values() for name in offer.sizes):
        if value_at(study.components[name], rated := study.components[name].rated_key()):
            yield ("components", name, *rated), "would be there already. A model's own goes under its 'size'."
    for name, component in study.components.items():
        if getattr(getattr(component, "existing", None), "retires", None) and not study.pathway:
            yield ("components", name, "existing", "retires"), "needs the section 'pathway'."
