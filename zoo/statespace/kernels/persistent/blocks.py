"""Linear algebra on the leading block of a matrix, whose size is known only at run time.

Rows are taken eight entries at a time, so a matrix's width is a multiple of eight, and the entries
between a block's edge and the next multiple are kept at zero. Nothing here allocates.
"""

import math
from typing import Any

from numba.core import types
from numba.extending import intrinsic

from zoo.statespace.kernels.compiled import Array, inline, loop
from zoo.statespace.kernels.rows import Row, RowType, total, with_entry, zeros

LANES = 8
_EIGHT = (0,) * LANES


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    first = builder.add(builder.mul(values[1], builder.extract_value(matrix.shape, 1)), values[2])
    row = context.get_value_type(RowType(LANES))
    return builder.bitcast(builder.gep(matrix.data, [first]), row.elements[0].as_pointer())


def _is_matrix(array: Any) -> bool:
    return (array.ndim, array.layout, array.dtype) == (2, "C", types.float64)


@intrinsic
def get(_typing: Any, matrix: Any, _i: Any, _j: Any) -> Any:
    """`matrix[i, j : j + 8]`, unchecked."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, values), align=8)
        return builder.insert_value(context.get_constant_null(signature.return_type), vector, 0)

    return (RowType(LANES)(matrix, types.intp, types.intp), codegen) if _is_matrix(matrix) else None


@intrinsic
def put(_typing: Any, matrix: Any, _i: Any, _j: Any, row: Any) -> Any:
    """Write `matrix[i, j : j + 8]`, unchecked."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(builder.extract_value(values[3], 0), address, align=8)
        return context.get_dummy_value()

    signature = types.none(matrix, types.intp, types.intp, row)
    return (signature, codegen) if _is_matrix(matrix) else None


@inline
def padded(width: int) -> int:
    return width + -width % LANES


@inline
def nothing() -> Row:
    return zeros(_EIGHT)


@inline
def add(matrix: Array, i: int, j: int, row: Row) -> None:
    put(matrix, i, j, get(matrix, i, j) + row)


@inline
def clear(out: Array, rows: int, columns: int) -> None:
    for j in range(0, columns, LANES):
        for i in range(rows):
            put(out, i, j, nothing())


@inline
def assign(out: Array, scale: float, matrix: Array, rows: int, columns: int) -> None:
    for j in range(0, columns, LANES):
        for i in range(rows):
            put(out, i, j, scale * get(matrix, i, j))


@inline
def dot(left: Array, i: int, right: Array, k: int, length: int) -> float:
    """Of row i of `left` and row k of `right`."""
    products = nothing()
    for j in range(0, length, LANES):
        products = products + get(left, i, j) * get(right, k, j)
    return total(products)


@inline
def add_combination(
    out: Array, i: int, scale: float, weights: Array, matrix: Array, rows: int, columns: int
) -> None:
    """Row i of `out` gains `scale * weights @ matrix`."""
    for j in range(0, columns, LANES):
        result = nothing()
        for k in range(rows):
            result = result + weights[k] * get(matrix, k, j)
        add(out, i, j, scale * result)


@inline
def add_product(
    out: Array, scale: float, left: Array, right: Array, rows: int, inner: int, columns: int
) -> None:
    """out += scale * left @ right. `left` may be a transposed view."""
    # Three rows at a time, so that no sum waits for its own last term.
    for j in range(0, columns, LANES):
        for i in range(0, rows, 3):
            second, third = min(i + 1, rows - 1), min(i + 2, rows - 1)
            a = b = c = nothing()
            for k in range(inner):
                row = get(right, k, j)
                a, b, c = a + left[i, k] * row, b + left[second, k] * row, c + left[third, k] * row
            a, b = get(out, i, j) + scale * a, get(out, second, j) + scale * b
            put(out, third, j, get(out, third, j) + scale * c)
            put(out, second, j, b)
            put(out, i, j, a)


@inline
def add_transformed(
    out: Array, scale: float, left: Array, is_diagonal: bool, right: Array, n: int, columns: int
) -> None:
    """`add_product` for a square `left`, such as the transition of random walks."""
    if not is_diagonal:
        add_product(out, scale, left, right, n, n, columns)
        return
    for j in range(0, columns, LANES):
        for i in range(n):
            add(out, i, j, (scale * left[i, i]) * get(right, i, j))


@inline
def transpose(out: Array, scale: float, matrix: Array, rows: int, columns: int) -> None:
    """`rows` and `columns` are those of `out`."""
    for i in range(rows if columns else 0):
        put(out, i, padded(columns) - LANES, nothing())
        for j in range(columns):
            out[i, j] = scale * matrix[j, i]


@inline
def symmetrise(matrix: Array, n: int) -> None:
    for i in range(n):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * (matrix[i, j] + matrix[j, i])


@loop
def invert(matrix: Array, n: int, floors: Array) -> float:
    """In place, by Gauss-Jordan sweeps. Returns the log determinant that it had, or NaN.

    A pivot within `floors` of zero is raised to its floor, which adds that much to the diagonal.
    """
    log_determinant, product = 0.0, 1.0
    for k in range(n):
        if not -floors[k] < matrix[k, k] < math.inf:
            return math.nan
        pivot = max(matrix[k, k], floors[k])
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + math.log(product), 1.0
        own = k - k % LANES
        scaled = (1.0 / pivot) * with_entry(get(matrix, k, own), k - own, 1.0)
        for j in range(0, n, LANES):
            if j != own:
                other = (1.0 / pivot) * get(matrix, k, j)
                for i in range(n):
                    put(matrix, i, j, get(matrix, i, j) - matrix[i, k] * other)
                put(matrix, k, j, other)
        for i in range(n):
            emptied = with_entry(get(matrix, i, own), k - own, 0.0)
            put(matrix, i, own, emptied - matrix[i, k] * scaled)
        put(matrix, k, own, scaled)
    return log_determinant + math.log(product)


@loop
def factor(matrix: Array, n: int) -> None:
    """Leave in the upper triangle the R with R'R = matrix. A pivot below zero counts as zero."""
    for k in range(n):
        scale = 1.0 / math.sqrt(matrix[k, k]) if matrix[k, k] > 0.0 else 0.0
        for j in range(k - k % LANES, n, LANES):
            put(matrix, k, j, scale * get(matrix, k, j))
        for j in range(k - k % LANES, n, LANES):
            row = get(matrix, k, j)
            for i in range(k + 1, min(n, j + LANES)):
                put(matrix, i, j, get(matrix, i, j) - matrix[k, i] * row)


@loop
def log_height(precision: Array, slope: Array, n: int) -> float:
    """A normal's log density, less n/2 log(2 pi), where it has this slope. Spoils both arrays."""
    factor(precision, n)
    result = 0.0
    for k in range(n):
        standard = slope[k] / precision[k, k]
        result += math.log(precision[k, k]) - 0.5 * standard * standard
        for j in range(k + 1, n):
            slope[j] -= standard * precision[k, j]
    return result
