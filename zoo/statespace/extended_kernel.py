"""The extended Kalman filter for independent square-root factors, with its gradient.

Each factor moves as x' = c + T x + shock, of variance Q + R x, taken at the filtered mean. The
measurements of `sums.py` are linearised at the prediction. After each update the mean is lifted
above the factor's floor by a softplus, which has the derivative that a reset would lack.

A date's series are taken in one at a time, so nothing is inverted. That is cheapest for a series of
one state alone, like a bank's CDS premium, if such series come first.

`sizes` holds the sizes of the state and of a group's local state.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace import linalg as la
from zoo.statespace import sums_kernel
from zoo.statespace.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.rows import load, store, zeros
from zoo.statespace.sums import NONE, Layout
from zoo.statespace.sums_kernel import Coefficients, Known, Values

type Sizes = tuple[Size, Size]

_NEGLIGIBLE = -36.0
"""Below this, a softplus is lost in rounding."""


class Factors(NamedTuple):
    """The first four are (time step, state), and the rest (state,)."""

    c: Array
    T: Array
    Q: Array
    R: Array
    a0: Array
    P0: Array
    floor: Array


class Problem(NamedTuple):
    q: Coefficients
    H: Array
    m: Factors
    layout: Layout
    known: Known
    softness: Array
    alone: Array  # the one state that a series depends on, or NONE
    step: Array
    y: Array
    mask: Array


class Record(NamedTuple):
    """The forward pass, by date."""

    predicted: Array
    update: Array  # filtered minus predicted mean
    kept: Array  # the filtered mean, lifted
    pressure: Array  # its derivative in the floor
    covariance: Array  # filtered
    values: Values
    signal: Array  # at the prediction
    Z: Array
    # Given the earlier dates and series:
    innovation: Array
    precision: Array  # of the innovation
    crossed: Array  # its covariance with the state


@inline
def _predict(size: Size, m: Factors, k: int, r: Record, t: int, P: Array) -> None:
    if t == 0:
        store(r.predicted[0], load(size, m.a0))
        la.clear(size, P)
        for i in range(len(size)):
            P[i, i] = m.P0[i]
        return
    T, kept = m.T[k], r.kept[t - 1]
    store(r.predicted[t], load(size, m.c[k]) + load(size, T) * load(size, kept))
    for i in range(len(size)):
        store(P[i], T[i] * (load(size, T) * load(size, r.covariance[t - 1, i])))
        P[i, i] += m.Q[k, i] + m.R[k, i] * kept[i]


@inline
def _predict_bar(
    size: Size, m: Factors, k: int, r: Record, t: int, mean_bar: Array, P_bar: Array, bar: Factors
) -> None:
    if t == 0:
        for i in range(len(size)):
            bar.a0[i], bar.P0[i] = mean_bar[i], P_bar[i, i]
        return
    T, kept = m.T[k], r.kept[t - 1]
    for i in range(len(size)):
        variance_bar, scaled = P_bar[i, i], load(size, P_bar[i]) * load(size, T)
        bar.c[k, i] += mean_bar[i]
        bar.Q[k, i] += variance_bar
        bar.R[k, i] += variance_bar * kept[i]
        bar.T[k, i] += mean_bar[i] * kept[i] + 2.0 * la.dot(size, r.covariance[t - 1, i], scaled)
        mean_bar[i] = T[i] * mean_bar[i] + m.R[k, i] * variance_bar
        store(P_bar[i], T[i] * scaled)


@inline
def _lift(size: Size, p: Problem, r: Record, t: int) -> None:
    for i in range(len(size)):
        mean = r.predicted[t, i] + r.update[t, i]
        depth = (p.m.floor[i] - mean) / p.softness[i]
        if depth > _NEGLIGIBLE:
            tail = math.exp(-abs(depth))
            mean += p.softness[i] * (max(depth, 0.0) + math.log1p(tail))
            r.pressure[t, i] = (1.0 if depth > 0.0 else tail) / (1.0 + tail)
        r.kept[t, i] = mean


@loop
def _update(size: Size, p: Problem, r: Record, t: int) -> float:
    """Take in date t, whose covariance holds the prediction's. Returns minus twice its term."""
    P, shift, Z, crossed = r.covariance[t], r.update[t], r.Z[t], r.crossed[t]
    deviance, product = 0.0, 1.0
    for i in range(len(Z)):
        if not p.mask[t, i]:
            continue
        j = p.alone[i]
        M = la.combine(size, Z[i], P) if j == NONE else Z[i, j] * load(size, P[j])
        variance = la.dot(size, Z[i], M) + p.H[i]
        if not (p.H[i] > 0.0 and variance > 0.0):
            return math.nan
        precision, v = 1.0 / variance, p.y[t, i] - r.signal[t, i]
        v -= la.dot(size, Z[i], load(size, shift))
        r.innovation[t, i], r.precision[t, i] = v, precision
        store(crossed[i], M)
        la.add_to(size, shift, (precision * v) * M)
        la.add_outer(size, P, crossed[i], -precision * M)
        deviance += precision * v * v
        product *= 2.0 * math.pi * variance
        if not 1e-100 < product < 1e100:
            deviance, product = deviance + math.log(product), 1.0
    return deviance + math.log(product)


