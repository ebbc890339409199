"""What can go wrong, in the user's terms."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    """One mistake: what it is, the study key that it belongs to, and where to find it."""

    message: str
    key: Key = ()
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.message}" if place else self.message


class StudyError(ValueError):
    """Bad input. `faults` lists every mistake that was found."""

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = [Fault(fault) if isinstance(fault, str) else fault for fault in dict.fromkeys(faults)]
        super().__init__(*self.faults)

    def __str__(self) -> str:
        return "\n".join(str(fault) for fault in self.faults)


class WriteError(StudyError):
    """Files cannot be written, as on a full disk. After a finished solve, `results` holds what they were to hold."""

    results: Any = None


class InfeasibleError(RuntimeError):
    """No plan exists, or none is best. The message gives the cause."""


class UnboundedError(InfeasibleError):
    """Some flow pays without end, so no plan is best."""


class NoPlanError(RuntimeError):
    """The run stopped before it found a feasible plan."""


def dotted(key: Key) -> str:
    return ".".join(str(part) for part in key) or "The study"


def closest(word: object, choices: Iterable[object]) -> str | None:
    spelled = {str(choice).casefold(): str(choice) for choice in choices}
    matches = difflib.get_close_matches(str(word).casefold()[:200], spelled, n=1)
    return spelled[matches[0]] if matches else None


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence with the likely meant choice, or else with all of them."""
    names = [str(choice) for choice in choices]
    if match := closest(word, names):
        return f"Did you mean '{match}'?"
    if not names:
        return "None is defined."
    return f"Choose from {', '.join(name[:60] for name in names[:25])}{', ...' * (len(names) > 25)}."


def quoted(value: object) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def first_few(named: Sequence[str], most: int = 5) -> str:
    return "; ".join(named[:most]) + f"; and {len(named) - most:,} more" * (len(named) > most)
