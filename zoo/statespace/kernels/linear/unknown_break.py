"""The likelihood of a linear system with one break at an unknown date, and its gradient.

A break at date b means that `new` governs the move into b and everything after. Then

    p(y | b) = p_old(y before b) * integral of N(x; filtered at b - 1) * beta_b(x) dx,

where beta_b(x) = p_new(y from b on | x_{b-1} = x) comes from one backward information filter.

The gradient is the posterior mean of the complete-data score (Fisher's identity), which needs only
the states' first two moments within each regime. Given a later break, the step back from x_{t+1}
to x_t is the same whatever its date; given an earlier one, so is the step forward. So moments
mixed over break dates can be carried along exactly, and the cost is linear in the sample.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.linear import loadings
from zoo.statespace.kernels.linear.kalman import (
    Filtered,
    Matrices,
    Smoothed,
    add_transition_score,
    blank_smoothed,
    check_shapes,
    collapse,
    forward,
    pull,
    set_initial_score,
    smooth_covariance,
    starts_run,
    update_n,
)
from zoo.statespace.kernels.linear.kalman_score import blank_gradients, measurement_score
from zoo.statespace.kernels.rows import load, store


class Future(NamedTuple):
    """What dates t onward say under the new regime, as functions of m = c + T x_{t-1}."""

    vector: Array  # their log density is constant + vector . m - m' matrix m / 2
    matrix: Array
    constant: Array
    covariance: Array  # of x_t given x_{t-1} and those dates
    starts_run: Array


class Junction(NamedTuple):
    """For each break date b: log p(y | b), and the moments of x_{b-1} given y and b."""

    log_density: Array
    mean: Array
    covariance: Array


@loop
def _pull_back(
    size: Size, m: Matrices, t: int, future: Future, vector: Array, matrix: Array, work: Array
) -> float:
    """Rewrite date t's `Future` in x_{t-1}: fill in `vector` and `matrix`, return the constant."""
    c, T = m.c[version(m.c, m.step[t])], m.T[version(m.T, m.step[t])]
    pushed = la.combine(size, c, future.matrix[t])
    store(work[0], load(size, future.vector[t]) - pushed)
    store(vector, la.combine(size, work[0], T))
    la.transpose(size, T, work)
    la.multiply(size, work, future.matrix[t], matrix)
    la.multiply(size, matrix, T, matrix)
    return future.constant[t] + la.dot(size, c, load(size, future.vector[t]) - 0.5 * pushed)


@loop
def _look_back(
    size: Size, m: Matrices, f: Filtered, future: Future, at: Junction, cells: Array, work: Array
) -> None:
    """The backward information filter, joined at each date with the old regime's filter `f`."""
    matrix, G, shock_precision, scratch = work[0], work[1], work[2], work[3]
    vector, origin, pulled = work[4, 0], work[5, 0], work[6, 0]
    last = m.y.shape[0] - 1
    constant = log_scale = shock_log_determinant = 0.0
    log_past = 0.0
    for t in range(last + 1):
        log_past += f.terms[t]
    for t in range(last, 0, -1):
        future.starts_run[t] = starts_run(m, t)
        if t == last or future.starts_run[t + 1]:
            log_scale = collapse(size, m, t, cells, G)
        if t == last or m.step[t] != m.step[t + 1]:
            shock_log_determinant = la.invert(size, m.Q[version(m.Q, m.step[t])], shock_precision)

        # Take in date t, then integrate its shock out.
        constant -= 0.5 * (log_scale + pull(size, m, t, cells, origin, pulled))
        la.add_to(size, vector, load(size, pulled))
        la.accumulate(size, matrix, 1.0, G)
        la.assign(size, scratch, matrix)
        la.accumulate(size, scratch, 1.0, shock_precision)
        S = future.covariance[t]
        log_determinant = shock_log_determinant + la.invert(size, scratch, S)
        store(pulled, la.combine(size, vector, S))
        future.constant[t] = constant + 0.5 * (
            la.dot(size, vector, load(size, pulled)) - log_determinant
        )
        store(future.vector[t], la.combine(size, pulled, shock_precision))
        la.multiply(size, shock_precision, S, scratch)
        for i in range(len(size)):
            gained = la.combine(size, scratch[i], shock_precision)
            store(future.matrix[t, i], load(size, shock_precision[i]) - gained)
        constant = _pull_back(size, m, t, future, vector, matrix, scratch)

        log_past -= f.terms[t]
        mean, V = f.mean[t - 1], at.covariance[t]
        log_determinant = la.invert(size, f.covariance[f.slot[t - 1]], V)
        la.assign(size, scratch, V)
        la.accumulate(size, scratch, 1.0, matrix)
        log_determinant += la.invert(size, scratch, V)
        pushed = la.combine(size, mean, matrix)
        store(pulled, load(size, vector) - pushed)
        shift = la.combine(size, pulled, V)
        store(at.mean[t], load(size, mean) + shift)
        at_mean = constant + la.dot(size, mean, load(size, vector) - 0.5 * pushed)
        at.log_density[t] = (
            log_past + at_mean + 0.5 * (la.dot(size, pulled, shift) - log_determinant)
        )


