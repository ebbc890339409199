"""What a user's program has registered, on its way to worker processes."""

from __future__ import annotations

import marshal
from contextlib import suppress
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Additions:
    registries: tuple[dict[str, Any], ...]
    extend: Extension | None

    @classmethod
    def present(cls, extend: Extension | None) -> Additions:
        return cls(tuple(map(dict, _REGISTRIES)), extend)

    def packed(self) -> bytes | None:
        """None if something holds what cannot be sent, such as an open file."""
        try:
            return bytes(cloudpickle.dumps(self))
        except Exception:  # Pickling runs the user's own methods, which may raise anything.
            return None

    @staticmethod
    def installed(packed: bytes) -> Additions:
        try:
            additions: Additions = cloudpickle.loads(packed)
        except Exception as error:
            raise NotPortable from error
        for registry, entries in zip(_REGISTRIES, additions.registries):
            registry.update(entries)
        return additions

    def fingerprint(self, study: Study) -> bytes:
        """Changes with `extend` and with the equations of the study's components, which stored rows depend on."""
        functions = [self.extend, *dict.fromkeys(type(component).build for component in study.components.values())]
        parts = [
            marshal.dumps(function.__code__, 2) for function in functions if hasattr(function, "__code__") and function
        ]
        with suppress(Exception):
            parts.append(cloudpickle.dumps((self.extend, self.registries[1])))
        return b"".join(parts)
