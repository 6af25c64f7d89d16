"""A state-sized row of numbers as one SIMD value inside compiled code.

Numba unrolls short loops of fixed length and then leaves them scalar, and BLAS calls cost more
than the arithmetic at these sizes. A Row is made of LLVM vectors instead, which the compiler maps
to whatever registers the processor has. Rows support `+`, `-` and `*`, and `number * row`.
"""

import operator
from collections.abc import Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

type Row = Any

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(32)


class RowType(types.Type):
    def __init__(self, width: int) -> None:
        # LLVM takes a vector apart at every branch unless its width is a power of two.
        widths = [8] * (width // 8) + [part for part in (4, 2, 1) if width & part]
        self.parts = [range(sum(widths[:i]), sum(widths[: i + 1])) for i in range(len(widths))]
        super().__init__(name=f"Row{width}")


@register_model(RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row: RowType) -> None:
        vectors = [ir.VectorType(_DOUBLE, len(part)) for part in row.parts]
        super().__init__(manager, row, ir.LiteralStructType(vectors))


def _is_vector(array: Any) -> bool:
    return (array.ndim, array.layout, array.dtype) == (1, "C", types.float64)


def _addresses(builder: Any, array: Any, row: RowType) -> Iterator[Any]:
    for part in row.parts:
        first = builder.gep(array.data, [_INDEX(part.start)])
        yield builder.bitcast(first, ir.VectorType(_DOUBLE, len(part)).as_pointer())


def _split(builder: Any, value: Any) -> list[Any]:
    return [builder.extract_value(value, i) for i in range(len(value.type))]


def _join(builder: Any, vectors: Iterable[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, list(vectors))


def _repeat(builder: Any, scalar: Any, part: range) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, len(part)), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, len(part)), None))


@intrinsic
def zeros(_typing: Any, size: Any) -> Any:
    """A row of zeros."""

    def codegen(context: Any, _builder: Any, signature: Any, _values: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return RowType(len(size))(size), codegen


@intrinsic
def load(_typing: Any, size: Any, vector: Any) -> Any:
    """The first `len(size)` entries of a contiguous vector. Its length is not checked."""
    row = RowType(len(size))

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array = context.make_array(vector)(context, builder, values[1])
        return _join(builder, (builder.load(at, align=8) for at in _addresses(builder, array, row)))

    return (row(size, vector), codegen) if _is_vector(vector) else None


@intrinsic
def store(_typing: Any, vector: Any, row: Any) -> Any:
    """Write a row to a contiguous vector. Its length is not checked."""

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        array = context.make_array(vector)(context, builder, values[0])
        for part, at in zip(
            _split(builder, values[1]), _addresses(builder, array, row), strict=True
        ):
            builder.store(part, at, align=8)
        return context.get_dummy_value()

    return (types.none(vector, row), codegen) if _is_vector(vector) and vector.mutable else None


@intrinsic
def with_entry(_typing: Any, row: Any, _index: Any, _value: Any) -> Any:
    """A copy of the row with one entry replaced."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vectors = []
        for part, old in zip(row.parts, _split(builder, values[0]), strict=True):
            lanes = ir.Constant(ir.VectorType(values[1].type, len(part)), list(part))
            chosen = builder.icmp_signed("==", lanes, _repeat(builder, values[1], part))
            vectors.append(builder.select(chosen, _repeat(builder, values[2], part), old))
        return _join(builder, vectors)

    return row(row, types.int64, types.float64), codegen


@intrinsic
def total(_typing: Any, row: Any) -> Any:
    """The sum of a row's entries."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result = _DOUBLE(-0.0)
        for vector in _split(builder, values[0]):
            reduce = cgutils.get_or_insert_function(
                builder.module,
                ir.FunctionType(_DOUBLE, [_DOUBLE, vector.type]),
                f"llvm.vector.reduce.fadd.v{vector.type.count}f64",
            )
            result = builder.call(reduce, [result, vector], fastmath=("reassoc",))
        return result

    return types.float64(row), codegen


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            if left == right:
                lefts = _split(builder, values[0])
            else:
                lefts = [_repeat(builder, values[0], part) for part in right.parts]
            pairs = zip(lefts, _split(builder, values[1]), strict=True)
            emit = getattr(builder, instruction)
            return _join(builder, (emit(a, b, flags=("contract",)) for a, b in pairs))

        return right(left, right), codegen

    @overload(operation, strict=False, jit_options={"forceinline": True})
    def _select(left: Any, right: Any) -> Any:
        if isinstance(right, RowType) and left in (right, types.float64):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