@loop
def _filter(sizes: Sizes, p: Problem, r: Record, work: Array) -> float:
    size, local = sizes
    value = 0.0
    for t in range(len(p.y)):
        _predict(size, p.m, p.step[t], r, t, r.covariance[t])
        a, mask, signal, Z = r.predicted[t], p.mask[t], r.signal[t], r.Z[t]
        sums_kernel.evaluate(local, p.layout, p.q, p.known, t, mask, a, r.values, signal, Z, work)
        value -= 0.5 * _update(size, p, r, t)
        if not math.isfinite(value):
            return -math.inf
        _lift(size, p, r, t)
    return value


class Gradient(NamedTuple):
    q: Coefficients
    H: Array
    m: Factors
    # For the date at hand:
    mean: Array
    covariance: Array
    values: Values
    signal: Array
    Z: Array


@loop
def _update_bar(size: Size, p: Problem, r: Record, t: int, bar: Gradient, work: Array) -> None:
    """Through `_update`, whose steps it undoes on the record as far as it needs them."""
    P, shift, Z, P_bar = r.covariance[t], r.update[t], r.Z[t], bar.covariance
    shift_bar, half_bar = work[0], work[1]
    store(shift_bar, load(size, bar.mean))
    first_of_many = 0
    while first_of_many < len(Z) and p.alone[first_of_many] != NONE:
        first_of_many += 1
    for i in range(len(Z) - 1, -1, -1):
        if not p.mask[t, i]:
            bar.signal[i] = 0.0
            store(bar.Z[i], zeros(size))
            continue
        crossed, precision, j = r.crossed[t, i], r.precision[t, i], p.alone[i]
        M, z, pull = load(size, crossed), load(size, Z[i]), precision * r.innovation[t, i]
        la.add_to(size, shift, -pull * M)
        if i >= first_of_many:
            la.add_outer(size, P, crossed, precision * M)
        spread, along = (
            precision * la.combine(size, crossed, P_bar),
            precision * la.dot(size, shift_bar, M),
        )
        variance_bar = pull * (0.5 * pull - along) + precision * (
            la.dot(size, crossed, spread) - 0.5
        )
        M_bar = pull * load(size, shift_bar) - 2.0 * spread + variance_bar * z
        store(half_bar, 0.5 * M_bar)
        bar.signal[i] = pull - along
        bar.H[i] += variance_bar
        store(bar.Z[i], variance_bar * M + bar.signal[i] * load(size, shift))
        la.add_to(size, shift_bar, bar.signal[i] * z)
        if j == NONE:
            la.add_to(size, bar.Z[i], 2.0 * la.combine(size, half_bar, P))
            for k in range(len(size)):
                la.add_to(size, P_bar[k], half_bar[k] * z + (0.5 * Z[i, k]) * M_bar)
        else:
            bar.Z[i, j] += la.dot(size, crossed, M_bar) / Z[i, j]  # M is that row of P, scaled
            la.add_to(size, P_bar[j], (0.5 * Z[i, j]) * M_bar)
            for k in range(len(size)):
                P_bar[k, j] += half_bar[k] * Z[i, j]