@inline
def _mix(size: Size, mean: Array, V: Array, share: float, at: Junction, b: int, gap: Array) -> None:
    """Give the junction of break date b this share of a mixture with these moments."""
    if share > 0.0:
        store(gap, load(size, at.mean[b]) - load(size, mean))
        la.add_to(size, mean, share * load(size, gap))
        for i in range(len(size)):
            own = load(size, V[i]) + (share * gap[i]) * load(size, gap)
            store(V[i], (1.0 - share) * own + share * load(size, at.covariance[b, i]))


@loop
def _old_moments(
    size: Size,
    m: Matrices,
    f: Filtered,
    at: Junction,
    chance: Array,
    s: Smoothed,
    mass: Array,
    work: Array,
) -> None:
    """Backwards: the moments of x_t given a break after t, which has probability `mass[t]`."""
    N, B, NB, scratch, r, vector = work[0], work[1], work[2], work[3], work[4, 0], work[5, 0]
    later = 0.0
    for t in range(m.y.shape[0] - 2, -1, -1):
        mass[t] = later + chance[t + 1]
        if mass[t] == 0.0:
            continue
        mean, V = s.mean[t], s.covariance[t]
        covariance, precision = f.covariance[f.slot[t]], f.precision[f.slot[t]]
        smooth_covariance(size, m.T[version(m.T, m.step[t + 1])], False, covariance, V, work)
        store(mean, load(size, f.mean[t]) + la.combine(size, r, B))
        add_transition_score(size, m, t + 1, s, later, r, N, mean, NB)
        _mix(size, mean, V, chance[t + 1] / mass[t], at, t + 1, vector)
        later = mass[t]

        store(vector, load(size, mean) - load(size, f.predicted[t]))
        store(r, la.combine(size, vector, precision))
        update_n(size, precision, V, N, scratch)
    set_initial_score(size, s, r, N)


