"""The libraries' logged warnings, shown on standard error."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mohub.cli import console

_LIBRARIES = ("mohub", "decomposition", "uncertainty")


class _LastResort(logging.Handler):
    """Stays silent while another handler listens, as `incidents()` does for warnings that a command prints later."""

    def emit(self, record: logging.LogRecord) -> None:
        handlers = logging.getLogger(record.name.partition(".")[0]).handlers
        if all(handler is self or isinstance(handler, logging.NullHandler) for handler in handlers):
            console.say(f"Warning: {record.getMessage()}")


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
