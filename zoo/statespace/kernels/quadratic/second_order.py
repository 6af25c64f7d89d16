"""The second-order Kalman filter for quadratic measurements, with its gradient.

For a predicted state N(a, P), the series d + b x + x'Cx has the mean d + b a + a'Ca + tr(CP), the
slope b + 2 a'C, and 2 tr(CPCP) of variance beyond that slope's. The filter matches all three. It
leaves out the covariance of that last part between series, to keep the noise diagonal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel
from zoo.statespace.kernels.quadratic import steps
from zoo.statespace.kernels.quadratic.passes import passes
from zoo.statespace.kernels.quadratic.steps import Dynamics, Gradient, Problem, Record
from zoo.statespace.kernels.rows import Row, load, store, zeros


class Forms(NamedTuple):
    d: Array
    B: Array
    C: Array  # the first rows of a symmetric matrix, whose other rows are zero
    H: Array


@inline
def _leading(size: Size, count: int, weights: Array, matrix: Array) -> Row:
    """The row `weights[:count] @ matrix[:count]`."""
    result = zeros(size)
    for k in range(count):
        result = result + weights[k] * load(size, matrix[k])
    return result


@inline
def _advance(size: Size, p: Problem, r: Record, t: int, work: Array) -> float:
    if not steps.predict(size, p.m, p.step[t], r.updates, r.kept, t, work):
        return math.nan
    q, u, CP = p.q, r.updates, work[0]
    a, P = u.centre[t], r.notes[t]
    la.assign(size, P, u.covariance[t])
    curved = min(q.C.shape[1], len(size))
    for i in range(len(q.d)):
        for j in range(curved):
            store(CP[j], _leading(size, curved, q.C[i, j], P))
        trace = square_trace = 0.0
        for j in range(curved):
            trace += CP[j, j]
            for k in range(curved):
                square_trace += CP[j, k] * CP[k, j]
        Ca = _leading(size, curved, a, q.C[i])
        u.signal[t, i] = q.d[i] + trace + la.dot(size, a, load(size, q.B[i]) + Ca)
        store(u.Z[t, i], load(size, q.B[i]) + 2.0 * Ca)
        r.H[t, i] = q.H[i] + 2.0 * square_trace if q.H[i] > 0.0 else math.nan
    r.terms[t] = steps.update(size, u, t, p.y[t], r.H[t], p.mask[t], r.kept[t])
    return r.terms[t]


@inline
def _retreat(
    size: Size, p: Problem, r: Record, t: int, weight: float, g: Gradient, work: Array
) -> None:
    steps.update_bar(size, r.updates, t, p.mask[t], weight, g.updates, g.H, work)
    C, bar, a, P, CP = p.q.C, g.updates, r.updates.centre[t], r.notes[t], work[0]
    curved = min(C.shape[1], len(size))
    for i in range(len(C)):
        if not p.mask[t, i]:
            continue
        s, h = bar.signal[i], 4.0 * g.H[i]
        g.q.d[i] += s
        g.q.H[i] += g.H[i]
        la.add_to(size, g.q.B[i], s * load(size, a) + load(size, bar.Z[i]))
        la.add_to(size, bar.shift, 2.0 * _leading(size, curved, bar.Z[i], C[i]))
        for j in range(curved):
            store(CP[j], _leading(size, curved, C[i, j], P))
        for j in range(curved):
            through_mean = (s * a[j] + 2.0 * bar.Z[i, j]) * load(size, a) + s * load(size, P[j])
            la.add_to(size, g.q.C[i, j], through_mean + h * _leading(size, curved, CP[:, j], P))
            spread = s * load(size, C[i, j]) + h * _leading(size, curved, CP[j], C[i])
            la.add_to(size, bar.covariance[j], spread)
    steps.predict_bar(size, p.m, p.step[t], r.updates, r.kept, t, bar, g.m, work)


_score, _record = passes(_advance, _retreat)


@kernel
def _new_record(size: Size, p: Problem) -> Record:
    """Its notes are the predicted covariances."""
    q, n, (dates, series) = p.q, len(size), p.y.shape
    measured = q.d.shape == q.H.shape == (series,) and q.B.shape == (series, n)
    curved = len(q.C) == series and q.C.shape[1] <= q.C.shape[2] == n
    steps.check_shapes(size, p, measured and curved)
    return steps.new_record(size, p.y, np.empty((dates, n, n)))


@kernel
def score(size: Size, wanted: Array, *x: Array) -> tuple[Any, ...]:
    """As `augmented.score`, with the forms for its measurements."""
    p = Problem(Forms(*x[:4]), Dynamics(*x[4:10]), *x[11:])
    q = Forms(
        np.zeros(x[0].shape), np.zeros(x[1].shape), np.zeros(x[2].shape), np.zeros(x[3].shape)
    )
    g = steps.new_gradient(size, p.m, p.y.shape[1], q)
    value, limits = _score(size, p, _new_record(size, p), x[10], g)
    return value, q.d, q.B, q.C, q.H, g.m.c, g.m.T, g.m.Q, g.m.R, g.m.a0, g.m.P0, limits


@kernel
def record(size: Size, blanks: Array, *x: Array) -> tuple[Any, ...]:
    """As `augmented.record`."""
    p = Problem(Forms(*x[:4]), Dynamics(*x[4:10]), x[10], x[11], x[12].copy())
    return _record(size, p, _new_record(size, p), blanks)
