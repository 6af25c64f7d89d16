"""The linear log-likelihood with its gradient in every system matrix."""

import math

import numpy as np

from zoo.statespace import linalg as la
from zoo.statespace import loadings
from zoo.statespace.compiled import Array, Size, kernel, loop
from zoo.statespace.kalman import Filtered, Matrices, Smoothed, backward, blank_smoothed, forward
from zoo.statespace.linalg import version


@loop
def _measurement_score(
    size: Size, m: Matrices, f: Filtered, s: Smoothed, dd: Array, dZ: Array, dH: Array, work: Array
) -> None:
    """With x and V the smoothed mean and covariance, and e = y - d - Zx, sum over dates:

        d: We      Z: W(ex' - ZV)      H_i: (W_i^2 (e_i^2 + z_i V z_i') - W_i) / 2

    The terms in V are taken once per run of dates that share Z, H and their gaps. An empty dZ
    is skipped.
    """
    dates, series = m.y.shape
    V, zV, length = work[0], work[1, 0], 0
    for t in range(dates):
        k = m.measurement[t]
        kd, kZ, kH = version(m.d, k), version(m.Z, k), version(m.H, k)
        d, Z, H = m.d[kd], m.Z[kZ], m.H[kH]
        if f.starts_run[t]:
            la.clear(size, V)
            length = 0
        la.accumulate(size, V, 1.0, s.covariance[s.slot[t]])
        length += 1
        ends_run = t == dates - 1 or f.starts_run[t + 1]
        for i in range(series):
            if not m.mask[t, i]:
                continue
            weight = 1.0 / H[i]
            pulled = weight * (m.y[t, i] - d[i] - loadings.signal(size, Z, m.columns, i, s.mean[t]))
            dd[kd, i] += pulled
            dH[kH, i] += 0.5 * pulled * pulled
            if dZ.shape[0]:
                loadings.add_gradient(size, dZ[kZ], m.columns, i, pulled, s.mean[t])
            if ends_run:
                spread = loadings.variance(size, Z, m.columns, i, V)
                dH[kH, i] += 0.5 * weight * (weight * spread - length)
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
        _measurement_score(size, m, filtered, s, dd, dZ, dH, np.empty((2, len(size), len(size))))
    else:
        value = -math.inf
        s = blank_smoothed(size, m)
    return value, dd, dZ, dH, s.dc, s.dT, s.dQ, s.da0, s.dP0
