"""The augmented (quadratic) Kalman filter of Monfort, Renne and Roussellet, with its gradient.

The state is n factors x followed by their products x_i x_j for i <= j. Measurements are linear in
it. After each update, negative eigenvalues of the implied covariance, products - xx', are clipped.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, kernel, loop
from zoo.statespace.kernels.quadratic import steps
from zoo.statespace.kernels.quadratic.steps import Data, Dynamics, Tape
from zoo.statespace.kernels.rows import load


class Measurements(NamedTuple):
    d: Array
    Z: Array
    H: Array


class Leftovers(NamedTuple):
    """What the backward pass needs by date, beside the tape."""

    residuals: Array
    eigen: Array  # the eigenvalues and vectors behind the clipping


@loop
def _diagonalise(A: Array, U: Array) -> None:
    """Jacobi rotations: A becomes its eigenvalues' diagonal matrix, and U's columns the vectors."""
    n = len(A)
    for i in range(n):
        for j in range(n):
            U[i, j] = i == j
    for _ in range(30):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                if abs(A[p, q]) > 1e-15 * (abs(A[p, p]) + abs(A[q, q])):
                    rotated = True
                    ratio = (A[q, q] - A[p, p]) / (2.0 * A[p, q])
                    tan = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1.0))
                    cos = 1.0 / math.sqrt(tan * tan + 1.0)
                    sin = tan * cos
                    for k in range(n):
                        A[k, p], A[k, q] = (
                            cos * A[k, p] - sin * A[k, q],
                            sin * A[k, p] + cos * A[k, q],
                        )
                        U[k, p], U[k, q] = (
                            cos * U[k, p] - sin * U[k, q],
                            sin * U[k, p] + cos * U[k, q],
                        )
                    for k in range(n):
                        A[p, k], A[q, k] = (
                            cos * A[p, k] - sin * A[q, k],
                            sin * A[p, k] + cos * A[q, k],
                        )
                    A[p, q] = A[q, p] = 0.0
        if not rotated:
            return


@loop
def _clip(state: Array, values: Array, U: Array) -> None:
    """Lift the negative eigenvalues of products - xx' to zero."""
    n = len(U)
    at = n
    for i in range(n):
        for j in range(i, n):
            values[i, j] = values[j, i] = state[at] - state[i] * state[j]
            at += 1
    _diagonalise(values, U)
    for k in range(n):
        lift = max(0.0, -values[k, k])
        at = n
        for i in range(n):
            for j in range(i, n):
                state[at] += lift * U[i, k] * U[j, k]
                at += 1


@loop
def _clip_bar(state: Array, values: Array, U: Array, bar: Array, work: Array) -> None:
    """Through `_clip`, by the Daleckii-Krein formula for a function of a symmetric matrix."""
    n, rotated = len(U), work[0]
    for k in range(n):
        for m in range(n):
            at, entry = n, 0.0
            for i in range(n):
                for j in range(i, n):
                    entry += 0.5 * bar[at] * (U[i, k] * U[j, m] + U[j, k] * U[i, m])
                    at += 1
            sizes = abs(values[k, k]) + abs(values[m, m])
            # The divided difference of the lift, which needs no gap between the eigenvalues.
            slope = 0.5 * ((values[k, k] + values[m, m]) / sizes - 1.0) if sizes else 0.0
            rotated[k, m] = slope * entry
    at = n
    for i in range(n):
        for j in range(i, n):
            change = 0.0
            for k in range(n):
                for m in range(n):
                    change += U[i, k] * rotated[k, m] * U[j, m]
            change *= 1.0 if i == j else 2.0
            bar[at] += change
            bar[i] -= change * state[j]
            bar[j] -= change * state[i]
            at += 1


