"""What a user's program has registered, on its way to worker processes."""

from __future__ import annotations

import marshal
from contextlib import suppress
from typing import Any

import cloudpickle

from decomposition import METHODS as SOLVER_METHODS
from mohub.components import TYPES
from mohub.formulation.assembly import Extension
from mohub.modelling.objectives import REGISTERED
from mohub.pareto.tracing import METHODS as FRONT_METHODS
from mohub.study.study import Study
from uncertainty.reduction import METHODS as REDUCTIONS

_REGISTRIES: tuple[dict[str, Any], ...] = (TYPES, REGISTERED, FRONT_METHODS, REDUCTIONS, SOLVER_METHODS)


class NotPortable(Exception):
    """A worker cannot load the user's code or files, so the work stays in the process that has it."""


def packed_additions(extend: Extension | None) -> bytes | None:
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


def code_fingerprint(study: Study, extend: Extension | None) -> bytes:
    """Changes with `extend` and with the equations of the study's components, which stored rows depend on."""
    functions = [extend, *dict.fromkeys(type(component).build for component in study.components.values())]
    parts = [marshal.dumps(each.__code__, 2) for each in functions if hasattr(each, "__code__") and each]
    with suppress(Exception):
        parts.append(cloudpickle.dumps((extend, dict(REGISTERED))))
    return b"".join(parts)
