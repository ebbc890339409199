"""The study that a plan is compared with."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mohub.errors import Fault, Key, StudyError, dotted
from mohub.modelling.sizes import Size
from mohub.study.investment import all_changes
from mohub.study.plain_data import overridden
from mohub.study.study import Study

_UNASKED = (
    "limits",
    "shared_limits",
    "risk",
    "front",
    "compromise",
    "variants",
    "pathway.limits",
    "economics.baseline",
)
# A comparison needs the same years, steps and money on both sides.
_FIXED = ("horizon", "periods", "rolling", "units", "discount_rate", "economics", "pathway", "uncertainty.futures")


def baseline_of(study: Study) -> Study:
    """Nothing added and no limits, changed by `economics.baseline`, for least cost.

    What that sets holds in every year and future, in place of any path. It may itself be given by year.
    """
    written = study.economics.baseline if study.economics else {}
    changes = {study.full_key(key): value for key, value in written.items()}
    lines = dict(study.origin.lines)
    for key in written:
        at: Key = ("economics", "baseline", key)
        if any(_overlap(study.full_key(key), fixed) for fixed in _FIXED):
            raise study.origin.error(Fault(f"{dotted(at)} cannot differ between the baseline and the plan.", at))
        lines |= {tuple(study.full_key(key).split(".")): lines[at]} if at in lines else {}
    try:
        plain = overridden(study.origin.data, dict.fromkeys(_UNASKED) | {"objectives": ["cost"]})
        changed = _changed(study, replace(study.origin, data=plain, lines=lines), changes)
        return _changed(changed, changed.origin, dict.fromkeys(_unchosen_sizes(changed, changes), 0))
    except StudyError as error:
        raise in_the_baseline(study, error) from None


def in_the_baseline(study: Study, error: StudyError) -> StudyError:
    at = ("economics", "baseline")
    placed = [fault if fault.file else study.origin.locate(replace(fault, key=at)) for fault in error.faults]
    return StudyError(*(replace(fault, message=f"{fault.message} (In economics.baseline.)") for fault in placed))


def _overlap(one: str, other: str) -> bool:
    return f"{one}.".startswith(f"{other}.") or f"{other}.".startswith(f"{one}.")


def _unchosen_sizes(study: Study, changes: Mapping[str, Any]) -> Iterator[str]:
    """The key `chosen` of each size to which the changes give no value."""
    for name, component in study.components.items():
        for key, size in component:
            chosen = f"components.{name}.{key}.chosen"
            is_open = isinstance(size, Size) and chosen not in changes
            if is_open and (size.chosen is None or not any(_overlap(chosen, own) for own in changes)):
                yield chosen


def _changed(study: Study, origin: Any, changes: Mapping[str, Any]) -> Study:
    replaced = [own.at for own in all_changes(study) if any(_overlap(own.key, key) for key in changes)]
    paths = {key: value for key, value in changes.items() if study.pathway and _is_by_year(value)}
    data = overridden(origin.data, dict.fromkeys(map(dotted, replaced)))
    data = overridden(data, {key: value for key, value in changes.items() if key not in paths})
    if paths:
        data = overridden(data, {"pathway.paths": {**(data["pathway"].get("paths") or {}), **paths}})
    return Study.from_origin(replace(origin, data=data))


def _is_by_year(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value) and all(str(year).isdigit() for year in value)
