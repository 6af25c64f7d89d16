"""The augmented (quadratic) Kalman filter of Monfort, Renne and Roussellet, with its gradient.

The state is n factors x followed by their products x_i x_j for i <= j. Measurements are linear in
it. After each update, negative eigenvalues of the implied covariance, products - xx', are clipped.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.quadratic import steps
from zoo.statespace.kernels.quadratic.passes import passes
from zoo.statespace.kernels.quadratic.steps import Dynamics, Gradient, Problem, Record
from zoo.statespace.kernels.rows import load, store


class Measurements(NamedTuple):
    d: Array
    Z: Array
    H: Array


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


@inline
def _advance(size: Size, p: Problem, r: Record, t: int, work: Array) -> float:
    if not steps.predict(size, p.m, p.step[t], r.updates, r.kept, t, work):
        return math.nan
    q, u = p.q, r.updates
    for i in range(len(q.d)):
        u.signal[t, i] = q.d[i] + la.dot(size, q.Z[i], load(size, u.centre[t]))
        store(u.Z[t, i], load(size, q.Z[i]))
        r.H[t, i] = q.H[i]
    r.terms[t] = steps.update(size, u, t, p.y[t], r.H[t], p.mask[t], r.kept[t])
    _clip(r.kept[t], r.notes[t, 0], r.notes[t, 1])
    return r.terms[t]


@inline
def _retreat(
    size: Size, p: Problem, r: Record, t: int, weight: float, g: Gradient, work: Array
) -> None:
    bar, a = g.updates, load(size, r.updates.centre[t])
    _clip_bar(r.kept[t], r.notes[t, 0], r.notes[t, 1], bar.shift, work)
    steps.update_bar(size, r.updates, t, p.mask[t], weight, g.updates, g.H, work)
    for i in range(len(g.H)):
        if p.mask[t, i]:
            g.q.d[i] += bar.signal[i]
            g.q.H[i] += g.H[i]
            la.add_to(size, g.q.Z[i], load(size, bar.Z[i]) + bar.signal[i] * a)
    steps.predict_bar(size, p.m, p.step[t], r.updates, r.kept, t, bar, g.m, work)


_score, _record = passes(_advance, _retreat)


@kernel
def _new_record(size: Size, p: Problem) -> Record:
    """Its notes are the eigenvalues and vectors behind each date's clipping."""
    q, width, (dates, series) = p.q, len(size), p.y.shape
    n = round((math.sqrt(9 + 8 * width) - 3) / 2)
    measured = q.d.shape == q.H.shape == (series,) and q.Z.shape == (series, width)
    steps.check_shapes(size, p, measured)
    return steps.new_record(size, p.y, np.empty((dates, 2, n, n)))


@kernel
def score(size: Size, wanted: Array, *x: Array) -> tuple[Any, ...]:
    """The `score` of `passes`, and its gradient in all but the data, or zeros if impossible.

    `x` is the measurements, the dynamics, the limits, and the data.
    """
    p = Problem(Measurements(*x[:3]), Dynamics(*x[3:9]), *x[10:])
    q = Measurements(np.zeros(p.q.d.shape), np.zeros(p.q.Z.shape), np.zeros(p.q.H.shape))
    g = steps.new_gradient(size, p.m, p.y.shape[1], q)
    value, limits = _score(size, p, _new_record(size, p), x[9], g)
    return value, q.d, q.Z, q.H, g.m.c, g.m.T, g.m.Q, g.m.R, g.m.a0, g.m.P0, limits


@kernel
def record(size: Size, blanks: Array, *x: Array) -> tuple[Any, ...]:
    """The `record` of `passes`. `x` is as for `score`, without the limits."""
    p = Problem(Measurements(*x[:3]), Dynamics(*x[3:9]), x[9], x[10], x[11].copy())
    return _record(size, p, _new_record(size, p), blanks)
