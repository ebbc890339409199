"""What the commands print: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LINES = 5


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(table: Any) -> None:
    from mohub.report.wording import number

    shown = table.map(lambda cell: number(cell) if cell is None or isinstance(cell, int | float) else str(cell))
    print(shown.to_string(index=False))


def print_json(data: Any) -> None:
    from mohub.results.folder import to_json

    print(to_json(data))


def _line(update: Any) -> str:
    from mohub.report.wording import number, percent

    text, step = f"{update.seconds:5.0f} s  {update.task}", update.progress
    if step is None:
        return text
    bound, best = (number(value) if abs(value) < float("inf") else "none" for value in (step.bound, step.best))
    return f"{text}: iteration {step.iteration}, bound {bound}, best plan {best}, gap {percent(step.gap)}"


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[Any], None] | None]:
    """One live line on a terminal. In a log, a line when each task ends, and every few seconds on the way."""
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda update: status.update(Text(_line(update)))
    else:
        held: list[Any] = []
        printed = time.monotonic()

        def log(update: Any) -> None:
            nonlocal printed
            due = update.progress is None or time.monotonic() - printed > _SECONDS_BETWEEN_LINES
            for shown in held if due else ():
                say(_line(shown))
                printed = time.monotonic()
            held[:] = [update]
            if (
                update.progress is None
                and not update.task.startswith(("least", "compromise"))
                and "≤" not in update.task
            ):
                say(_line(held.pop()))

        yield log
        for shown in held:
            say(_line(shown))
