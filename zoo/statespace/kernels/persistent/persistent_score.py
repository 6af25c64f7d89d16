"""The log-likelihood under persistent errors, with its gradient by Fisher's identity.

The gradient is the posterior mean of the gradient that known unknowns would give.
"""

import math
from typing import Any

import numpy as np

from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.persistent import blocks, pooling, sweeps
from zoo.statespace.kernels.persistent.blocks import LANES, add, get, put
from zoo.statespace.kernels.persistent.innovations import (
    ABSENT,
    OBSERVED,
    Gradient,
    Problem,
    decay_of,
    times,
    width_of,
)
from zoo.statespace.kernels.persistent.sweeps import Sweep
from zoo.statespace.kernels.rows import total


@inline
def _through_variance(p: Problem, s: Sweep, t: int, i: int, bar: float, g: Gradient) -> None:
    """On a series' first date, its variance has gathered over all the dates before."""
    group = p.series_group[i]
    for date in range(t, -1 if t == s.plan.first[i] else t - 1, -1):
        k, scale = version(p.H, p.measurement[date]), p.noise_scale[date, group]
        phi = p.decay[date, group] if date else 0.0
        renewed = bar * (1.0 - phi * phi) * scale
        g.H[k, i] += renewed * scale
        g.noise_scale[date, group] += 2.0 * renewed * p.H[k, i]
        kept = s.plan.variance[date - 1, i] if 0 < date <= s.plan.first[i] else 0.0
        g.decay[date, group] += 2.0 * bar * phi * (kept - p.H[k, i] * scale * scale)
        bar *= phi * phi


@loop
def _add_innovations(p: Problem, s: Sweep, t: int, g: Gradient) -> None:
    plan, tape, e, now, before = s.plan, s.tape, s.errors, t % 3, (t + 2) % 3
    b, a, last, series = width_of(plan, t), width_of(plan, t - 1), max(t - 1, 0), p.y.shape[1]
    V, X = tape.covariance[plan.start[t] :], tape.cross[plan.start[t] :]
    earlier, flipped = tape.covariance[plan.start[last] :], s.work[1]
    if s.pool.run[t] != pooling.APART:
        pooling.add_gradient(
            p, plan, s.pool, e, t, (V, X, flipped, earlier, tape.mean, tape.error), g
        )
        return
    k, k_last, states = p.measurement[t], p.measurement[last], len(p.a0) if len(g.Z) else 0
    for i in range(series):
        if plan.place[t, i] == ABSENT:
            continue
        weight, phi, follows = 1.0 / plan.variance[t, i], decay_of(p, plan, t, i), t > plan.first[i]
        w = tape.error[t, i] - phi * tape.error[last, i] if follows else tape.error[t, i]
        # The innovation's covariances with the unknowns give those with both errors.
        with_now = with_last = blocks.nothing()
        is_seen = plan.place[t, i] == OBSERVED
        for j in range(0, b, LANES):
            row = -1.0 * times(e, now, i, V, j)
            if follows:
                row = row + phi * times(e, before, i, flipped, j)
            with_now = with_now - row * get(e.whole[now], i, j)
            if is_seen and j < states:
                pulled = weight * (w * get(tape.mean, t, j) + row)
                add(g.Z, version(p.Z, k) * series + i, j, pulled)
        if is_seen:
            g.d[version(p.d, k), i] += weight * w
        covariance = 0.0
        if follows:
            is_seen = plan.place[last, i] == OBSERVED
            for j in range(0, a, LANES):
                row = phi * times(e, before, i, earlier, j) - times(e, now, i, X, j)
                with_last = with_last - row * get(e.whole[before], i, j)
                if is_seen and j < states:
                    pulled = (-phi * weight) * (w * get(tape.mean, last, j) + row)
                    add(g.Z, version(p.Z, k_last) * series + i, j, pulled)
            if is_seen:
                g.d[version(p.d, k_last), i] -= phi * weight * w
            covariance = total(with_last)
            g.decay[t, p.series_group[i]] += weight * (w * tape.error[last, i] + covariance)
        square = w * w + total(with_now) - phi * covariance
        _through_variance(p, s, t, i, 0.5 * weight * (weight * square - 1.0), g)