@loop
def _advance(
    size: Size,
    q: Measurements,
    m: Dynamics,
    data: Data,
    tape: Tape,
    at: Leftovers,
    t: int,
    work: Array,
) -> float:
    deviance, v = steps.predict(size, m, data.step[t], tape, t, work), at.residuals[t]
    for i in range(len(v)):
        v[i] = data.y[t, i] - q.d[i] - la.dot(size, q.Z[i], load(size, tape.predicted[t]))
    deviance += steps.update(size, q.Z, v, q.H, data.mask[t], tape, t, work)
    term = steps.keep(size, tape, t, deviance)
    _clip(tape.kept[t], at.eigen[t, 0], at.eigen[t, 1])
    return term


_filter, _leave_out = steps.passes(_advance)


@loop
def _filter_bar(
    size: Size,
    q: Measurements,
    m: Dynamics,
    data: Data,
    tape: Tape,
    at: Leftovers,
    q_bar: Measurements,
    m_bar: Dynamics,
    signal_bar: Array,
    kept_bar: Array,
    work: Array,
) -> None:
    mean_bar, covariance_bar = work[3, 0], work[4]
    for t in range(len(data.y) - 1, -1, -1):
        la.add_to(size, mean_bar, load(size, kept_bar[t]))
        _clip_bar(tape.kept[t], at.eigen[t, 0], at.eigen[t, 1], mean_bar, work)
        bars = mean_bar, covariance_bar, signal_bar[t], q_bar.Z, q_bar.H
        steps.update_bar(size, q.Z, at.residuals[t], q.H, data.mask[t], tape, t, bars, work)
        for i in range(len(q.d)):
            q_bar.d[i] += signal_bar[t, i]
            la.add_to(size, q_bar.Z[i], signal_bar[t, i] * load(size, tape.predicted[t]))
        steps.predict_bar(size, m, data.step[t], tape, t, mean_bar, covariance_bar, m_bar, work)


@kernel
def _forward(size: Size, q: Measurements, m: Dynamics, data: Data) -> tuple[float, Tape, Leftovers]:
    width, (dates, series) = len(size), data.y.shape
    n = round((math.sqrt(9 + 8 * width) - 3) / 2)
    measured = q.d.shape == q.H.shape == (series,) and q.Z.shape == (series, width)
    steps.check_shapes(size, m, data, measured)
    tape = steps.new_tape(size, dates)
    at = Leftovers(np.empty(data.y.shape), np.empty((dates, 2, n, n)))
    return _filter(size, q, m, data, tape, at, np.empty((2, width, width))), tape, at


@kernel
def score(size: Size, wanted: Array, *x: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in all but the data; -inf and zeros if impossible.

    `x` is the measurements, the dynamics, the limits of `steps.count_below`, and the data. Unless
    there are no limits, the value includes that count.
    """
    q, m, limits, data = Measurements(*x[:3]), Dynamics(*x[3:9]), x[9], Data(*x[10:])
    value, tape, at = _forward(size, q, m, data)
    g = Measurements(np.zeros(q.d.shape), np.zeros(q.Z.shape), np.zeros(q.H.shape))
    bar, kept_bar = steps.zeros_like(m), np.zeros(tape.kept.shape)
    limits_bar = np.zeros(limits.shape)
    if value > -math.inf:
        value += steps.count_below(tape, limits[: len(size)], kept_bar, limits_bar)
        work = np.zeros((5, len(size), len(size)))
        _filter_bar(size, q, m, data, tape, at, g, bar, np.zeros(data.y.shape), kept_bar, work)
    return value, g.d, g.Z, g.H, bar.c, bar.T, bar.Q, bar.R, bar.a0, bar.P0, limits_bar


@kernel
def record(size: Size, blanks: Array, *x: Array) -> tuple[Any, ...]:
    """The fields of the forward pass's `Tape`, which any `blanks` spoil, and the terms of those.

    `x` is as for `score`, without the limits.
    """
    q, m, data = Measurements(*x[:3]), Dynamics(*x[3:9]), Data(x[9], x[10], x[11].copy())
    value, tape, at = _forward(size, q, m, data)
    return steps.unpack(value, tape), _leave_out(size, q, m, data, tape, at, blanks)
