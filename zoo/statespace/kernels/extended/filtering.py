"""The extended Kalman filter for independent square-root factors, with its gradient.

Each factor moves as x' = c + T x + shock, of variance Q + R x. The mean follows that law exactly.
The variance is taken at the filtered mean, lifted above the factor's floor by a softplus. The
measurements of `sums.py` are linearised at the prediction. The first prediction is only a prior,
so the first data are taken in twice, and linearised where the trial ended.

With `resets` it is the papers' filter: all is Gaussian, nothing is tried first, and the mean itself
is lifted, which near a floor acts as an upward drift.

Where a function takes a `memory`, that is None for independent errors, and its branches are then
not compiled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels import sequential
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.extended import error_memory as errors
from zoo.statespace.kernels.extended import measurements, updating
from zoo.statespace.kernels.extended.error_memory import Memory
from zoo.statespace.kernels.extended.measurements import Coefficients, Known
from zoo.statespace.kernels.extended.updating import (
    Factors,
    Gradient,
    Intake,
    Problem,
    Sizes,
)
from zoo.statespace.kernels.rows import load, store, zeros
from zoo.statespace.sums import Layout

_NEGLIGIBLE = -36.0
"""Below this, a softplus is lost in rounding."""


class Record(NamedTuple):
    """The forward pass, by date."""

    terms: Array
    predicted: Array
    filtered: Array
    lifted: Array
    pressure: Array  # the derivative of `lifted` in the floor
    intake: Intake
    trial: Intake


@inline
def _predict(size: Size, p: Problem, r: Record, t: int, mean: Array, before: Array) -> None:
    """From this filtered mean and covariance."""
    m, k, P = p.m, p.step[t], r.intake.updates.covariance[t]
    if t == 0:
        store(r.predicted[0], load(size, m.a0))
        la.clear(size, P)
        for i in range(len(size)):
            P[i, i] = m.P0[i]
        return
    T, start = m.T[k], load(size, mean)
    if p.resets[0]:
        start = load(size, r.lifted[t - 1]) + (start - load(size, r.filtered[t - 1]))
    store(r.predicted[t], load(size, m.c[k]) + load(size, T) * start)
    for i in range(len(size)):
        store(P[i], T[i] * (load(size, T) * load(size, before[i])))
        P[i, i] += m.Q[k, i] + m.R[k, i] * r.lifted[t - 1, i]


@inline
def _predict_bar(size: Size, p: Problem, r: Record, t: int, before: Array, bar: Gradient) -> None:
    """From date t's prediction to the filtered moments before it. The mean's is the shift's."""
    m, k, mean_bar, P_bar = p.m, p.step[t], bar.updates.shift, bar.updates.covariance
    if t == 0:
        for i in range(len(size)):
            bar.m.a0[i] += mean_bar[i]
            bar.m.P0[i] += P_bar[i, i]
        return
    T, mean = m.T[k], r.lifted[t - 1] if p.resets[0] else r.filtered[t - 1]
    for i in range(len(size)):
        variance_bar, scaled = P_bar[i, i], load(size, P_bar[i]) * load(size, T)
        spread = la.dot(size, before[i], scaled)
        bar.m.c[k, i] += mean_bar[i]
        bar.m.Q[k, i] += variance_bar
        bar.m.R[k, i] += variance_bar * r.lifted[t - 1, i]
        bar.m.T[k, i] += mean_bar[i] * mean[i] + 2.0 * spread
        through_mean, through_variance = T[i] * mean_bar[i], m.R[k, i] * variance_bar
        pressed = r.pressure[t - 1, i] * (through_variance + p.resets[0] * through_mean)
        bar.m.floor[i] += pressed
        mean_bar[i] = through_mean + through_variance - pressed
        store(P_bar[i], T[i] * scaled)


@inline
def _lift(size: Size, p: Problem, r: Record, t: int) -> None:
    u = r.intake.updates
    for i in range(len(size)):
        mean = r.filtered[t, i] = u.centre[t, i] + u.shift[t, i]
        depth, r.pressure[t, i] = (p.m.floor[i] - mean) / p.softness[i], 0.0
        if depth > _NEGLIGIBLE:
            tail = math.exp(-abs(depth))
            mean += p.softness[i] * (max(depth, 0.0) + math.log1p(tail))
            r.pressure[t, i] = (1.0 if depth > 0.0 else tail) / (1.0 + tail)
        r.lifted[t, i] = mean


@loop
def tried_date(p: Problem) -> int:
    """The date whose data are taken in twice: the first that has any."""
    for t in range(0 if p.resets[0] else len(p.mask)):
        if updating.has_data(p, t):
            return t
    return -1


@inline
def _take_in(
    sizes: Sizes, p: Problem, intake: Intake, t: int, work: Array, memory: Memory | None
) -> float:
    updating.linearise(sizes, p, intake, t, work)
    if memory is None:
        return updating.update(sizes[0], p, intake, t, p.H)
    errors.recall(sizes[0], p, memory, intake.updates, t)
    return updating.update(sizes[0], p, intake, t, memory.variance[t])


@inline
def _take_in_bar(
    sizes: Sizes,
    p: Problem,
    intake: Intake,
    t: int,
    weight: float,
    bar: Gradient,
    work: Array,
    memory: Memory | None,
) -> None:
    if memory is None:
        updating.update_bar(sizes[0], p, intake, t, p.H, weight, bar, work)
    else:
        updating.update_bar(sizes[0], p, intake, t, memory.variance[t], weight, bar, work)
        errors.recall_bar(p, memory, intake.updates, t, bar)
    updating.linearise_bar(sizes, p, intake, t, bar, work)


