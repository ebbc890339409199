"""Every Benders cut that has been made, in sparse rows."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array


class GrowingArray:
    """An array that rows are appended to, without being copied each time."""

    def __init__(self, *row_shape: int, dtype: type = float) -> None:
        self._store: Array = np.empty((64, *row_shape), dtype)
        self.count = 0

    @property
    def rows(self) -> Array:
        """The rows so far."""
        return self._store[: self.count]

    def append(self, rows: Array) -> None:
        while self.count + len(rows) > len(self._store):
            self._store = np.concatenate([self._store, np.empty_like(self._store)])
        self._store[self.count : self.count + len(rows)] = rows
        self.count += len(rows)


class CutPool:
    """Each cut reads `weights @ θ[owner] - gradient @ x >= level`, where θ holds the owner's value of each objective.

    So it is valid under any weights and limits. A feasibility cut has weights of zero.
    """

    def __init__(self, first_count: int, objective_count: int) -> None:
        self._first_count = first_count
        self._arrays = {
            "owners": GrowingArray(dtype=int),
            "levels": GrowingArray(),
            "weights": GrowingArray(objective_count),
            "entries": GrowingArray(),
            "columns": GrowingArray(dtype=np.int32),
            "lengths": GrowingArray(dtype=np.int32),
        }

    def __len__(self) -> int:
        return self._arrays["owners"].count

    @property
    def owners(self) -> Array:
        """The group, or the block of groups, whose recourse each cut bounds."""
        return self._arrays["owners"].rows

    @property
    def levels(self) -> Array:
        """Each cut's value at the origin."""
        return self._arrays["levels"].rows

    @property
    def weights(self) -> Array:
        """Each cut's weights on the objectives."""
        return self._arrays["weights"].rows

    @cached_property
    def gradients(self) -> sparse.csr_array:
        """Each cut's gradient in the first stage."""
        state = self.state()
        starts = np.append(0, np.cumsum(state["lengths"])).astype(np.int32)
        return sparse.csr_array((state["entries"], state["columns"], starts), (len(self), self._first_count))

    def add(self, owners: Array, levels: Array, weights: Array, gradients: Array, columns: Array) -> None:
        """Add cuts whose dense `gradients` are over some first-stage `columns`."""
        cut, position = np.nonzero(gradients)
        self.restore(
            {
                "owners": owners,
                "levels": levels,
                "weights": weights,
                "entries": gradients[cut, position],
                "columns": columns[position],
                "lengths": np.bincount(cut, minlength=len(owners)),
            }
        )

    def state(self, start: int = 0) -> dict[str, Array]:
        """The cuts from the number `start` on, as named arrays."""
        skipped = self._arrays["lengths"].rows[:start].sum()
        by_entry = "entries", "columns"
        return {name: array.rows[skipped if name in by_entry else start :] for name, array in self._arrays.items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Add the cuts of a `state`."""
        for name, array in self._arrays.items():
            array.append(state[name])
        vars(self).pop("gradients", None)
