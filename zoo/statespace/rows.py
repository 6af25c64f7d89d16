"""A state-sized row of numbers as one SIMD value inside compiled code.

Numba unrolls short loops of fixed length and then leaves them scalar, and BLAS calls cost more
than the arithmetic at these sizes. A Row is an LLVM vector instead, which the compiler maps to
whatever registers the processor has. Rows support `+`, `-` and `*`, and `number * row`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

type Row = Any

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)


class RowType(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Row{width}")


@register_model(RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: RowType) -> None:
        super().__init__(manager, row, ir.VectorType(_DOUBLE, row.width))


def _is_vector(array: Any) -> bool:
    return (array.ndim, array.layout, array.dtype) == (1, "C", types.float64)


def _address(context: Any, builder: Any, array_type: Any, array: Any, width: int) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(data, ir.VectorType(_DOUBLE, width).as_pointer())


def _repeat(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, width), None))


@intrinsic
def zeros(_typing: Any, size: Any) -> Any:
    """A row of zeros."""

    def codegen(context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return RowType(len(size))(size), codegen


@intrinsic
def load(_typing: Any, size: Any, vector: Any) -> Any:
    """The first `len(size)` entries of a contiguous vector. Its length is not checked."""

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _address(context, builder, vector, values[1], len(size))
        return builder.load(address, align=8, typ=ir.VectorType(_DOUBLE, len(size)))

    return (RowType(len(size))(size, vector), codegen) if _is_vector(vector) else None


@intrinsic
def store(_typing: Any, vector: Any, row: Any) -> Any:
    """Write a row to a contiguous vector. Its length is not checked."""

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[1], _address(context, builder, vector, values[0], row.width), align=8)
        return context.get_dummy_value()

    return (types.none(vector, row), codegen) if _is_vector(vector) and vector.mutable else None


@intrinsic
def with_entry(_typing: Any, row: Any, _index: Any, _value: Any) -> Any:
    """A copy of the row with one entry replaced."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        lanes = ir.Constant(ir.VectorType(values[1].type, row.width), list(range(row.width)))
        chosen = builder.icmp_signed("==", lanes, _repeat(builder, values[1], row.width))
        return builder.select(chosen, _repeat(builder, values[2], row.width), values[0])

    return row(row, types.int64, types.float64), codegen


@intrinsic
def total(_typing: Any, row: Any) -> Any:
    """The sum of a row's entries."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        reduce = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(_DOUBLE, [_DOUBLE, values[0].type]),
            f"llvm.vector.reduce.fadd.v{row.width}f64",
        )
        return builder.call(reduce, [_DOUBLE(-0.0), values[0]], fastmath=("reassoc",))

    return types.float64(row), codegen


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            first = values[0] if left == right else _repeat(builder, values[0], right.width)
            return getattr(builder, instruction)(first, values[1], flags=("contract",))

        return right(left, right), codegen

    @overload(operation, strict=False, jit_options={"forceinline": True})
    def _select(left: Any, right: Any) -> Any:
        if isinstance(right, RowType) and left in (right, types.float64):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
