"""A study's workers: opening them, collecting the trouble that is logged, and sending them a user's own code."""

from __future__ import annotations

import logging
import marshal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import pyarrow

from decomposition import METHODS as SOLVER_METHODS
from decomposition import ProblemError, Workers
from mohub.components import TYPES
from mohub.errors import Fault, NoPlanError
from mohub.formulation.assembly import Extension
from mohub.modelling.objectives import REGISTERED
from mohub.pareto.tracing import METHODS as FRONT_METHODS
from mohub.study.study import Study
from uncertainty.reduction import METHODS as REDUCTIONS

_MOST_INCIDENTS = 10
_REGISTRIES: tuple[dict[str, Any], ...] = (TYPES, REGISTERED, FRONT_METHODS, REDUCTIONS, SOLVER_METHODS)


@contextmanager
def workers_for(study: Study, is_stored: bool = False, is_local: bool = False) -> Iterator[Workers]:
    """Open the workers that a study asks for. Everything within the block uses them.

    A stored study does without a cluster that is gone, and work that `is_local` does not connect to one.
    """
    keys = study.solver
    try:
        workers = Workers(keys.workers, None if is_local else keys.scheduler, optional=is_stored)
    except ProblemError as error:
        raise study.origin.error(Fault(f"solver cannot go on. {error}", ("solver",))) from None
    arrow_threads = pyarrow.cpu_count()
    pyarrow.set_cpu_count(min(keys.workers or arrow_threads, arrow_threads))
    try:
        with workers:
            yield workers
    finally:
        pyarrow.set_cpu_count(arrow_threads)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.messages and len(self.messages) < _MOST_INCIDENTS:
            self.messages.append(message)


@contextmanager
def incidents() -> Iterator[list[str]]:
    """The warnings that are logged meanwhile, as on numerical trouble, a lost cluster or a checkpoint without room.

    A run that ends without a plan gives them in its message.
    """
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


class NotPortable(Exception):
    """A worker cannot load the user's code or files, so the work stays in the process that has it."""


def pack_additions(extend: Extension | None) -> bytes | None:
    """What the user has registered, and `extend`. None if something holds what cannot be sent, such as an open file."""
    try:
        return bytes(cloudpickle.dumps((_REGISTRIES, extend)))
    except Exception:  # Pickling runs the user's own methods, which may raise anything.
        return None


def install_additions(packed: bytes) -> Any:
    """Register on a worker what was packed, and return the user's `extend`."""
    try:
        registries, extend = cloudpickle.loads(packed)
    except Exception as error:
        raise NotPortable from error
    for registry, entries in zip(_REGISTRIES, registries):
        registry.update(entries)
    return extend


def fingerprint(study: Study, extend: Extension | None) -> bytes:
    """Changes with `extend` and with the equations of the study's components, which stored rows depend on."""
    functions = [extend, *dict.fromkeys(type(component).build for component in study.components.values())]
    parts = [marshal.dumps(each.__code__, 2) for each in functions if hasattr(each, "__code__") and each]
    with suppress(Exception):
        parts.append(cloudpickle.dumps((extend, dict(REGISTERED))))
    return b"".join(parts)
