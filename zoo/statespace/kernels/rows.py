"""A state-sized row of numbers as one SIMD value inside compiled code.

Numba unrolls short loops of fixed length and then leaves them scalar, and BLAS calls cost more
than the arithmetic at these sizes. A Row is made of LLVM vectors instead, which the compiler maps
to whatever registers the processor has. Rows support `+`, `-` and `*`, and `number * row`.
"""

import math
import operator
from collections.abc import Iterable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

type Row = Any

_DOUBLE = ir.DoubleType()
_INDEX, _BITS = ir.IntType(32), ir.IntType(64)
_FUSED = ("contract",)

_DEGREE = 13
_ROUNDER = 1.5 * 2**52 + 1023
"""Adding it rounds to a whole number, and leaves that number's power of two in the lowest bits."""
_LOG_2 = (0.693145751953125, 1.4286068203094173e-06)
"""In two pieces, of which the first is short enough for its multiples to be exact."""

FOUR = (0, 0, 0, 0)
"""The size of the rows in which a long loop takes its numbers."""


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


@intrinsic
def gather(_typing: Any, size: Any, vector: Any, positions: Any) -> Any:
    """The row `vector[positions]`, for unsigned positions. They are not checked."""
    row = RowType(len(size))

    def codegen(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        numbers = context.make_array(vector)(context, builder, values[1]).data
        places = context.make_array(positions)(context, builder, values[2]).data
        vectors = []
        for part in row.parts:
            filled = ir.Constant(ir.VectorType(_DOUBLE, len(part)), ir.Undefined)
            for lane, entry in enumerate(part):
                place = builder.zext(builder.load(builder.gep(places, [_INDEX(entry)])), _BITS)
                number = builder.load(builder.gep(numbers, [place]))
                filled = builder.insert_element(filled, number, _INDEX(lane))
            vectors.append(filled)
        return _join(builder, vectors)

    return (row(size, vector, positions), codegen) if _is_vector(vector) else None


@intrinsic
def last(_typing: Any, row: Any) -> Any:
    """A row's last entry."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = _split(builder, values[0])[-1]
        return builder.extract_element(vector, _INDEX(vector.type.count - 1))

    return types.float64(row), codegen


def _exp(builder: Any, x: Any) -> Any:
    """2^n exp(rest), with the whole n nearest to x / log 2, and a Taylor series for the rest."""
    whole = ir.VectorType(_BITS, x.type.count)

    def constant(value: float) -> Any:
        return ir.Constant(x.type, [value] * x.type.count)

    def times_plus(left: Any, right: Any, added: Any) -> Any:
        return builder.fadd(builder.fmul(left, right, flags=_FUSED), added, flags=_FUSED)

    shifted = times_plus(x, constant(1 / math.log(2)), constant(_ROUNDER))
    n, rest = builder.fsub(shifted, constant(_ROUNDER)), x
    for piece in _LOG_2:
        rest = times_plus(n, constant(-piece), rest)
    series = constant(1 / math.factorial(_DEGREE))
    for degree in reversed(range(_DEGREE)):
        series = times_plus(series, rest, constant(1 / math.factorial(degree)))
    power = builder.shl(builder.bitcast(shifted, whole), ir.Constant(whole, [52] * whole.count))
    found = builder.fmul(series, builder.bitcast(power, x.type))
    found = builder.select(builder.fcmp_ordered("<", x, constant(-708.0)), constant(0.0), found)
    return builder.select(builder.fcmp_ordered(">", x, constant(709.0)), constant(math.inf), found)


@intrinsic
def exp(_typing: Any, row: Any) -> Any:
    """Of each entry, to the last digit but one. Zero below -708, and infinite above 709."""

    def codegen(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _join(builder, (_exp(builder, x) for x in _split(builder, values[0])))

    return row(row), codegen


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
            return _join(builder, (emit(a, b, flags=_FUSED) for a, b in pairs))

        return right(left, right), codegen

    @overload(operation, strict=False, jit_options={"forceinline": True})
    def _select(left: Any, right: Any) -> Any:
        if isinstance(right, RowType) and left in (right, types.float64):
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