@loop
def _filter_bar(sizes: Sizes, p: Problem, r: Record, bar: Gradient, work: Array) -> None:
    size, local = sizes
    for t in range(len(p.y) - 1, -1, -1):
        pressed = load(size, r.pressure[t]) * load(size, bar.mean)
        la.add_to(size, bar.m.floor, pressed)
        store(bar.mean, load(size, bar.mean) - pressed)
        _update_bar(size, p, r, t, bar, work)
        sums_kernel.evaluate_bar(
            local,
            p.layout,
            p.q,
            p.known,
            t,
            p.mask[t],
            r.predicted[t],
            r.values,
            bar.signal,
            bar.Z,
            bar.mean,
            bar.q,
            bar.values,
            work,
        )
        _predict_bar(size, p.m, p.step[t], r, t, bar.mean, bar.covariance, bar.m)


@kernel
def _forward(sizes: Sizes, p: Problem) -> tuple[float, Record]:
    size, local = sizes
    n, (dates, series), m = len(size), p.y.shape, p.m
    if not (
        sums_kernel.fits(local, p.layout, p.q, p.known, n, p.y)
        and len(local) <= n
        and p.mask.shape == p.y.shape
        and len(p.H) == len(p.alone) == series
        and len(p.step) == dates
        and 0 <= p.step.min() <= p.step.max() < len(m.c)
        and m.c.shape == m.T.shape == m.Q.shape == m.R.shape
        and m.c.shape[1] == len(m.a0) == len(m.P0) == len(m.floor) == len(p.softness) == n
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")
    means, cells = np.zeros((4, dates, n)), np.zeros((3, dates, series))
    r = Record(
        means[0],
        means[1],
        means[2],
        means[3],
        np.empty((dates, n, n)),
        sums_kernel.new_values(local, p.layout, dates),
        cells[0],
        np.zeros((dates, series, n)),
        cells[1],
        cells[2],
        np.empty((dates, series, n)),
    )
    return _filter(sizes, p, r, np.zeros((2, n))), r


@kernel
def _problem(x: tuple[Array, ...]) -> Problem:
    """From the arrays in the order of `ExtendedSystem`'s arguments."""
    return Problem(
        Coefficients(*x[:4]),
        x[4],
        Factors(*x[5:12]),
        Layout(*x[12:18]),
        Known(*x[18:21]),
        *x[21:],
    )


@kernel
def score(sizes: Sizes, wanted: Array, *arrays: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in the first 12 arrays; -inf and zeros if impossible."""
    p = _problem(arrays)
    value, r = _forward(sizes, p)
    q, m, n = p.q, p.m, len(sizes[0])
    moves = np.zeros((4, *m.c.shape))
    bar = Gradient(
        Coefficients(
            np.zeros(q.A.shape), np.zeros(q.B.shape), np.zeros(q.w.shape), np.zeros(q.h.shape)
        ),
        np.zeros(p.H.shape),
        Factors(moves[0], moves[1], moves[2], moves[3], np.zeros(n), np.zeros(n), np.zeros(n)),
        np.zeros(n),
        np.zeros((n, n)),
        sums_kernel.new_values(sizes[1], p.layout, 1),
        np.zeros(p.H.shape),
        np.zeros((len(p.H), n)),
    )
    if value > -math.inf:
        _filter_bar(sizes, p, r, bar, np.zeros((2, n)))
    g, f = bar.q, bar.m
    return value, g.A, g.B, g.w, g.h, bar.H, f.c, f.T, f.Q, f.R, f.a0, f.P0, f.floor


@kernel
def record(sizes: Sizes, *arrays: Array) -> tuple[Any, ...]:
    """By date: the predicted, filtered and lifted means, and the signal and Z at the prediction."""
    value, r = _forward(sizes, _problem(arrays))
    if value == -math.inf:
        raise ValueError("the system is impossible: a variance is negative, singular or not finite")
    return r.predicted, r.predicted + r.update, r.kept, r.signal, r.Z
