"""The extended Kalman filter for independent square-root factors, with its gradient.

Each factor moves as x' = c + T x + shock, of variance Q + R x, taken at the filtered mean. The
measurements of `sums.py` are linearised at the prediction. After each update the mean is lifted
above the factor's floor by a softplus, which has the derivative that a reset would lack.

`sizes` holds the sizes of the state and of a group's local state.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace import linalg as la
from zoo.statespace import steps, sums_kernel
from zoo.statespace.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.rows import load, store, zeros
from zoo.statespace.steps import Tape
from zoo.statespace.sums import Layout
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
    step: Array
    y: Array
    mask: Array


class Record(NamedTuple):
    """The forward pass."""

    tape: Tape
    values: Values
    signal: Array  # at the prediction
    Z: Array
    residuals: Array
    pressure: Array  # the kept mean's derivative in the floor


@inline
def _predict(size: Size, m: Factors, k: int, tape: Tape, t: int, P: Array) -> None:
    if t == 0:
        store(tape.predicted[0], load(size, m.a0))
        la.clear(size, P)
        for i in range(len(size)):
            P[i, i] = m.P0[i]
        return
    T, kept = m.T[k], tape.kept[t - 1]
    store(tape.predicted[t], load(size, m.c[k]) + load(size, T) * load(size, kept))
    for i in range(len(size)):
        store(P[i], T[i] * (load(size, T) * load(size, tape.covariance[t - 1, i])))
        P[i, i] += m.Q[k, i] + m.R[k, i] * kept[i]


@inline
def _predict_bar(
    size: Size, m: Factors, k: int, tape: Tape, t: int, mean_bar: Array, P_bar: Array, bar: Factors
) -> None:
    if t == 0:
        for i in range(len(size)):
            bar.a0[i], bar.P0[i] = mean_bar[i], P_bar[i, i]
        return
    T, kept = m.T[k], tape.kept[t - 1]
    for i in range(len(size)):
        variance_bar, scaled = P_bar[i, i], load(size, P_bar[i]) * load(size, T)
        bar.c[k, i] += mean_bar[i]
        bar.Q[k, i] += variance_bar
        bar.R[k, i] += variance_bar * kept[i]
        bar.T[k, i] += mean_bar[i] * kept[i] + 2.0 * la.dot(size, tape.covariance[t - 1, i], scaled)
        mean_bar[i] = T[i] * mean_bar[i] + m.R[k, i] * variance_bar
        store(P_bar[i], T[i] * scaled)


@inline
def _lift(size: Size, p: Problem, r: Record, t: int) -> None:
    for i in range(len(size)):
        mean = r.tape.predicted[t, i] + r.tape.update[t, i]
        depth = (p.m.floor[i] - mean) / p.softness[i]
        if depth > _NEGLIGIBLE:
            tail = math.exp(-abs(depth))
            mean += p.softness[i] * (max(depth, 0.0) + math.log1p(tail))
            r.pressure[t, i] = (1.0 if depth > 0.0 else tail) / (1.0 + tail)
        r.tape.kept[t, i] = mean


@loop
def _filter(sizes: Sizes, p: Problem, r: Record, work: Array) -> float:
    size, local = sizes
    value, tape = 0.0, r.tape
    for t in range(len(p.y)):
        _predict(size, p.m, p.step[t], tape, t, work[0])
        deviance = la.invert(size, work[0], tape.precision[t])
        a, mask, signal, Z = tape.predicted[t], p.mask[t], r.signal[t], r.Z[t]
        sums_kernel.evaluate(
            local, p.layout, p.q, p.known, t, mask, a, r.values, signal, Z, work[0]
        )
        for i in range(len(mask)):
            r.residuals[t, i] = p.y[t, i] - signal[i]
        deviance += steps.update(size, Z, r.residuals[t], p.H, mask, tape, t, work)
        if not math.isfinite(deviance):
            return -math.inf
        tape.terms[t] = -0.5 * deviance
        value += tape.terms[t]
        _lift(size, p, r, t)
    return value


class Gradient(NamedTuple):
    q: Coefficients
    H: Array
    m: Factors
    # Scratch for one date:
    values: Values
    signal: Array
    Z: Array


@loop
def _filter_bar(sizes: Sizes, p: Problem, r: Record, bar: Gradient, work: Array) -> None:
    size, local = sizes
    mean_bar, spent, P_bar, tape = work[3, 0], work[3, 1], work[4], r.tape
    for t in range(len(p.y) - 1, -1, -1):
        pressed = load(size, r.pressure[t]) * load(size, mean_bar)
        la.add_to(size, bar.m.floor, pressed)
        store(mean_bar, load(size, mean_bar) - pressed)
        a, mask, e = tape.predicted[t], p.mask[t], r.residuals[t]
        for i in range(len(mask)):
            bar.signal[i] = 0.0
            store(bar.Z[i], zeros(size))
        # `update_bar` would add the signal's slope to the mean's derivative, but so does the next.
        store(spent, load(size, mean_bar))
        steps.update_bar(
            size, r.Z[t], e, p.H, mask, tape, t, spent, P_bar, bar.signal, bar.Z, bar.H, work
        )
        sums_kernel.evaluate_bar(
            local,
            p.layout,
            p.q,
            p.known,
            t,
            mask,
            a,
            r.values,
            bar.signal,
            bar.Z,
            mean_bar,
            bar.q,
            bar.values,
            work[0],
        )
        _predict_bar(size, p.m, p.step[t], tape, t, mean_bar, P_bar, bar.m)


@kernel
def _new_work(sizes: Sizes) -> Array:
    n = max(len(sizes[0]), 2)  # the first two rows of a matrix also serve as vectors
    return np.zeros((5, n, n))


@kernel
def _forward(sizes: Sizes, p: Problem) -> tuple[float, Record]:
    size, local = sizes
    n, (dates, series), m = len(size), p.y.shape, p.m
    if not (
        sums_kernel.fits(local, p.layout, p.q, p.known, n, p.y)
        and len(local) <= n
        and p.mask.shape == p.y.shape
        and len(p.H) == series
        and len(p.step) == dates
        and 0 <= p.step.min() <= p.step.max() < len(m.c)
        and m.c.shape == m.T.shape == m.Q.shape == m.R.shape
        and m.c.shape[1] == len(m.a0) == len(m.P0) == len(m.floor) == len(p.softness) == n
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")
    r = Record(
        steps.new_tape(size, dates),
        sums_kernel.new_values(local, p.layout, dates),
        np.zeros((dates, series)),
        np.zeros((dates, series, n)),
        np.zeros((dates, series)),
        np.zeros((dates, n)),
    )
    return _filter(sizes, p, r, _new_work(sizes)), r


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
        sums_kernel.new_values(sizes[1], p.layout, 1),
        np.zeros(p.H.shape),
        np.zeros((len(p.H), n)),
    )
    if value > -math.inf:
        _filter_bar(sizes, p, r, bar, _new_work(sizes))
    g, f = bar.q, bar.m
    return value, g.A, g.B, g.w, g.h, bar.H, f.c, f.T, f.Q, f.R, f.a0, f.P0, f.floor


@kernel
def record(sizes: Sizes, *arrays: Array) -> tuple[Any, ...]:
    """The fields of the forward pass's `Tape`, then each date's signal and Z at the prediction."""
    value, r = _forward(sizes, _problem(arrays))
    return steps.unpack(value, r.tape), r.signal, r.Z
