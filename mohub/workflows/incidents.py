"""What goes wrong on the way without ending a run: numerical trouble, a lost cluster, a checkpoint without room."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mohub.errors import NoPlanError

_log = logging.getLogger(__name__)
_MOST_INCIDENTS = 10


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.messages and len(self.messages) < _MOST_INCIDENTS:
            self.messages.append(message)


@contextmanager
def incidents() -> Iterator[list[str]]:
    """The warnings that are logged meanwhile. A run that ends without a plan gives them in its message."""
    collector, loggers = _Collector(), [logging.getLogger(name) for name in ("decomposition", "mohub")]
    for logger in loggers:
        logger.addHandler(collector)
    try:
        yield collector.messages
    except NoPlanError as error:
        raise NoPlanError(" ".join([str(error), *(m for m in collector.messages if m not in str(error))])) from None
    finally:
        for logger in loggers:
            logger.removeHandler(collector)
