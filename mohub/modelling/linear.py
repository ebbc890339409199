"""linopy's variables and expressions, with a shortcut for the arithmetic that a hub's equations are made of.

linopy aligns and broadcasts its operands anew in each operation, which takes milliseconds whatever their size, and so
most of the time of a small model. Here, operands whose labels agree and that have no gaps are combined directly, with
the same result. All others go linopy's own way.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import linopy
import numpy as np
import xarray as xr

_TERM = "_term"


@dataclass(frozen=True)
class _Parts:
    """An operand as plain arrays, with its coordinates by dimension. Data has only `const`."""

    const: xr.Variable
    coords: dict[Hashable, tuple[Any, Any]]
    labels: xr.Variable | None = None
    factors: xr.Variable | None = None


def _parts(operand: Any) -> _Parts | None:
    """None if the operand is of another kind, has gaps, or has coordinates that are not one for each dimension."""
    if isinstance(operand, Real):
        return None if np.isnan(float(operand)) else _Parts(xr.Variable((), float(operand)), {})
    if not isinstance(operand, xr.DataArray | linopy.Variable | linopy.LinearExpression):
        return None
    source = operand if isinstance(operand, xr.DataArray) else operand.data
    variables, indexes = source.coords.variables, source.xindexes
    coords = {name: (variable, indexes.get(name)) for name, variable in variables.items()}
    if isinstance(operand, xr.DataArray):
        found = _Parts(operand.variable.astype(float), coords)
    elif isinstance(operand, linopy.Variable):
        labels = source.variables["labels"]
        terms = xr.Variable((*labels.dims, _TERM), labels.values[..., None])
        zeros = xr.Variable(labels.dims, np.where(labels.values < 0, np.nan, 0.0))
        found = _Parts(zeros, coords, terms, xr.Variable(terms.dims, np.ones(terms.shape)))
    else:
        found = _Parts(source.variables["const"], coords, source.variables["vars"], source.variables["coeffs"])
    is_plain = coords.keys() == set(found.const.dims) and all(index is not None for _, index in coords.values())
    return found if is_plain and not np.isnan(found.const.values).any() else None


def _aligned(*operands: Any) -> tuple[list[_Parts], dict[Hashable, tuple[Any, Any]]] | None:
    """The operands' parts and all their coordinates, if each dimension has the same labels in all."""
    parts, coords = [], dict[Hashable, tuple[Any, Any]]()
    for operand in operands:
        if (own := _parts(operand)) is None:
            return None
        for dim in own.const.dims:
            index = coords.setdefault(dim, own.coords[dim])[1]
            if index is not own.coords[dim][1] and not index.equals(own.coords[dim][1]):
                return None
        parts.append(own)
    return parts, coords


def _spread(values: xr.Variable, sizes: dict[Hashable, int]) -> Any:
    """As a view on these dimensions in their order."""
    own = [dim for dim in sizes if dim in values.dims]
    table = values.values.transpose([values.dims.index(dim) for dim in own])
    table = table[tuple(slice(None) if dim in own else None for dim in sizes)]
    return np.broadcast_to(table, tuple(sizes.values()))


def _side_by_side(tables: Sequence[Any]) -> Any:
    """Join tables along their last axis, the terms. Each term lies in one piece of memory, which is far faster."""
    shape = (sum(table.shape[-1] for table in tables), *tables[0].shape[:-1])
    joined = np.moveaxis(np.empty(shape, np.result_type(*tables)), 0, -1)
    return np.concatenate(tables, axis=-1, out=joined)


def _made(model: linopy.Model, const: xr.Variable, terms: Sequence[_Parts], coords: dict[Hashable, Any]) -> Expression:
    """The terms of some parts side by side."""
    sizes, dims = {dim: own[0].size for dim, own in coords.items()}, (*coords, _TERM)
    labels, factors = [np.empty((*sizes.values(), 0), dtype=np.int32)], [np.empty((*sizes.values(), 0))]
    for part in terms:
        if part.labels is not None and part.factors is not None and part.labels.sizes[_TERM]:
            labels.append(_spread(part.labels, sizes | {_TERM: part.labels.sizes[_TERM]}))
            factors.append(_spread(part.factors, sizes | {_TERM: part.labels.sizes[_TERM]}))
    variables = {
        "coeffs": (dims, _side_by_side(factors)),
        "vars": (dims, _side_by_side(labels)),
        "const": (dims[:-1], _spread(const, sizes).copy()),
    }
    indexed = xr.Coordinates({dim: own[0] for dim, own in coords.items()}, {dim: own[1] for dim, own in coords.items()})
    made = Expression.__new__(Expression)  # Its `__init__` would broadcast all that again.
    made._model, made._csr, made._data = model, None, xr.Dataset(variables, indexed).assign_attrs(name=None)
    return made


