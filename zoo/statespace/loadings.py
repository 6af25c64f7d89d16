"""Products with one date's loadings Z, for compiled code.

Z is dense, (series, state), when `columns` is empty. Otherwise it is (series, k), and Z[i, j] is
the loading of series i on state `columns[i, j]`: a panel of banks has a handful per row.
"""

from zoo.statespace import linalg as la
from zoo.statespace.compiled import Array, Size, inline
from zoo.statespace.rows import load, store, zeros


@inline
def is_dense(columns: Array) -> bool:
    return columns.shape[0] == 0


@inline
def signal(size: Size, Z: Array, columns: Array, i: int, state: Array) -> float:
    """z_i . state"""
    if is_dense(columns):
        return la.dot(size, Z[i], load(size, state))
    result = 0.0
    for j in range(Z.shape[1]):
        result += Z[i, j] * state[columns[i, j]]
    return result


@inline
def variance(size: Size, Z: Array, columns: Array, i: int, covariance: Array) -> float:
    """z_i covariance z_i'"""
    if is_dense(columns):
        return la.dot(size, Z[i], la.combine(size, Z[i], covariance))
    result = 0.0
    for j in range(Z.shape[1]):
        result += Z[i, j] * signal(size, Z, columns, i, covariance[columns[i, j]])
    return result


@inline
def add_information(size: Size, Z: Array, columns: Array, i: int, scale: float, G: Array) -> None:
    """G += scale z_i' z_i"""
    if is_dense(columns):
        la.add_outer(size, G, Z[i], scale * load(size, Z[i]))
        return
    for j in range(Z.shape[1]):
        row, weighted = G[columns[i, j]], scale * Z[i, j]
        for k in range(Z.shape[1]):
            row[columns[i, k]] += weighted * Z[i, k]


@inline
def project(size: Size, Z: Array, columns: Array, weights: Array, out: Array) -> None:
    """out = Z' weights, passing over series of zero weight, whose loadings may be NaN."""
    result = zeros(size)
    store(out, result)
    for i in range(Z.shape[0]):
        if weights[i] == 0.0:
            continue
        if is_dense(columns):
            result = result + weights[i] * load(size, Z[i])
        else:
            for j in range(Z.shape[1]):
                out[columns[i, j]] += weights[i] * Z[i, j]
    la.add_to(size, out, result)


@inline
def add_gradient(size: Size, dZ: Array, columns: Array, i: int, scale: float, row: Array) -> None:
    """Add scale * row, a gradient in the dense z_i, to the entries that dZ holds."""
    if is_dense(columns):
        la.add_to(size, dZ[i], scale * load(size, row))
        return
    for j in range(dZ.shape[1]):
        dZ[i, j] += scale * row[columns[i, j]]
