"""`linalg`'s product and inverse, with fewer loads and stores where a state is wide."""

import math

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, loop
from zoo.statespace.kernels.rows import Row, load, store, with_entry, zeros

_WIDE = 16
_ROWS, _EIGHT = 6, (0,) * 8
"""A block of the product. Its sums just fit the 16 vector registers of AVX2."""


@loop
def multiply(size: Size, left: Array, right: Array, out: Array) -> None:
    """out = left @ right. `out` is neither of them, since the last blocks may overlap."""
    n = len(size)
    if n < _WIDE:
        la.multiply(size, left, right, out)
        return
    for first in range(0, n, _ROWS):
        rows, found = left[min(first, n - _ROWS) :], out[min(first, n - _ROWS) :]
        for start in range(0, n, len(_EIGHT)):
            j = min(start, n - len(_EIGHT))
            a = b = c = d = e = f = zeros(_EIGHT)
            for k in range(n):
                row = load(_EIGHT, right[k, j:])
                a, b, c = a + rows[0, k] * row, b + rows[1, k] * row, c + rows[2, k] * row
                d, e, f = d + rows[3, k] * row, e + rows[4, k] * row, f + rows[5, k] * row
            for i, sums in enumerate((a, b, c, d, e, f)):
                store(found[i, j:], sums)


@inline
def _with_pair(row: Row, k: int, first: float, second: float) -> Row:
    return with_entry(with_entry(row, k, first), k + 1, second)


@loop
def invert(size: Size, matrix: Array, out: Array) -> float:
    """As `linalg.invert`, whose sweeps it makes two at a time."""
    n = len(size)
    if n < _WIDE:
        return la.invert(size, matrix, out)
    la.assign(size, out, matrix)
    log_determinant = 0.0
    for k in range(0, n, 2):
        m, is_pair = min(k + 1, n - 1), k + 1 < n  # an odd last sweep has a partner of zeros
        one, below = out[k, k], out[m, k] * is_pair
        beside = out[k, m] / one * is_pair
        two = out[m, m] - below * beside if is_pair else 1.0
        is_sound = one > la.LOST_PIVOT * abs(matrix[k, k]) and one * two < math.inf
        if not (is_sound and two > la.LOST_PIVOT * abs(matrix[m, m]) * is_pair):
            return math.nan
        log_determinant += math.log(one * two)
        first = (1.0 / one) * _with_pair(load(size, out[k]), k, 1.0, 0.0)
        second = (is_pair / two) * (_with_pair(load(size, out[m]), k, 0.0, 1.0) - below * first)
        for i in range(n):
            emptied = _with_pair(load(size, out[i]), k, 0.0, 0.0)
            store(out[i], emptied - out[i, k] * first - (out[i, m] - out[i, k] * beside) * second)
        store(out[m], second)
        store(out[k], first - beside * second)
    return log_determinant
