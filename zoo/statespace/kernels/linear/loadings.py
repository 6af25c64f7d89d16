"""Products with one date's loadings Z, for compiled code.

Z is dense, (series, state), when `columns` is empty. Otherwise it is (series, k), and Z[i, j] is
the loading of series i on state `columns[i, j]`: a panel of banks has a handful per row.

Sums over a date's series go through `cells`, whose rows are taken several series at a time: the
weights W, the weighted residuals, and then each column of a dense Z. Missing cells are zero in all.
"""

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel
from zoo.statespace.kernels.rows import load, store, total, zeros

WEIGHT, PULL, COLUMNS = 0, 1, 2
_LANES = (0,) * 8


@kernel
def new_cells(size: Size, series: int) -> Array:
    """Padded with zeros to whole lanes."""
    return np.zeros((COLUMNS + len(size), series + -series % len(_LANES)))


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
def weigh(size: Size, Z: Array, columns: Array, state: Array, cells: Array) -> float:
    """Turn the row `PULL` from y - d into We, at the residuals e of `state`, and return e'We."""
    if not is_dense(columns):
        for i in range(Z.shape[0]):
            if cells[WEIGHT, i]:
                cells[PULL, i] -= signal(size, Z, columns, i, state)
    squares = zeros(_LANES)
    for i in range(0, cells.shape[1], len(_LANES)):
        residuals = load(_LANES, cells[PULL, i:])
        if is_dense(columns):
            for k in range(len(size)):
                residuals = residuals - state[k] * load(_LANES, cells[COLUMNS + k, i:])
        weighted = load(_LANES, cells[WEIGHT, i:]) * residuals
        store(cells[PULL, i:], weighted)
        squares = squares + weighted * residuals
    return total(squares)


@inline
def project(size: Size, Z: Array, columns: Array, cells: Array, out: Array) -> None:
    """out = Z'We. It passes over missing series, whose loadings may be NaN."""
    if is_dense(columns):
        for k in range(len(size)):
            sums = zeros(_LANES)
            for i in range(0, cells.shape[1], len(_LANES)):
                sums = sums + load(_LANES, cells[PULL, i:]) * load(_LANES, cells[COLUMNS + k, i:])
            out[k] = total(sums)
        return
    store(out, zeros(size))
    for i in range(Z.shape[0]):
        if cells[WEIGHT, i]:
            for j in range(Z.shape[1]):
                out[columns[i, j]] += cells[PULL, i] * Z[i, j]


@inline
def add_pulls(cells: Array, scale: float, state: Array, sums: Array) -> None:
    """To the rows of `sums`, add `scale` times: We squared, We, and We times each of `state`."""
    for i in range(0, cells.shape[1], len(_LANES)):
        pulls = load(_LANES, cells[PULL, i:])
        scaled = scale * pulls
        la.add_to(_LANES, sums[WEIGHT, i:], scaled * pulls)
        la.add_to(_LANES, sums[PULL, i:], scaled)
        for k in range(len(state)):
            la.add_to(_LANES, sums[COLUMNS + k, i:], state[k] * scaled)


@inline
def add_gradient(size: Size, dZ: Array, columns: Array, i: int, row: Array) -> None:
    """Add a gradient in the dense z_i to the entries that dZ holds."""
    if is_dense(columns):
        la.add_to(size, dZ[i], load(size, row))
        return
    for j in range(dZ.shape[1]):
        dZ[i, j] += row[columns[i, j]]
