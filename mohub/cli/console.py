"""What the commands print: results on standard output, progress and warnings on standard error."""

from __future__ import annotations

import logging
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BETWEEN_LINES = 5
_HEADER_WIDTH, _WIDTH_OF_A_LOG = 10, 120


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def print_table(table: Any) -> None:
    """Headers wrap. Columns that still do not fit the terminal follow in further blocks, each beside the first."""
    from mohub.report.wording import cell_text

    columns = []
    for position, header in enumerate(table.columns):
        cells = [cell_text(cell) for cell in table.iloc[:, position].astype(object)]
        width = max(len(text) for text in [*cells, *str(header).split(), " " * min(len(str(header)), _HEADER_WIDTH)])
        heading = textwrap.wrap(str(header), max(width, 1), break_on_hyphens=False)
        columns.append((heading, cells, max(map(len, [*heading, *cells, ""]))))
    room, blocks = shutil.get_terminal_size((_WIDTH_OF_A_LOG, 0)).columns, [columns[:1]]
    for column in columns[1:]:
        if len(blocks[-1]) > 1 and sum(width + 2 for *_, width in blocks[-1]) + column[2] > room:
            blocks.append(columns[:1])
        blocks[-1].append(column)
    print("\n\n".join(_block(block) for block in blocks))


def _block(columns: list[tuple[list[str], list[str], int]]) -> str:
    height = max(len(heading) for heading, _, _ in columns)
    padded = []
    for position, (heading, cells, width) in enumerate(columns):
        align = str.rjust if position else str.ljust
        padded.append([align(text, width) for text in [*[""] * (height - len(heading)), *heading, *cells]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded))


def print_json(data: Any) -> None:
    from mohub.results.folder import to_json

    print(to_json(data))


def _line(update: Any) -> str:
    from mohub.report.wording import gap_text, number

    text, step = f"{update.seconds:5.0f} s  {update.task}", update.progress
    if step is None:
        return text
    bound, best = (number(value) if abs(value) < float("inf") else "none" for value in (step.bound, step.best))
    return f"{text}: iteration {step.iteration}, bound {bound}, best plan {best}, gap {gap_text(step.gap)}"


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
            is_solve = update.task.startswith(("least", "compromise")) or "≤" in update.task
            if update.progress is None and not is_solve:
                say(_line(held.pop()))

        yield log
        for shown in held:
            say(_line(shown))


_LIBRARIES = ("mohub", "decomposition", "uncertainty")


class _LastResort(logging.Handler):
    """Stays silent while another handler listens, as `incidents()` does for warnings that a command prints later."""

    def emit(self, record: logging.LogRecord) -> None:
        handlers = logging.getLogger(record.name.partition(".")[0]).handlers
        if all(handler is self or isinstance(handler, logging.NullHandler) for handler in handlers):
            warn([record.getMessage()])


@contextmanager
def showing_logged_warnings() -> Iterator[None]:
    """Python's own handler of last resort would not show them, because the libraries have a `NullHandler`."""
    handler = _LastResort(logging.WARNING)
    for name in _LIBRARIES:
        logging.getLogger(name).addHandler(handler)
    try:
        yield
    finally:
        for name in _LIBRARIES:
            logging.getLogger(name).removeHandler(handler)
