"""What goes wrong on the way without ending a run: numerical trouble, a lost cluster, a checkpoint without room."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from decomposition.parallel.cluster import is_usable
from mohub.errors import NoPlanError
from mohub.study.study import Study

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


def without_lost_cluster(study: Study) -> Study:
    """A stored study, for this machine if the cluster that it names is no longer there."""
    if study.solver.scheduler is None or is_usable(study.solver.scheduler):
        return study
    _log.warning("The Dask cluster in solver.scheduler does not answer or has no worker, so this machine did the work.")
    return study.with_values({"solver.scheduler": None})