@loop
def _new_moments(
    size: Size,
    m: Matrices,
    future: Future,
    at: Junction,
    chance: Array,
    s: Smoothed,
    mass: Array,
    work: Array,
) -> None:
    """Forwards: the moments of x_t given a break by t, which has probability `mass[t]`."""
    V, A, AV, N, scratch = work[0], work[1], work[2], work[3], work[4]
    x, r, vector = work[5, 0], work[6, 0], work[7, 0]
    for t in range(1, m.y.shape[0]):
        mass[t] = mass[t - 1] + chance[t]
        if mass[t] == 0.0:
            continue
        _mix(size, x, V, chance[t] / mass[t], at, t, vector)
        k = m.step[t]
        c, T, Q = m.c[version(m.c, k)], m.T[version(m.T, k)], m.Q[version(m.Q, k)]
        la.transpose(size, T, scratch)
        expected = load(size, c) + la.combine(size, x, scratch)
        store(vector, expected)
        # Given x_{t-1}, the shock has mean Q r, and r falls by A for each unit of x_{t-1}.
        store(r, load(size, future.vector[t]) - la.combine(size, vector, future.matrix[t]))
        la.multiply(size, future.matrix[t], T, A)
        la.multiply(size, A, V, AV)
        la.transpose(size, A, scratch)
        for i in range(len(size)):
            store(N[i], load(size, future.matrix[t, i]) - la.combine(size, AV[i], scratch))
        add_transition_score(size, m, t, s, mass[t], r, N, x, AV)

        store(x, expected + la.combine(size, r, Q))
        for i in range(len(size)):
            store(N[i], load(size, T[i]) - la.combine(size, Q[i], A))
        la.transpose(size, N, scratch)
        la.multiply(size, N, V, N)
        la.multiply(size, N, scratch, V)
        la.accumulate(size, V, 1.0, future.covariance[t])
        store(s.mean[t], load(size, x))
        la.assign(size, s.covariance[t], V)


@kernel
def score(size: Size, wanted: Array, *arrays: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in d to `log_prior`; -inf and zeros if impossible.

    `measurement` and `step` are (2, date), for the old and the new regime. The gradient in
    `log_prior` (date,) is the posterior of the break date. The first date cannot be the break.
    """
    d, Z, H, c, T, Q, a0, P0, log_prior, measurement, step, columns, y, mask = arrays
    n, (dates, series) = len(size), y.shape
    if measurement.shape[0] != 2 or step.shape[0] != 2 or log_prior.shape[0] != dates:
        raise ValueError("a break needs indices for two regimes, and a prior for every date")
    old = Matrices(d, Z, H, c, T, Q, a0, P0, measurement[0], step[0], columns, y, mask)
    new = Matrices(d, Z, H, c, T, Q, a0, P0, measurement[1], step[1], columns, y, mask)
    check_shapes(size, new)
    possible, f = forward(size, old)
    s = blank_smoothed(size, old)
    (dd, dZ, dH), chance = blank_gradients(old, wanted), np.zeros(dates)
    future = Future(
        np.empty((dates, n)),
        np.empty((dates, n, n)),
        np.empty(dates),
        np.empty((dates, n, n)),
        np.ones(dates, np.bool_),
    )
    at = Junction(np.empty(dates), np.empty((dates, n)), np.empty((dates, n, n)))
    value = -math.inf
    if possible:
        _look_back(size, new, f, future, at, loadings.new_cells(size, series), np.zeros((7, n, n)))
        value = _normalise(log_prior, at.log_density, chance)
    if value > -math.inf:
        for t in range(dates):
            s.slot[t] = t
        mass = np.zeros((2, dates))
        _old_moments(size, old, f, at, chance, s, mass[0], np.zeros((6, n, n)))
        measurement_score(size, old, f.starts_run, mass[0], s, dd, dZ, dH)
        _new_moments(size, new, future, at, chance, s, mass[1], np.zeros((8, n, n)))
        measurement_score(size, new, future.starts_run, mass[1], s, dd, dZ, dH)
    return value, dd, dZ, dH, s.dc, s.dT, s.dQ, s.da0, s.dP0, chance


@loop
def _normalise(log_prior: Array, log_density: Array, chance: Array) -> float:
    """Fill in the posterior of the break date, and return the log of the likelihood's sum."""
    peak, total = -math.inf, 0.0
    for b in range(1, len(chance)):
        if not (math.isfinite(log_density[b]) and log_prior[b] < math.inf):
            return -math.inf
        peak = max(peak, log_prior[b] + log_density[b])
    for b in range(1, len(chance)):
        # Dates that cannot matter in double precision get exactly zero, which skips their work.
        if log_prior[b] + log_density[b] > peak - 50.0:
            chance[b] = math.exp(log_prior[b] + log_density[b] - peak)
            total += chance[b]
    for b in range(len(chance)):
        chance[b] = chance[b] / total if total else 0.0
    return peak + math.log(total)
