"""Families of non-linear constraints, each between a few linear forms of one scenario's columns.

The constraints are the same in every scenario. `values` are those of the forms, as form by scenario by constraint.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from decomposition.problem.arrays import Array

# A cut whose relative slope is below this stems from rounding, and would spoil the scaling of the relaxation.
FLATTEST_CUT = 1e-7
# A signed square counts as flat below this share of its reach, which in a round is that share of its largest value.
LEAST_SLOPE = 1e-3
# A denominator below this is that of a network which is shut down.
_ZERO = 1e-4


@dataclass(frozen=True)
class Lines:
    """For each scenario and constraint, `Σ coefficients × values ≤ side`. An infinite side stands for no line."""

    coefficients: Array
    side: Array

    def excess(self, values: Array) -> Array:
        """By how much the values violate each line; negative where they satisfy it."""
        return (self.coefficients * values).sum(axis=0) - self.side

    def only(self, where: Array) -> Lines:
        return Lines(self.coefficients, np.where(where, self.side, np.inf))


@dataclass(frozen=True)
class Curve:
    """Constraints that give the first form, which is one column, as a function of the others.

    Attributes:
        forms: Sparse matrices, each with a row for each constraint.
        factor: Each constraint's constant.
        group: Constraints with the same number have values of the same size, as one branch has in all steps.
    """

    forms: tuple[Any, ...]
    factor: Array
    group: Array

    is_equality: ClassVar[bool] = True
    # Whether the second form is one column, whose moves decide how far a linearisation is off.
    is_steered: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.factor)

    def at(self, solution: Array) -> Array:
        """The values of the forms in a solution."""
        return np.array([(form @ solution.T).T for form in self.forms])

    def widened(self, other: Self) -> Self:
        """The same constraints, with ranges that cover the scenarios of both."""
        return self

    @cached_property
    def pattern(self) -> tuple[Array, Array, Any]:
        """The row and the column of each entry of the lines, and the matrix that makes those from coefficients."""
        stacked = sparse.coo_array(sparse.vstack(self.forms))
        width = self.forms[0].shape[1]
        keys, slots = np.unique(stacked.row.astype(np.int64) % len(self) * width + stacked.col, return_inverse=True)
        merge = sparse.csr_array((stacked.data, (slots, stacked.row)), (len(keys), stacked.shape[0]))
        return keys // width, keys % width, merge

    def entries(self, lines: Lines) -> Array:
        """The lines' coefficients on the columns, as scenario by entry of the `pattern`."""
        coefficients = lines.coefficients.transpose(0, 2, 1)
        return np.asarray(self.pattern[2] @ coefficients.reshape(-1, coefficients.shape[2])).T

    def miss(self, values: Array) -> Array:
        """The residual: the function less the first form, or an inequality's violation."""
        raise NotImplementedError

    def scale(self, values: Array) -> Array:
        """Each scenario's largest value of the second form, as a column."""
        return np.abs(values[1]).max(axis=1, keepdims=True)

    def size(self, values: Array) -> Array:
        """The magnitude that a residual is measured against."""
        return self.scale(values)

    def linearised(self, values: Array, reach: Array | float = 0.0) -> Lines:
        """Lines whose excess is the residual at these values, and nearly so within `reach` of them."""
        raise NotImplementedError

    def cuts(self, values: Array) -> Lines:
        """Valid inequalities: lines that hold wherever the curve does, and come nearest to cutting off these values."""
        return self.linearised(values).only(self.convex_side(values) > 0)

    def convex_side(self, values: Array) -> Array:
        """1 where the linearisation holds everywhere as it stands, -1 where it does when reversed, and else 0."""
        return np.ones(values.shape[1:])

    def first_cuts(self, values: Array) -> list[Lines]:
        """Cuts for one scenario, spread over the values that a sample has shown."""
        return []

    def misleads(self, values: Array) -> bool:
        """Whether a linearisation at these values of a relaxation could lead to a wrong solution of the equations."""
        return False

    def _by_group(self, reduction: np.ufunc, amounts: Array) -> Array:
        """For each constraint, the minimum or maximum of the amounts over all scenarios and its whole group."""
        own = reduction.reduce(amounts, axis=0)
        reduced = np.zeros(self.group.max() + 1)
        reduced[self.group] = own
        reduction.at(reduced, self.group, own)
        return reduced[self.group]


@dataclass(frozen=True)
class Quadratic(Curve):
    """A constraint that bends with the square of its second form."""

    is_steered: ClassVar[bool] = True

    def first_cuts(self, values: Array) -> list[Lines]:
        """Tangents that reach 15% past the sample's values, and err by 0.4% of the largest value if six suffice.

        More rows slow the linear solve, and fewer leave it less of the gap.
        """
        low = self._by_group(np.minimum, values[1])
        high = self._by_group(np.maximum, values[1])
        margin = 0.15 * np.maximum(-low, high)
        start = low - margin
        width = high - low + 2 * margin
        error = 0.004 * (self.factor * values[1] ** 2).max()
        counts = np.ceil(width * np.sqrt(self.factor / (4 * error + 1e-300))).clip(max=6)
        cuts = []
        for number in range(int(counts.max())):
            point = np.ones((len(self.forms), 1, len(self)))
            point[0] = 0
            point[1] = start + width * (number + 0.5) / counts.clip(1)
            cuts.append(self.cuts(point).only(number < counts))
        return cuts