@loop
def advance(
    sizes: Sizes, p: Problem, r: Record, t: int, is_tried: bool, work: Array, memory: Memory | None
) -> float:
    """Filter date t, given the record of the date before. Returns its term."""
    size, u, trial = sizes[0], r.intake.updates, r.trial.updates
    if memory is None:
        _predict(size, p, r, t, r.filtered[t - 1], u.covariance[t - 1])
    else:
        if not errors.carry(size, p, memory, t, r.filtered[t - 1], u.covariance[t - 1]):
            return math.nan
        _predict(size, p, r, t, memory.mean[t], memory.covariance[t])
    centre = predicted = load(size, r.predicted[t])
    if is_tried:
        store(trial.centre[t], predicted)
        store(trial.shift[t], zeros(size))
        la.assign(size, trial.covariance[t], u.covariance[t])
        _take_in(sizes, p, r.trial, t, work, memory)
        centre = predicted + load(size, trial.shift[t])
    store(u.centre[t], centre)
    store(u.shift[t], predicted - centre)
    r.terms[t] = _take_in(sizes, p, r.intake, t, work, memory)
    if not p.resets[0] and math.isfinite(r.terms[t]):
        r.terms[t] += updating.truncate(size, p, u, t)
    _lift(size, p, r, t)
    return r.terms[t]


@loop
def retreat(
    sizes: Sizes,
    p: Problem,
    r: Record,
    t: int,
    is_tried: bool,
    bar: Gradient,
    work: Array,
    memory: Memory | None,
) -> None:
    """Through `advance`. The shift and covariance of `bar.updates` are for the filtered moments:
    date t's on entry, and the date before's on leaving."""
    size, shift_bar, P_bar = sizes[0], bar.updates.shift, bar.updates.covariance
    store(bar.centre, load(size, shift_bar))
    if not p.resets[0]:
        updating.truncate_bar(size, p, r.intake.updates, t, bar, work[0])
    _take_in_bar(sizes, p, r.intake, t, 1.0, bar, work, memory)
    if is_tried:
        direct, direct_covariance = work[2], work[3:]
        store(direct, load(size, shift_bar))
        la.assign(size, direct_covariance, P_bar)
        store(shift_bar, load(size, bar.centre) - load(size, direct))
        store(bar.centre, load(size, shift_bar))
        la.clear(size, P_bar)
        _take_in_bar(sizes, p, r.trial, t, 0.0, bar, work, memory)
        la.add_to(size, bar.centre, load(size, direct))
        la.accumulate(size, P_bar, 1.0, direct_covariance)
    store(shift_bar, load(size, bar.centre))
    before = r.intake.updates.covariance[t - 1]
    if memory is None:
        _predict_bar(size, p, r, t, before, bar)
    else:
        _predict_bar(size, p, r, t, memory.covariance[t], bar)
        errors.carry_bar(size, p, memory, t, r.filtered[t - 1], before, bar)


@kernel
def new_work(size: Size) -> Array:
    return np.zeros((3 + len(size), len(size)))


@kernel
def moves_fit(p: Problem, n: int) -> bool:
    m = p.m
    return (
        m.c.shape == m.T.shape == m.Q.shape == m.R.shape
        and m.c.shape[1] == len(m.a0) == len(m.P0) == len(m.floor) == len(p.softness) == n
    )


@kernel
def forward(sizes: Sizes, p: Problem, memory: Memory | None) -> tuple[float, Record]:
    size, local = sizes
    n, (dates, series), m = len(size), p.y.shape, p.m
    if not (
        measurements.fits(local, p.layout, p.q, p.known, n, p.y)
        and len(local) <= n
        and p.mask.shape == p.y.shape
        and len(p.H) == len(p.alone) == series
        and len(p.step) == dates
        and 0 <= p.step.min() <= p.step.max() < len(m.c)
        and moves_fit(p, n)
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")
    means, intake = np.empty((4, dates, n)), updating.new_intake(sizes, p)
    trial = updating.new_intake(sizes, p)
    r = Record(np.empty(dates), means[0], means[1], means[2], means[3], intake, trial)
    value, tried, work = 0.0, tried_date(p), new_work(size)
    for t in range(dates):
        value += advance(sizes, p, r, t, t == tried, work, memory)
        if not math.isfinite(value):
            return -math.inf, r
    return value, r


@kernel
def problem(x: tuple[Array, ...]) -> Problem:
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
def new_gradient(sizes: Sizes, p: Problem) -> Gradient:
    q, n = p.q, len(sizes[0])
    moves = np.zeros((4, *p.m.c.shape))
    return Gradient(
        Coefficients(
            np.zeros(q.A.shape), np.zeros(q.B.shape), np.zeros(q.w.shape), np.zeros(q.h.shape)
        ),
        np.zeros(p.H.shape),
        Factors(moves[0], moves[1], moves[2], moves[3], np.zeros(n), np.zeros(n), np.zeros(n)),
        np.zeros(n),
        sequential.new_bar(sizes[0], len(p.H)),
        measurements.new_values(sizes[1], p.layout, 1),
    )


@kernel
def gradient(sizes: Sizes, p: Problem, memory: Memory | None) -> tuple[float, Gradient]:
    value, r = forward(sizes, p, memory)
    bar, tried, work = new_gradient(sizes, p), tried_date(p), new_work(sizes[0])
    if value > -math.inf:
        for t in range(len(p.y) - 1, -1, -1):
            retreat(sizes, p, r, t, t == tried, bar, work, memory)
    return value, bar


@kernel
def score(sizes: Sizes, wanted: Array, *arrays: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in the first 12 arrays; -inf and zeros if impossible."""
    value, bar = gradient(sizes, problem(arrays), None)
    g, f = bar.q, bar.m
    return value, g.A, g.B, g.w, g.h, bar.H, f.c, f.T, f.Q, f.R, f.a0, f.P0, f.floor