def _scaled(part: _Parts, by: Any, operation: Callable[[Any, Any], Any]) -> _Parts:
    factors = None if part.factors is None else operation(part.factors, by)
    return _Parts(operation(part.const, by), part.coords, part.labels, factors)


def summed(model: linopy.Model, operands: Sequence[Any], signs: Sequence[int] = ()) -> Expression | None:
    """A sum of variables, expressions and data, each with its sign, or None if there is no shortcut."""
    if (found := _aligned(*operands)) is None:
        return None
    parts = [
        part if sign > 0 else _scaled(part, -1.0, operator.mul)
        for part, sign in zip(found[0], signs or [1] * len(operands))
    ]
    return _made(model, sum((part.const for part in parts[1:]), parts[0].const), parts, found[1])


def assembled(model: linopy.Model, data: xr.Dataset) -> linopy.LinearExpression:
    """The expression with these `vars`, `coeffs` and `const`, which lie over the same labelled dimensions."""
    coords = {dim: (data.variables[dim], data.xindexes[dim]) for dim in data.variables["const"].dims}
    part = _Parts(data.variables["const"], coords, data.variables["vars"], data.variables["coeffs"])
    return _made(model, part.const, [part], coords)


class _Shortcuts:
    """Each operation falls back on the one that follows this class among the bases."""

    __slots__ = ()
    model: linopy.Model

    def _or_else(self, found: Any, name: str, *arguments: Any, **options: Any) -> Any:
        return getattr(super(), name)(*arguments, **options) if found is None else found

    def _product(self, other: Any, operation: Callable[[Any, Any], Any]) -> Expression | None:
        if (found := _aligned(self, other)) is None or (by := found[0][1]).labels is not None:
            return None
        if not (np.isfinite(by.const.values).all() and (operation is operator.mul or by.const.values.all())):
            return None
        part = _scaled(found[0][0], by.const, operation)
        return _made(self.model, part.const, [part], found[1]) if np.isfinite(part.const.values).all() else None

    def _rows(self, sign: str, other: Any) -> linopy.Constraint | None:
        if (rest := summed(self.model, [self, other], [1, -1])) is None or not rest.data.sizes[_TERM]:
            return None
        data = rest.data.variables
        signs = xr.Variable(data["const"].dims, np.full(data["const"].shape, sign))
        rows = {"coeffs": data["coeffs"], "vars": data["vars"], "sign": signs, "rhs": -data["const"]}
        return linopy.Constraint(xr.Dataset(rows, rest.data.coords), self.model, skip_broadcast=True)

    def __add__(self, other: Any) -> Any:
        return self._or_else(summed(self.model, [self, other]), "__add__", other)

    def __radd__(self, other: Any) -> Any:
        first = [other, self] if isinstance(other, linopy.Variable | linopy.LinearExpression) else [self, other]
        return self._or_else(summed(self.model, first), "__radd__", other)

    def __sub__(self, other: Any) -> Any:
        return self._or_else(summed(self.model, [self, other], [1, -1]), "__sub__", other)

    def __neg__(self) -> Any:
        return self._or_else(summed(self.model, [self], [-1]), "__neg__")

    def __mul__(self, other: Any) -> Any:
        return self._or_else(self._product(other, operator.mul), "__mul__", other)

    def __truediv__(self, other: Any) -> Any:
        return self._or_else(self._product(other, operator.truediv), "__truediv__", other)

    def __le__(self, other: Any) -> Any:
        return self._or_else(self._rows("<=", other), "__le__", other)

    def __ge__(self, other: Any) -> Any:
        return self._or_else(self._rows(">=", other), "__ge__", other)

    def __eq__(self, other: object) -> Any:
        return self._or_else(self._rows("=", other), "__eq__", other)

    def sum(self, *arguments: Any, **options: Any) -> Any:
        found, over = None, arguments[0] if len(arguments) == 1 and not options else None
        over = [over] if isinstance(over, str) else over
        if isinstance(over, list) and (own := _parts(self)) and over and set(over) <= set(own.const.dims):
            assert own.labels is not None and own.factors is not None
            kept = {dim: own.coords[dim] for dim in own.const.dims if dim not in over}
            shape = (*(own.const.sizes[dim] for dim in kept), own.labels.size and -1)
            labels, factors = (
                xr.Variable((*kept, _TERM), table.transpose(*kept, _TERM, *over).values.reshape(shape))
                for table in (own.labels, own.factors)
            )
            part = _Parts(own.const.sum(over, skipna=False), kept, labels, factors)
            found = _made(self.model, part.const, [part], kept)
        return self._or_else(found, "sum", *arguments, **options)


class Expression(_Shortcuts, linopy.LinearExpression):
    __slots__ = ()


class Variable(_Shortcuts, linopy.Variable):
    __slots__ = ()

    def to_linexpr(self, *arguments: Any, **options: Any) -> Any:
        found = None if arguments or options else summed(self.model, [self])
        return self._or_else(found, "to_linexpr", *arguments, **options)
