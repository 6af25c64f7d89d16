"""Products with one date's loadings Z, for compiled code.

Z is dense, (series, state), when `columns` is empty. Otherwise it is (series, k), and Z[i, j] is
the loading of series i on state `columns[i, j]`: a panel of banks has a handful per row.

Sums over a date's series go through `cells`, whose rows are taken several series at a time: the
weights W, the weighted residuals, and then each column of a dense Z. Missing cells are zero in all.
"""

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel
from zoo.statespace.kernels.rows import FOUR, gather, load, store, total, zeros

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
def _has_four(Z: Array) -> bool:
    """Entries in a sparse row, as in the misreporting model. A known count makes loops quick."""
    return Z.shape[1] == len(FOUR)


@inline
def signal(size: Size, Z: Array, columns: Array, i: int, state: Array) -> float:
    """z_i . state"""
    if is_dense(columns):
        return la.dot(size, Z[i], load(size, state))
    if _has_four(Z):
        return la.dot(FOUR, Z[i], gather(FOUR, state, columns[i]))
    result = 0.0
    for j in range(Z.shape[1]):
        result += Z[i, j] * state[columns[i, j]]
    return result


@inline
def variance(size: Size, Z: Array, columns: Array, i: int, covariance: Array) -> float:
    """z_i covariance z_i'"""
    if is_dense(columns):
        return la.dot(size, Z[i], la.combine(size, Z[i], covariance))
    if _has_four(Z):
        row = zeros(FOUR)
        for j in range(len(FOUR)):
            row = row + Z[i, j] * gather(FOUR, covariance[columns[i, j]], columns[i])
        return la.dot(FOUR, Z[i], row)
    result = 0.0
    for j in range(Z.shape[1]):
        result += Z[i, j] * signal(size, Z, columns, i, covariance[columns[i, j]])
    return result


@inline
def _scatter(count: int, out: Array, scale: float, z: Array, columns: Array) -> None:
    for k in range(count):
        out[columns[k]] += scale * z[k]


@inline
def add_information(size: Size, Z: Array, columns: Array, i: int, scale: float, G: Array) -> None:
    """G += scale z_i' z_i"""
    if is_dense(columns):
        la.add_outer(size, G, Z[i], scale * load(size, Z[i]))
    elif _has_four(Z):
        for j in range(len(FOUR)):
            _scatter(len(FOUR), G[columns[i, j]], scale * Z[i, j], Z[i], columns[i])
    else:
        for j in range(Z.shape[1]):
            _scatter(Z.shape[1], G[columns[i, j]], scale * Z[i, j], Z[i], columns[i])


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
        if cells[WEIGHT, i] and _has_four(Z):
            _scatter(len(FOUR), out, cells[PULL, i], Z[i], columns[i])
        elif cells[WEIGHT, i]:
            _scatter(Z.shape[1], out, cells[PULL, i], Z[i], columns[i])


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
