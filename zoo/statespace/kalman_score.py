"""The linear log-likelihood with its gradient in every system matrix."""

import math

import numpy as np

from zoo.statespace import linalg as la
from zoo.statespace import loadings
from zoo.statespace.compiled import Array, Size, kernel, loop
from zoo.statespace.kalman import Matrices, Smoothed, backward, blank_smoothed, forward
from zoo.statespace.linalg import version


@loop
def measurement_score(
    size: Size,
    m: Matrices,
    starts_run: Array,
    mass: Array,
    s: Smoothed,
    dd: Array,
    dZ: Array,
    dH: Array,
    work: Array,
) -> None:
    """With x and V the smoothed mean and covariance, and e = y - d - Zx, sum over dates:

        d: We      Z: W(ex' - ZV)      H_i: (W_i^2 (e_i^2 + z_i V z_i') - W_i) / 2

    Date t counts `mass[t]` times. The terms in V are taken once per run of dates that share Z, H
    and their gaps. An empty dZ is skipped.
    """
    dates, series = m.y.shape
    V, zV, run_mass = work[0], work[1, 0], 0.0
    for t in range(dates):
        k = m.measurement[t]
        kd, kZ, kH = version(m.d, k), version(m.Z, k), version(m.H, k)
        d, Z, H, x = m.d[kd], m.Z[kZ], m.H[kH], s.mean[t]
        if starts_run[t]:
            la.clear(size, V)
            run_mass = 0.0
        if mass[t] > 0.0:
            la.accumulate(size, V, mass[t], s.covariance[s.slot[t]])
            run_mass += mass[t]
            for i in range(series):
                if m.mask[t, i]:
                    pulled = (m.y[t, i] - d[i] - loadings.signal(size, Z, m.columns, i, x)) / H[i]
                    dd[kd, i] += mass[t] * pulled
                    dH[kH, i] += 0.5 * mass[t] * pulled * pulled
                    if dZ.shape[0]:
                        loadings.add_gradient(size, dZ[kZ], m.columns, i, mass[t] * pulled, x)
        if run_mass == 0.0 or (t < dates - 1 and not starts_run[t + 1]):
            continue
        for i in range(series):
            if m.mask[t, i]:
                weight, spread = 1.0 / H[i], loadings.variance(size, Z, m.columns, i, V)
                dH[kH, i] += 0.5 * weight * (weight * spread - run_mass)
                if dZ.shape[0]:
                    for j in range(len(size)):
                        zV[j] = loadings.signal(size, Z, m.columns, i, V[j])
                    loadings.add_gradient(size, dZ[kZ], m.columns, i, -weight, zV)


@kernel
def score(
    size: Size,
    wanted: Array,
    d: Array,
    Z: Array,
    H: Array,
    c: Array,
    T: Array,
    Q: Array,
    a0: Array,
    P0: Array,
    measurement: Array,
    step: Array,
    columns: Array,
    y: Array,
    mask: Array,
) -> tuple[float, Array, Array, Array, Array, Array, Array, Array, Array]:
    """The log-likelihood and its gradient in d to P0; -inf and zeros for impossible matrices.

    `wanted` flags the gradients that are needed. Only Z's is large enough to be worth skipping.
    """
    m = Matrices(d, Z, H, c, T, Q, a0, P0, measurement, step, columns, y, mask)
    possible, filtered = forward(size, m)
    dd, dH = np.zeros(d.shape), np.zeros(H.shape)
    dZ = np.zeros((Z.shape[0] if wanted[1] else 0, Z.shape[1], Z.shape[2]))
    if possible:
        value = filtered.terms.sum()
        s = backward(size, m, filtered)
        once, work = np.ones(len(y)), np.empty((2, len(size), len(size)))
        measurement_score(size, m, filtered.starts_run, once, s, dd, dZ, dH, work)
    else:
        value = -math.inf
        s = blank_smoothed(size, m)
    return value, dd, dZ, dH, s.dc, s.dT, s.dQ, s.da0, s.dP0
