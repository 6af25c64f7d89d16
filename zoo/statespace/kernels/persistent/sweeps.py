"""The posterior of all unknowns u_t, by one sweep back in time and one forward.

Going back, the later data's log density is -u'Fu / 2 + f'u, with F and f named `future`. Date t's
innovations add -u'Au / 2 + u'Bv - v'Cv / 2 and linear terms, where v is the date before's u.
Integrating the shock out leaves the next F, and the shock's posterior given v:

    mean `shift` - G v, with the gain G = M (A T - B);    covariance M = (Q^-1 + A)^-1

Here A includes F. A slot has no law but its innovation's, so its rows of T and Q^-1 are zero. Q^-1
only ever multiplies something as small as Q, so a variance may be as small as it likes.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels.compiled import Array, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.persistent import blocks, innovations, pooling
from zoo.statespace.kernels.persistent.blocks import LANES, add, get, put
from zoo.statespace.kernels.persistent.innovations import (
    ABSENT,
    OBSERVED,
    Errors,
    Plan,
    Problem,
    decay_of,
    width_of,
)

_LEAST_PIVOT, _NO_VARIANCE = 1e-8, 1e-40
"""What stands in for zero in a singular Q: relative to its diagonal, and on the diagonal."""
_LOG_2PI = math.log(2.0 * math.pi)


class Shocks(NamedTuple):
    """By version of Q, and last for the first date's P0."""

    precision: Array
    log_determinant: Array
    is_diagonal: Array
    walks: Array  # by version of T: whether it is diagonal


class Tape(NamedTuple):
    """Date t's matrices begin at row `plan.start[t]`. Its vectors are row t."""

    future: Array
    A: Array
    M: Array
    gain: Array
    covariance: Array  # of u, given all the data
    cross: Array  # of u with v
    gained: Array  # G times the covariance of v
    future_slope: Array
    shift: Array
    mean: Array
    pull: Array  # Q^-1 times the shock's mean
    terms: Array  # by date; they sum to the log-likelihood
    error: Array  # (date, series) means


class Sweep(NamedTuple):
    plan: Plan
    shocks: Shocks
    tape: Tape
    errors: Errors
    pool: pooling.Pool
    work: Array
    vectors: Array


@loop
def _is_diagonal(matrix: Array) -> bool:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            if i != j and matrix[i, j] != 0.0:
                return False
    return True


@loop
def _invert_shocks(p: Problem, shocks: Shocks, floors: Array) -> None:
    n = len(p.a0)
    for k in range(len(p.Q) + 1):
        Q, precision = p.Q[k] if k < len(p.Q) else p.P0, shocks.precision[k]
        for i in range(n):
            floors[i] = _LEAST_PIVOT * Q[i, i] + _NO_VARIANCE
            for j in range(n):
                precision[i, j] = Q[i, j]
        shocks.log_determinant[k] = blocks.invert(precision, n, floors)
        shocks.is_diagonal[k] = _is_diagonal(Q)
    for k in range(len(p.T)):
        shocks.walks[k] = _is_diagonal(p.T[k])


@kernel
def new_sweep(p: Problem, everywhere: bool) -> Sweep:
    innovations.check_shapes(p)
    plan, n, dates = innovations.new_plan(p, everywhere), len(p.a0), len(p.y)
    widest = n
    for t in range(dates):
        widest = max(widest, width_of(plan, t))
    width, versions = blocks.padded(widest), len(p.Q) + 1
    shocks = Shocks(
        np.zeros((versions, n, blocks.padded(n))),
        np.empty(versions),
        np.empty(versions, np.bool_),
        np.empty(len(p.T), np.bool_),
    )
    _invert_shocks(p, shocks, np.empty(n))
    m, v = np.empty((7, plan.start[-1], width)), np.zeros((4, dates, width))
    terms, error = np.empty(dates), np.empty(p.y.shape)
    tape = Tape(m[0], m[1], m[2], m[3], m[4], m[5], m[6], v[0], v[1], v[2], v[3], terms, error)
    work, vectors = np.zeros((6, width, width)), np.zeros((6, width))
    errors, pool = innovations.new_errors(p, width), pooling.new_pool(p, plan)
    return Sweep(plan, shocks, tape, errors, pool, work, vectors)


@inline
def shock_version(p: Problem, t: int) -> int:
    return version(p.Q, p.step[t]) if t else len(p.Q)


