"""What the kernels are written with: a number for each lane as one value, and tables of such values.

In compiled code a `Vector` has the arithmetic of a float, and its comparisons give a `Mask`. LLVM splits each operation
into as many instructions as the processor needs, so nothing here depends on its kind.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
    unbox,
)

from decomposition.engine import LANES
from decomposition.problem.arrays import Array

Vector = Any
Mask = Any
# Its functions take the typing context first, which callers leave out.
_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic


class _VectorType(types.Type):
    """A plain number converts to a vector that has it in every lane."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer | types.Boolean) else None


class _MaskType(types.Type):
    pass


class _TableType(types.CPointer):
    pass


_vector = _VectorType("Vector")
_mask = _MaskType("Mask")
_doubles = ir.VectorType(ir.DoubleType(), LANES)
_bits = ir.VectorType(ir.IntType(1), LANES)
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _doubles))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _bits))
register_model(_TableType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _element(manager, kind)))


def _element(manager: Any, kind: Any) -> Any:
    return manager.lookup(kind.dtype).get_data_type().as_pointer()


class Table:
    """Memory that compiled code indexes as a list of vectors or plain numbers, without a check of its length.

    Attributes:
        array: The same memory for Python. Vectors have their lanes on the last axis.
    """

    def __init__(self, array: Array, has_lanes: bool = False) -> None:
        self.array = array
        self.address = array.ctypes.data
        self._numba_type_ = _TableType(_vector if has_lanes else from_dtype(array.dtype))

    @classmethod
    def of_vectors(cls, *shape: int) -> Table:
        """Zeros that begin at a multiple of a vector's size, as the processor's loads require."""
        count = int(np.prod(shape)) * LANES
        memory = np.zeros(count + LANES)
        start = -memory.ctypes.data // 8 % LANES
        return cls(memory[start : start + count].reshape(*shape, LANES), has_lanes=True)

    @classmethod
    def of_integers(cls, values: Any) -> Table:
        return cls(np.array(values, dtype=np.int32).ravel())

    def part(self, number: int) -> Table:
        """The vectors at one position of the first axis."""
        return Table(self.array[number], has_lanes=True)

    def __getitem__(self, index: Any) -> Any:
        return self.array[index]

    def __setitem__(self, index: int, value: Any) -> None:
        self.array[index] = value


@unbox(_TableType)
def _address_of(kind: Any, table: Any, context: Any) -> NativeValue:
    address = context.pyapi.object_getattr_string(table, "address")
    pointer = context.pyapi.long_as_voidptr(address)
    context.pyapi.decref(address)
    return NativeValue(context.builder.bitcast(pointer, context.context.get_value_type(kind)))


@lower_cast(types.Boolean, _VectorType)
@lower_cast(types.Number, _VectorType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_doubles(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _define(functions: list[Any], result: Any, operand: Any, count: int, emit: Callable[..., Any]) -> None:
    """Let some of Python's functions take `count` operands of a type. `emit` gets LLVM's builder and those."""
    signature = result(*[operand] * count)

    def unary(left):  # type: ignore[no-untyped-def]
        return signature if left == operand else None

    def binary(left, right):  # type: ignore[no-untyped-def]
        return signature if operand in (left, right) else None

    for function in functions:
        type_callable(function)(lambda _: unary if count == 1 else binary)
        lower_builtin(function, *[type(operand)] * count)(lambda _, builder, __, values: emit(builder, *values))


def _arithmetic(name: str) -> Callable[..., Any]:
    """A product may be fused with the sum that takes it. All else follows IEEE 754, also for infinities."""
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _extreme(symbol: str) -> Callable[..., Any]:
    """The right operand is taken if either is not a number."""
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(symbol, left, right), left, right)


def _magnitude(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_doubles, [_doubles])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), [value])


def _any_lane(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


_define([operator.add, operator.iadd], _vector, _vector, 2, _arithmetic("fadd"))
_define([operator.sub, operator.isub], _vector, _vector, 2, _arithmetic("fsub"))
_define([operator.mul, operator.imul], _vector, _vector, 2, _arithmetic("fmul"))
_define([operator.truediv], _vector, _vector, 2, _arithmetic("fdiv"))
_define([operator.neg], _vector, _vector, 1, lambda builder, value: builder.fneg(value))
_define([abs], _vector, _vector, 1, _magnitude)
_define([min], _vector, _vector, 2, _extreme("<"))
_define([max], _vector, _vector, 2, _extreme(">"))
_define([operator.lt], _mask, _vector, 2, _comparison("<"))
_define([operator.le], _mask, _vector, 2, _comparison("<="))
_define([operator.gt], _mask, _vector, 2, _comparison(">"))
_define([operator.ge], _mask, _vector, 2, _comparison(">="))
_define([operator.eq], _mask, _vector, 2, _comparison("=="))
_define([operator.ne], _mask, _vector, 2, _comparison("!="))
_define([operator.and_, operator.iand], _mask, _mask, 2, lambda builder, left, right: builder.and_(left, right))
_define([operator.or_, operator.ior], _mask, _mask, 2, lambda builder, left, right: builder.or_(left, right))
_define([operator.invert], _mask, _mask, 1, lambda builder, mask: builder.not_(mask))
_define([any], types.boolean, _mask, 1, _any_lane)


@_intrinsic
def where(_context: Any, mask: Mask, chosen: Vector, otherwise: Vector) -> Any:
    """In each lane, `chosen` if the mask holds and else `otherwise`."""
    return _vector(_mask, _vector, _vector), lambda _, builder, __, values: builder.select(*values)


@_intrinsic
def vector(_context: Any, number: float) -> Any:
    """A number in every lane."""
    return _vector(_vector), lambda _, __, ___, values: values[0]


@_intrinsic
def mean(_context: Any, value: Vector) -> Any:
    """The mean of the lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        lanes = [builder.extract_element(values[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        return builder.fdiv(reduce(builder.fadd, lanes), ir.DoubleType()(LANES))

    return types.float64(_vector), emit


@_intrinsic
def lane(_context: Any, value: Vector, number: int) -> Any:
    """The number in one lane."""
    return types.float64(_vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)