@dataclass(frozen=True)
class Cone(Quadratic):
    """`y = factor × x² / v`, with `y` in the unit of `x`, and `v` near one. Its tangents lie below it everywhere."""

    def _ratio(self, values: Array) -> Array:
        return values[1] / np.where(values[2] > _ZERO, values[2], np.inf)

    def miss(self, values: Array) -> Array:
        return self.factor * self._ratio(values) * values[1] - values[0]

    def linearised(self, values: Array, reach: Array | float = 0.0) -> Lines:
        ratio = self._ratio(values)
        coefficients = np.array([-np.ones_like(ratio), 2 * self.factor * ratio, -self.factor * ratio**2])
        return Lines(coefficients, np.zeros_like(ratio))

    def cuts(self, values: Array) -> Lines:
        tangents = self.linearised(values)
        return tangents.only(np.abs(tangents.coefficients[1]) > FLATTEST_CUT)

    def misleads(self, values: Array) -> bool:
        """Far above the cone lies the second solution of a power flow, with its low voltages."""
        return bool((self.factor * self.miss(values) < -0.01).any())  # In units of the denominator.


@dataclass(frozen=True)
class SignedSquare(Quadratic):
    """`y = factor × x × |x|`, where `x` cannot be above `forward` or below minus `backward`."""

    forward: Array
    backward: Array

    def widened(self, other: Self) -> Self:
        return replace(
            self, forward=np.maximum(self.forward, other.forward), backward=np.maximum(self.backward, other.backward)
        )

    def miss(self, values: Array) -> Array:
        return self.factor * values[1] * np.abs(values[1]) - values[0]

    def size(self, values: Array) -> Array:
        return self.factor * self.scale(values) ** 2

    def linearised(self, values: Array, reach: Array | float = 0.0) -> Lines:
        """The tangent at zero is flat. So within the reach, the slope is at least that of a secant.

        That goes to the `x` which would suit `y`, or over the whole reach if both are zero.
        """
        x = values[1]
        span = np.abs(x) + np.sqrt(np.abs(values[0]) / self.factor)
        secant = np.where(span > LEAST_SLOPE * reach, np.minimum(span, reach), reach)
        slope = self.factor * np.maximum(2 * np.abs(x), secant)
        return Lines(np.array([-np.ones_like(x), slope]), slope * x - self.factor * x * np.abs(x))

    def convex_side(self, values: Array) -> Array:
        x = values[1]
        touching = np.sqrt(2) - 1  # The tangent at this share of the opposite range meets the curve at its far end.
        return np.where(x >= touching * self.backward, 1.0, np.where(-x >= touching * self.forward, -1.0, 0.0))

    def cuts(self, values: Array) -> Lines:
        """The convex envelope from the side that the values lie on: a chord from the far end, and then tangents."""
        sign = np.where(self.miss(values) > 0, 1.0, -1.0)
        ahead = np.where(sign > 0, self.forward, self.backward)
        behind = np.where(sign > 0, self.backward, self.forward)
        joint = np.minimum((np.sqrt(2) - 1) * behind, ahead)
        on_chord = (sign * values[1] <= np.maximum(joint, FLATTEST_CUT * ahead)) | (joint == ahead)
        point = np.where(on_chord, joint, sign * values[1])
        slope = np.where(on_chord, (joint**2 + behind**2) / (joint + behind).clip(1e-300), 2 * point)
        return Lines(np.array([-sign, sign * self.factor * slope]), self.factor * (slope * point - point**2))


@dataclass(frozen=True)
class Angle(Curve):
    """`y = atan(a / b)`, with `b` near one. No line holds for it everywhere."""

    def _legs(self, values: Array) -> tuple[Array, Array]:
        return values[1], np.where(values[2] > _ZERO, values[2], 1)

    def miss(self, values: Array) -> Array:
        return np.arctan2(*self._legs(values)) - values[0]

    def linearised(self, values: Array, reach: Array | float = 0.0) -> Lines:
        a, b = self._legs(values)
        return Lines(np.array([-np.ones_like(a), b / (a**2 + b**2), -a / (a**2 + b**2)]), -np.arctan2(a, b))

    def convex_side(self, values: Array) -> Array:
        return np.zeros(values.shape[1:])


@dataclass(frozen=True)
class Disc(Curve):
    """`p² + q² ≤ factor²`."""

    is_equality: ClassVar[bool] = False

    def miss(self, values: Array) -> Array:
        return (np.hypot(*values) - self.factor).clip(0)

    def size(self, values: Array) -> Array:
        return self.factor[None]

    def linearised(self, values: Array, reach: Array | float = 0.0) -> Lines:
        return self._towards(np.arctan2(values[1], values[0]))

    def _towards(self, direction: Array) -> Lines:
        """The tangents at these angles."""
        return Lines(np.round([np.cos(direction), np.sin(direction)], 10), self.factor + 0 * direction)

    def first_cuts(self, values: Array) -> list[Lines]:
        """Three tangents around the largest value, for the discs that the sample fills to over 70% of their radius."""
        lengths = np.hypot(*values)
        direction = np.take_along_axis(np.arctan2(values[1], values[0]), lengths.argmax(axis=0)[None], axis=0)
        near = lengths.max(axis=0) > 0.7 * self.factor
        return [self._towards(direction + turn).only(near) for turn in (-0.25, 0.0, 0.25)]
