"""The linear log-likelihood with its gradient in every system matrix."""

import math
from typing import Any

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.linear import loadings
from zoo.statespace.kernels.linear.kalman import (
    Matrices,
    Smoothed,
    backward,
    blank_smoothed,
    forward,
    start_cells,
    weigh_residuals,
)
from zoo.statespace.kernels.linear.loadings import COLUMNS, PULL, WEIGHT


@loop
def _add_runs(
    size: Size,
    m: Matrices,
    starts_run: Array,
    mass: Array,
    s: Smoothed,
    gradients: tuple[Array, ...],
    work: tuple[Array, Array, Array],
) -> None:
    (dd, dZ, dH), (cells, sums, squares), (dates, series) = gradients, work, m.y.shape
    V, row, run_mass = squares[0], squares[1, 0], 0.0
    n_wanted = len(size) if dZ.shape[0] else 0
    for t in range(dates):
        if t == 0 or starts_run[t]:
            start_cells(size, m, t, cells)
            la.clear(size, V)
            for j in range(COLUMNS + n_wanted):
                for i in range(series):
                    sums[j, i] = 0.0
            run_mass = 0.0
        if mass[t] > 0.0:
            la.accumulate(size, V, mass[t], s.covariance[s.slot[t]])
            run_mass += mass[t]
            weigh_residuals(size, m, t, cells, s.mean[t])
            loadings.add_pulls(cells, mass[t], s.mean[t, :n_wanted], sums)
        if run_mass == 0.0 or (t < dates - 1 and not starts_run[t + 1]):
            continue
        k = m.measurement[t]
        kd, kZ, kH = version(m.d, k), version(m.Z, k), version(m.H, k)
        for i in range(series):
            if m.mask[t, i]:
                weight, spread = cells[WEIGHT, i], loadings.variance(size, m.Z[kZ], m.columns, i, V)
                dd[kd, i] += sums[PULL, i]
                dH[kH, i] += 0.5 * (sums[WEIGHT, i] + weight * (weight * spread - run_mass))
                if n_wanted:
                    for j in range(len(size)):
                        through_variance = loadings.signal(size, m.Z[kZ], m.columns, i, V[j])
                        row[j] = sums[COLUMNS + j, i] - weight * through_variance
                    loadings.add_gradient(size, dZ[kZ], m.columns, i, row)


@kernel
def blank_gradients(m: Matrices, wanted: Array) -> tuple[Array, Array, Array]:
    """Zeros for d, Z and H. Only Z's is large enough to be worth leaving empty if not wanted."""
    dZ = np.zeros((m.Z.shape[0] if wanted[1] else 0, m.Z.shape[1], m.Z.shape[2]))
    return np.zeros(m.d.shape), dZ, np.zeros(m.H.shape)


@kernel
def measurement_score(
    size: Size, m: Matrices, starts_run: Array, mass: Array, s: Smoothed, *gradients: Array
) -> None:
    """With x and V the smoothed mean and covariance, and e = y - d - Zx, sum over dates:

        d: We      Z: W(ex' - ZV)      H_i: (W_i^2 (e_i^2 + z_i V z_i') - W_i) / 2

    Date t counts `mass[t]` times. The sums are added to `gradients` once per run of dates that
    share Z, H and their gaps. An empty gradient of Z is skipped.
    """
    cells, sums = loadings.new_cells(size, m.y.shape[1]), loadings.new_cells(size, m.y.shape[1])
    work = cells, sums, np.empty((2, len(size), len(size)))
    _add_runs(size, m, starts_run, mass, s, gradients, work)


@kernel
def score(size: Size, wanted: Array, *arrays: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in d to P0; -inf and zeros for impossible matrices.

    `arrays` are the fields of `Matrices`, and `wanted` flags the gradients that are needed.
    """
    m = Matrices(*arrays)
    possible, filtered = forward(size, m)
    dd, dZ, dH = blank_gradients(m, wanted)
    if possible:
        value = filtered.terms.sum()
        s = backward(size, m, filtered)
        measurement_score(size, m, filtered.starts_run, np.ones(len(m.y)), s, dd, dZ, dH)
    else:
        value = -math.inf
        s = blank_smoothed(size, m)
    return value, dd, dZ, dH, s.dc, s.dT, s.dQ, s.da0, s.dP0