@loop
def _add_shock(p: Problem, s: Sweep, t: int, g: Gradient) -> None:
    """With r the pull: c gains r, T gains r v' - Q^-1 G V, and Q gains (r r' - N) / 2, where
    N = Q^-1 (M A - G V G' Q^-1)."""
    plan, tape, n, r = s.plan, s.tape, len(p.a0), s.tape.pull[t]
    b, a, row, k = (
        width_of(plan, t),
        width_of(plan, t - 1),
        plan.start[t],
        sweeps.shock_version(p, t),
    )
    inner, precision, bar, weighted = s.work[2], s.work[3], s.work[4], s.work[5]
    is_diagonal = s.shocks.is_diagonal[k]
    blocks.clear(inner, n, n)
    blocks.add_product(inner, 1.0, tape.M[row:], tape.A[row:], n, b, n)
    if t:
        blocks.clear(weighted, n, a)
        blocks.add_transformed(weighted, 1.0, precision, is_diagonal, tape.gained[row:], n, a)
        dT = g.T[version(p.T, p.step[t])]
        for j in range(0, n, LANES):
            for i in range(n):
                add(dT, i, j, r[i] * get(tape.mean, t - 1, j) - get(weighted, i, j))
        blocks.transpose(bar, 1.0, weighted, a, n)
        blocks.add_product(inner, -1.0, tape.gain[row:], bar, n, a, n)
    for j in range(0, n, LANES):
        for i in range(n):
            put(bar, i, j, (0.5 * r[i]) * get(tape.pull, t, j))
    blocks.add_transformed(bar, -0.5, precision, is_diagonal, inner, n, n)

    dc, scale = g.c[version(p.c, p.step[t])] if t else g.a0, s.vectors[5]
    for i in range(n):
        dc[i] += r[i]
        scale[i] = p.shock_scale[t, p.state_group[i]] if t else 1.0
    for j in range(0, n, LANES):
        for i in range(n):
            add(g.Q[k], i, j, scale[i] * get(s.vectors, 5, j) * get(bar, i, j))
    for i in range(n if t else 0):
        through = 0.0
        for j in range(i if is_diagonal else 0, i + 1 if is_diagonal else n):
            through += bar[i, j] * p.Q[k, i, j] * scale[j]
        g.shock_scale[t, p.state_group[i]] += 2.0 * through


@loop
def _forward(p: Problem, s: Sweep, g: Gradient) -> float:
    value = 0.0
    for t in range(len(p.y)):
        sweeps.advance(p, s, t)
        _add_innovations(p, s, t, g)
        _add_shock(p, s, t, g)
        value += s.tape.terms[t]
    return value


@loop
def _unpad(p: Problem, g: Gradient, dZ: Array, dT: Array, dQ: Array, dP0: Array) -> None:
    for k, i, j in np.ndindex(dZ.shape):
        dZ[k, i, j] = g.Z[k * dZ.shape[1] + i, p.columns[i, j] if len(p.columns) else j]
    for k, i, j in np.ndindex(dT.shape):
        dT[k, i, j] = g.T[k, i, j]
    for k, i, j in np.ndindex(dQ.shape):
        dQ[k, i, j] = 0.5 * (g.Q[k, i, j] + g.Q[k, j, i])
    for i, j in np.ndindex(dP0.shape):
        dP0[i, j] = 0.5 * (g.Q[-1, i, j] + g.Q[-1, j, i])


@kernel
def score(_size: Size, wanted: Array, *arrays: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in the first 11 fields of `Problem`; -inf if impossible.

    `wanted` flags the gradients that are needed. One compiled kernel serves every size of state.
    """
    p = Problem(*arrays)
    s, n = sweeps.new_sweep(p, False), len(p.a0)
    dZ = np.zeros((len(p.Z) if wanted[1] else 0, p.Z.shape[1], p.Z.shape[2]))
    dT, dQ, dP0, width = (
        np.zeros(p.T.shape),
        np.zeros(p.Q.shape),
        np.zeros((n, n)),
        blocks.padded(n),
    )
    g = Gradient(
        np.zeros(p.d.shape),
        np.zeros((len(dZ) * p.y.shape[1], width)),
        np.zeros(p.H.shape),
        np.zeros(p.c.shape),
        np.zeros((len(p.T), n, width)),
        np.zeros((len(p.Q) + 1, n, width)),
        np.zeros(n),
        np.zeros(p.decay.shape),
        np.zeros(p.decay.shape),
        np.zeros(p.shock_scale.shape),
    )
    value = _forward(p, s, g) if sweeps.backward(p, s) else -math.inf
    _unpad(p, g, dZ, dT, dQ, dP0)
    value = value if math.isfinite(value) else -math.inf
    return value, g.d, dZ, g.H, g.c, dT, dQ, g.a0, dP0, g.decay, g.noise_scale, g.shock_scale
