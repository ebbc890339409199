"""What any linopy model is read by: its refusals, its sense, its dimensions and probabilities, and its labels.

`from_linopy` builds a two-stage problem on this, and `LinopyModel` a program in blocks.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decomposition.problem.arrays import Array
from decomposition.problem.two_stage import ProblemError, checked_probabilities


@dataclass(frozen=True)
class Split:
    """A dimension that is split into this many consecutive `blocks`. Without that number, each label is a scenario."""

    dimension: str
    blocks: int | None = None
    probabilities: Any = None


class Axis:
    """A split dimension with its labels (`index`), its `count` of blocks, and the probability (`weights`) of each."""

    def __init__(self, split: Split, index: Any) -> None:
        self.name = split.dimension
        self.index = index
        length = len(index)
        count = length if split.blocks is None else split.blocks
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= length:
            raise ProblemError(
                f"blocks must be an integer from 1 to the {length} labels of '{self.name}', not {count!r}."
            )
        self.count = int(count)
        self._blocks = np.arange(length) * count // length
        self._offsets = np.arange(length) - np.searchsorted(self._blocks, self._blocks)
        self.longest = int(self._offsets.max()) + 1
        self.weights = np.bincount(self._blocks, checked_probabilities(_by_label(split.probabilities, index), length))

    def place(self, index: Any) -> tuple[Array, Array]:
        """The block of each of these labels, and its offset there. An unknown or repeated one counts as the first."""
        if index.equals(self.index):
            return self._blocks, self._offsets
        firsts = np.flatnonzero(~self.index.duplicated())
        positions = firsts[self.index[firsts].get_indexer(index).clip(0)]
        return self._blocks[positions], self._offsets[positions]


class Places:
    """The block and the role of each of linopy's integer labels, or -1 where it has none.

    Labels that mean the same in their blocks have the same role. Both arrays end with a slot for the label -1, by which
    linopy marks a masked entry.
    """

    def __init__(self, items: Mapping[str, Any]) -> None:
        self.block = np.full(label_count(items) + 1, -1)
        self.role = self.block.copy()
        self.role_count = 0

    def add(self, labels: Any, axes: Sequence[Axis]) -> None:
        """Give the next roles to the labels of a variable or a constraint. Without axes, they are in no block."""
        if not labels.size:
            return
        blocks = offsets = np.zeros(1, dtype=int)
        for axis in axes:
            own_blocks, own_offsets = axis.place(labels.get_index(axis.name))
            blocks = np.add.outer(blocks * axis.count, own_blocks).ravel()
            offsets = np.add.outer(offsets * axis.longest, own_offsets).ravel()
        table = labels.variable.transpose(*(axis.name for axis in axes), ...).values.reshape(len(blocks), -1)
        entries = table.shape[1]
        if axes:
            self.block[table] = blocks[:, None]
        self.role[table] = self.role_count + offsets[:, None] * entries + np.arange(entries)
        self.block[-1] = self.role[-1] = -1
        self.role_count += (int(offsets.max()) + 1) * entries


class LinopyReader:
    """A linopy model's `variables` and `constraints` by name, and the `sign` with which its objective is minimised.

    A model with parts that no method here can solve is refused.
    """

    def __init__(self, model: Any) -> None:
        if not hasattr(type(model), "matrices"):
            raise ProblemError(f"This takes a linopy model, not a {type(model).__name__}.")
        for kind, found in {
            "semi-continuous variables": model.semi_continuous,
            "SOS constraints": model.variables.sos,
            "indicator constraints": model.indicator_constraints,
        }.items():
            if len(found):
                raise ProblemError(f"The model has {kind}; write them with binary variables.")
        self.variables: Mapping[str, Any] = model.variables.data
        self.constraints: Mapping[str, Any] = model.constraints.data
        self.sign = -1 if model.objective.sense == "max" else 1

    def uses(self, dimension: str) -> bool:
        """Whether any variable or constraint has this dimension."""
        is_used = any(dimension in variable.dims for variable in self.variables.values())
        return is_used or any(dimension in constraint.labels.dims for constraint in self.constraints.values())

    def axis(self, split: Split, join: bool) -> Axis:
        """A dimension with the labels of the variable that has the most. With `join`, those of the others follow."""
        name = split.dimension
        indexes = [each.labels.get_index(name) for each in self.variables.values() if name in each.dims]
        if not indexes:
            known = ", ".join(sorted({str(dim) for each in self.variables.values() for dim in each.dims})) or "none"
            raise ProblemError(f"No variable has the dimension '{name}'. Theirs are: {known}.")
        whole = max(indexes, key=len)
        for index in indexes:
            if join and not index.equals(whole) and not index.isin(whole).all():
                whole = whole.append(index[~index.isin(whole)].unique())
        return Axis(split, whole)


def label_count(items: Mapping[str, Any]) -> int:
    """How many integer labels linopy has given to some variables or constraints, masked ones included."""
    return max((item.range[1] for item in items.values()), default=0)


def refuse_quadratic(expression: Any, subject: str) -> None:
    if "_factor" in expression.vars.dims:
        raise ProblemError(f"{subject} is quadratic; only linear objectives are supported.")


def _by_label(probabilities: Any, wanted: Any) -> Any:
    """Probabilities in the order of the `wanted` labels. Those that are only numbered from 0 are taken as they come."""
    import pandas as pd  # Late, so that worker processes start without it.

    if isinstance(probabilities, Mapping):
        probabilities = pd.Series(probabilities)
    elif hasattr(probabilities, "to_series") and np.ndim(probabilities) == 1:
        probabilities = probabilities.to_series()
    if not isinstance(probabilities, pd.Series):
        return probabilities
    labels = probabilities.index
    if labels.is_unique and len(labels) == len(wanted) and wanted.isin(labels).all():
        return probabilities.reindex(wanted)
    if len(labels) != len(wanted) or labels.equals(pd.RangeIndex(len(labels))):
        return probabilities
    missing = wanted[~wanted.isin(labels)].tolist()
    raise ProblemError(f"The probabilities have no entry for the scenario {missing[0]!r}.")