@inline
def shock_precision(p: Problem, s: Sweep, t: int, out: Array) -> float:
    """Write date t's Q^-1, scaled, and return Q's log determinant. Uses the last of `vectors`."""
    k, n, product = shock_version(p, t), len(p.a0), 1.0
    for i in range(n):
        s.vectors[5, i] = 1.0 / p.shock_scale[t, p.state_group[i]] if t else 1.0
        product *= s.vectors[5, i]
    for j in range(0, n, LANES):
        for i in range(n):
            put(
                out, i, j, s.vectors[5, i] * get(s.vectors, 5, j) * get(s.shocks.precision[k], i, j)
            )
    return s.shocks.log_determinant[k] - 2.0 * math.log(product)


@loop
def _collect(p: Problem, s: Sweep, t: int) -> float:
    """Add date t's innovations to A, B, C and the two slopes. Returns their log scales' sum."""
    plan, tape, e, now, before = s.plan, s.tape, s.errors, t % 3, (t + 2) % 3
    b, a, last = width_of(plan, t), width_of(plan, t - 1), max(t - 1, 0)
    A, B, C = tape.A[plan.start[t] :], s.work[0], tape.future[plan.start[last] :]
    blocks.assign(A, 1.0, tape.future[plan.start[t] :], b, b)
    blocks.assign(s.vectors, 1.0, tape.future_slope[t:], 1, b)
    if s.pool.run[t] != pooling.APART:
        return pooling.collect(
            p, plan, s.pool, e, t, (A, B, C, s.vectors, tape.future_slope[last:])
        )
    blocks.clear(B, b, a)
    blocks.clear(C, a, a)
    log_scale, product = 0.0, 1.0
    for i in range(p.y.shape[1]):
        if plan.place[t, i] == ABSENT:
            continue
        variance, phi = plan.variance[t, i], decay_of(p, plan, t, i)
        if not variance > 0.0:
            return math.nan
        weight, gap = 1.0 / variance, e.offset[now, i]
        product *= variance
        if not 1e-100 < product < 1e100:
            log_scale, product = log_scale + math.log(product), 1.0
        log_scale += _LOG_2PI if plan.place[t, i] == OBSERVED else 0.0
        innovations.add_outer(A, weight, e, now, now, i, b)
        if t > plan.first[i]:
            gap -= phi * e.offset[before, i]
            innovations.add_outer(B, phi * weight, e, now, before, i, a)
            innovations.add_outer(C, phi * phi * weight, e, before, before, i, a)
            for j in range(0, a, LANES):
                add(tape.future_slope, last, j, (-phi * weight * gap) * get(e.whole[before], i, j))
        for j in range(0, b, LANES):
            add(s.vectors, 0, j, (weight * gap) * get(e.whole[now], i, j))
    return log_scale + math.log(product)


@loop
def _eliminate(p: Problem, s: Sweep, t: int) -> float:
    """Integrate date t's shock out, after `_collect`. Returns log det(I + QA)."""
    plan, tape, n = s.plan, s.tape, len(p.a0)
    b, a, row = width_of(plan, t), width_of(plan, t - 1), plan.start[t]
    A, M, gain, slope = tape.A[row:], tape.M[row:], tape.gain[row:], s.vectors[0]
    c = p.c[version(p.c, p.step[t])] if t else p.a0
    B, E, flipped, precision = s.work[0], s.work[1], s.work[2], s.work[3]
    log_determinant = shock_precision(p, s, t, precision)
    blocks.assign(M, 1.0, A, b, b)
    for j in range(0, n, LANES):
        for i in range(n):
            add(M, i, j, get(precision, i, j))
    log_determinant += blocks.invert(M, b, s.vectors[4])  # that row stays zero
    blocks.add_combination(s.vectors, 0, -1.0, c, A, n, b)
    blocks.add_combination(tape.shift, t, 1.0, slope, M, b, b)
    if t == 0:
        return log_determinant

    k = version(p.T, p.step[t])
    T, walks, F = p.T[k], s.shocks.walks[k], tape.future[plan.start[t - 1] :]
    blocks.transpose(flipped, -1.0, B, a, b)
    blocks.add_transformed(flipped, 1.0, T.T, walks, A, n, b)
    blocks.transpose(E, 1.0, flipped, b, a)
    blocks.clear(gain, b, a)
    blocks.add_product(gain, 1.0, M, E, b, b, a)
    blocks.add_combination(tape.future_slope, t - 1, 1.0, c, B, n, a)
    blocks.add_combination(tape.future_slope, t - 1, -1.0, tape.shift[t], E, b, a)
    for i in range(n):
        for j in range(i if walks else 0, i + 1 if walks else n):
            tape.future_slope[t - 1, j] += slope[i] * T[i, j]
    # Only the symmetric part counts, so T'(E - B) stands for E'T - T'B.
    for j in range(0, a, LANES):
        for i in range(n):
            put(B, i, j, get(E, i, j) - get(B, i, j))
    blocks.add_transformed(F, 1.0, T.T, walks, B, n, a)
    blocks.add_product(F, -1.0, flipped, gain, a, b, a)
    blocks.symmetrise(F, a)
    return log_determinant


