"""The second-order Kalman filter for quadratic measurements, with its gradient.

For a predicted state N(a, P), the series d + b x + x'Cx has the mean d + b a + a'Ca + tr(CP), the
slope b + 2 a'C, and 2 tr(CPCP) of variance beyond that slope's. The filter matches all three. It
leaves out the covariance of that last part between series, to keep the noise diagonal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, kernel, loop
from zoo.statespace.kernels.quadratic import steps
from zoo.statespace.kernels.quadratic.steps import Data, Dynamics, Tape
from zoo.statespace.kernels.rows import load, store


class Forms(NamedTuple):
    d: Array
    B: Array
    C: Array  # symmetric
    H: Array


class Matched(NamedTuple):
    """Each date's linear stand-in for the forms, its residuals, and the P behind it."""

    d: Array
    Z: Array
    H: Array
    residuals: Array
    P: Array


@loop
def _advance(
    size: Size, q: Forms, m: Dynamics, data: Data, tape: Tape, at: Matched, t: int, work: Array
) -> float:
    CP, (step, y, mask) = work[2], data
    deviance = steps.predict(size, m, step[t], tape, t, work)
    a, P = tape.predicted[t], at.P[t]
    la.assign(size, P, work[0])
    for i in range(len(q.d)):
        la.multiply(size, q.C[i], P, CP)
        trace = square_trace = 0.0
        for j in range(len(size)):
            trace += CP[j, j]
            for k in range(len(size)):
                square_trace += CP[j, k] * CP[k, j]
        Ca = la.combine(size, a, q.C[i])
        store(at.Z[t, i], load(size, q.B[i]) + 2.0 * Ca)
        at.d[t, i] = q.d[i] + trace - la.dot(size, a, Ca)
        at.H[t, i] = q.H[i] + 2.0 * square_trace if q.H[i] > 0.0 else math.nan
        at.residuals[t, i] = y[t, i] - at.d[t, i] - la.dot(size, at.Z[t, i], load(size, a))
    deviance += steps.update(size, at.Z[t], at.residuals[t], at.H[t], mask[t], tape, t, work)
    return steps.keep(size, tape, t, deviance)


_filter, _leave_out = steps.passes(_advance)


@loop
def _filter_bar(
    size: Size,
    q: Forms,
    m: Dynamics,
    data: Data,
    tape: Tape,
    at: Matched,
    q_bar: Forms,
    m_bar: Dynamics,
    at_bar: Matched,
    kept_bar: Array,
    work: Array,
) -> None:
    CP, PC, mean_bar, covariance_bar = work[0], work[1], work[3, 0], work[4]
    for t in range(len(data.y) - 1, -1, -1):
        la.add_to(size, mean_bar, load(size, kept_bar[t]))
        a, P = tape.predicted[t], at.P[t]
        signal_bar, Z_bar, H_bar = at_bar.d[t], at_bar.Z[t], at_bar.H[t]
        bars = mean_bar, covariance_bar, signal_bar, Z_bar, H_bar
        steps.update_bar(size, at.Z[t], at.residuals[t], at.H[t], data.mask[t], tape, t, bars, work)
        for i in range(len(q.d)):
            s, h = signal_bar[i], 4.0 * H_bar[i]
            q_bar.d[i] += s
            q_bar.H[i] += H_bar[i]
            la.add_to(size, q_bar.B[i], s * load(size, a) + load(size, Z_bar[i]))
            la.add_to(size, mean_bar, 2.0 * la.combine(size, Z_bar[i], q.C[i]))
            la.multiply(size, q.C[i], P, CP)
            la.transpose(size, CP, PC)
            for j in range(len(size)):
                through_mean = (s * a[j] + 2.0 * Z_bar[i, j]) * load(size, a) + s * load(size, P[j])
                la.add_to(size, q_bar.C[i, j], through_mean + h * la.combine(size, PC[j], P))
                spread = s * load(size, q.C[i, j]) + h * la.combine(size, CP[j], q.C[i])
                la.add_to(size, covariance_bar[j], spread)
        steps.predict_bar(size, m, data.step[t], tape, t, mean_bar, covariance_bar, m_bar, work)


@kernel
def _new_matched(size: Size, y: Array) -> Matched:
    n, (dates, series) = len(size), y.shape
    cells = y.shape
    return Matched(
        np.zeros(cells),
        np.zeros((dates, series, n)),
        np.zeros(cells),
        np.zeros(cells),
        np.zeros((dates, n, n)),
    )


@kernel
def _forward(size: Size, q: Forms, m: Dynamics, data: Data) -> tuple[float, Tape, Matched]:
    n, (dates, series) = len(size), data.y.shape
    measured = q.d.shape == q.H.shape == (series,) and q.B.shape == (series, n)
    steps.check_shapes(size, m, data, measured and q.C.shape == (series, n, n))
    tape, at = steps.new_tape(size, dates), _new_matched(size, data.y)
    return _filter(size, q, m, data, tape, at, np.empty((3, n, n))), tape, at


@kernel
def score(size: Size, wanted: Array, *x: Array) -> tuple[Any, ...]:
    """As `augmented.score`, with the forms for its measurements."""
    q, m, limits, data = Forms(*x[:4]), Dynamics(*x[4:10]), x[10], Data(*x[11:])
    value, tape, at = _forward(size, q, m, data)
    g = Forms(np.zeros(q.d.shape), np.zeros(q.B.shape), np.zeros(q.C.shape), np.zeros(q.H.shape))
    bar = steps.zeros_like(m)
    kept_bar, limits_bar = np.zeros(tape.kept.shape), np.zeros(limits.shape)
    if value > -math.inf:
        value += steps.count_below(tape, limits[: len(size)], kept_bar, limits_bar)
        at_bar, work = _new_matched(size, data.y), np.zeros((5, len(size), len(size)))
        _filter_bar(size, q, m, data, tape, at, g, bar, at_bar, kept_bar, work)
    return value, g.d, g.B, g.C, g.H, bar.c, bar.T, bar.Q, bar.R, bar.a0, bar.P0, limits_bar


@kernel
def record(size: Size, blanks: Array, *x: Array) -> tuple[Any, ...]:
    """As `augmented.record`, and then each date's d, Z and H."""
    q, m, data = Forms(*x[:4]), Dynamics(*x[4:10]), Data(x[10], x[11], x[12].copy())
    value, tape, at = _forward(size, q, m, data)
    fields = steps.unpack(value, tape)
    return fields, _leave_out(size, q, m, data, tape, at, blanks), at.d, at.Z, at.H
