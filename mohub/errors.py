"""What can go wrong, in the user's terms."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    """One mistake in the input, with the place where it was made.

    Attributes:
        message: What is wrong, and what to do about it.
        key: The path of the study key that it belongs to. It is empty if there is none.
        file: The study file or the table that holds it, if that is known.
        line: Its line in that file, from 1, if that is known.
    """

    message: str
    key: Key = ()
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.message}" if place else self.message


class StudyError(ValueError):
    """Bad input: a study, a table, a folder or an argument. The message has a line for each mistake.

    Args:
        *faults: The mistakes, each a `Fault` with its key, file and line, or a plain sentence. Repeats are dropped.

    Attributes:
        faults: Every mistake that was found, as a `Fault`.
    """

    def __init__(self, *faults: Fault | str) -> None:
        self.faults = [Fault(fault) if isinstance(fault, str) else fault for fault in dict.fromkeys(faults)]
        super().__init__(*self.faults)

    def __str__(self) -> str:
        return "\n".join(str(fault) for fault in self.faults)

    def under(self, key: Key) -> list[Fault]:
        """The faults below a key. The message of one that is in no file goes on from its path."""
        placed = [replace(fault, key=(*key, *fault.key)) for fault in self.faults]
        return [f if f.file else replace(f, message=f"{dotted(f.key)} {f.message}") for f in placed]


class WriteError(StudyError):
    """Files cannot be written, as on a full disk.

    Args:
        *faults: What could not be written and why, as for `StudyError`.

    Attributes:
        results: After a finished solve, the `Results` that the files were to hold, which `write_results` can put
            elsewhere. Otherwise None.
    """

    results: Any = None


class InfeasibleError(RuntimeError):
    """The study is infeasible or unbounded, so it has no optimal plan. The message gives the cause."""


class UnboundedError(InfeasibleError):
    """The study is unbounded: some flow earns money without limit, as in arbitrage between two markets."""


class NoPlanError(RuntimeError):
    """The run stopped, as at its time limit or on Ctrl-C, before it found a feasible plan."""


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