@loop
def backward(p: Problem, s: Sweep) -> bool:
    """Whether the system is possible. If so, date 0's errors are left written."""
    last = len(p.y) - 1
    width = width_of(s.plan, last)
    blocks.clear(s.tape.future[s.plan.start[last] :], width, width)
    innovations.write_errors(p, s.plan, last, s.errors)
    for t in range(last, -1, -1):
        if t:
            innovations.write_errors(p, s.plan, t - 1, s.errors)
        s.tape.terms[t] = -0.5 * _collect(p, s, t)
        s.tape.terms[t] -= 0.5 * _eliminate(p, s, t)
        if not math.isfinite(s.tape.terms[t]):
            return False
    return True


@loop
def advance(p: Problem, s: Sweep, t: int) -> None:
    """Date t's posterior moments and its term, from those of the date before.

    Leaves in `work` the transposes of the gain (0) and of `cross` (1), and Q^-1 (3).
    """
    plan, tape, e, n = s.plan, s.tape, s.errors, len(p.a0)
    b, a, row, last = width_of(plan, t), width_of(plan, t - 1), plan.start[t], max(t - 1, 0)
    V, X, gain, gained = tape.covariance[row:], tape.cross[row:], tape.gain[row:], tape.gained[row:]
    k, mean, shock = version(p.T, p.step[t]), tape.mean[t], s.vectors[0]
    T, walks, precision = p.T[k], s.shocks.walks[k], s.work[3]
    blocks.assign(s.vectors, 1.0, tape.shift[t:], 1, b)
    blocks.assign(V, 1.0, tape.M[row:], b, b)
    if t:
        innovations.write_errors(p, plan, t, e)
        earlier = tape.covariance[plan.start[last] :]
        blocks.transpose(s.work[0], 1.0, gain, a, b)
        blocks.add_combination(s.vectors, 0, -1.0, tape.mean[last], s.work[0], a, b)
        blocks.clear(gained, b, a)
        blocks.add_product(gained, 1.0, gain, earlier, b, a, a)
        blocks.assign(X, -1.0, gained, b, a)
        blocks.add_transformed(X, 1.0, T, walks, earlier, n, a)
        blocks.transpose(s.work[1], 1.0, X, a, b)
        blocks.add_transformed(V, 1.0, T, walks, s.work[1], n, b)
        blocks.add_product(V, -1.0, gain, s.work[1], b, a, b)
    blocks.assign(tape.mean[t:], 1.0, s.vectors, 1, b)
    for i in range(n):
        moved = p.c[version(p.c, p.step[t]), i] if t else p.a0[i]
        for j in range(i if walks else 0, (i + 1 if walks else n) if t else 0):
            moved += T[i, j] * tape.mean[last, j]
        mean[i] += moved

    shock_precision(p, s, t, precision)
    blocks.add_combination(tape.pull, t, 1.0, shock, precision, n, n)
    squares = blocks.dot(tape.pull, t, s.vectors, 0, n)
    for i in range(p.y.shape[1]):
        if plan.place[t, i] != ABSENT:
            error = e.offset[t % 3, i] - blocks.dot(e.whole[t % 3], i, tape.mean, t, b)
            tape.error[t, i] = error
            if t > plan.first[i]:
                error -= decay_of(p, plan, t, i) * tape.error[last, i]
            squares += error * error / plan.variance[t, i]
    tape.terms[t] -= 0.5 * squares
