"""Linear algebra on state-sized (n, n) matrices, for compiled code. Nothing here allocates."""

import math

from zoo.statespace.kernels.compiled import Array, Size, inline, loop
from zoo.statespace.kernels.rows import Row, load, store, total, with_entry, zeros

CONVERGED = 1e-13
"""Relative change below which a covariance recursion counts as settled."""
LOST_PIVOT = 1e-14
"""A pivot this far below its diagonal entry is rounding error, so the matrix counts as singular."""


@inline
def version(stack: Array, index: int) -> int:
    """Position of version `index` in a stack, where a stack of one serves every version."""
    return index if stack.shape[0] > 1 else 0


@inline
def dot(size: Size, vector: Array, row: Row) -> float:
    return total(load(size, vector) * row)


@inline
def add_to(size: Size, vector: Array, row: Row) -> None:
    store(vector, load(size, vector) + row)


@inline
def combine(size: Size, weights: Array, matrix: Array) -> Row:
    """The row `weights @ matrix`."""
    result = zeros(size)
    for k in range(len(size)):
        result = result + weights[k] * load(size, matrix[k])
    return result


@loop
def multiply(size: Size, left: Array, right: Array, out: Array) -> None:
    """out = left @ right. `out` may be `left`, but not `right`."""
    # Several rows at a time would share loads, but overflow the 16 vector registers of AVX2.
    for i in range(len(size)):
        store(out[i], combine(size, left[i], right))


@inline
def assign(size: Size, out: Array, matrix: Array) -> None:
    for i in range(len(size)):
        store(out[i], load(size, matrix[i]))


@inline
def clear(size: Size, out: Array) -> None:
    for i in range(len(size)):
        store(out[i], zeros(size))


@inline
def accumulate(size: Size, out: Array, scale: float, matrix: Array) -> None:
    """out += scale * matrix."""
    for i in range(len(size)):
        add_to(size, out[i], scale * load(size, matrix[i]))


@inline
def add_outer(size: Size, out: Array, column: Array, row: Row) -> None:
    """out += outer(column, row)."""
    for i in range(len(size)):
        add_to(size, out[i], column[i] * row)


@loop
def transpose(size: Size, matrix: Array, out: Array) -> None:
    for i in range(len(size)):
        for j in range(len(size)):
            out[i, j] = matrix[j, i]


@loop
def invert(size: Size, matrix: Array, out: Array) -> float:
    """Invert a positive definite matrix by Gauss-Jordan sweeps and return its log determinant.

    Returns NaN if the matrix is not positive definite to working precision. `out` is not `matrix`.
    """
    assign(size, out, matrix)
    log_determinant, product = 0.0, 1.0
    for k in range(len(size)):
        pivot = out[k, k]
        if not LOST_PIVOT * abs(matrix[k, k]) < pivot < math.inf:
            return math.nan
        # One logarithm per matrix instead of one per pivot, unless the product nears overflow.
        product *= pivot
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + math.log(product), 1.0
        scaled = (1.0 / pivot) * with_entry(load(size, out[k]), k, 1.0)
        for i in range(len(size)):
            store(out[i], with_entry(load(size, out[i]), k, 0.0) - out[i, k] * scaled)
        store(out[k], scaled)
    return log_determinant + math.log(product)


@loop
def settled(size: Size, new: Array, old: Array, scale: Array) -> bool:
    """Whether two symmetric matrices agree, relative to the diagonal of `scale`."""
    for i in range(len(size)):
        for j in range(i + 1):
            if not (new[i, j] - old[i, j]) ** 2 <= CONVERGED**2 * scale[i, i] * scale[j, j]:
                return False
    return True


@loop
def is_identity(size: Size, matrix: Array) -> bool:
    for i in range(len(size)):
        for j in range(len(size)):
            if matrix[i, j] != (1.0 if i == j else 0.0):
                return False
    return True


@loop
def is_covariance(size: Size, matrix: Array, work: Array) -> bool:
    """Whether a symmetric matrix is positive semi-definite, up to rounding."""
    assign(size, work, matrix)
    for k in range(len(size)):
        pivot, slack = work[k, k], 1e-10 * matrix[k, k]
        if not (matrix[k, k] >= 0.0 and pivot >= -slack):
            return False
        for i in range(k + 1, len(size)):
            if pivot > slack:
                add_to(size, work[i], (-work[i, k] / pivot) * load(size, work[k]))
            elif not work[i, k] ** 2 <= slack * matrix[i, i]:
                return False
    return True
