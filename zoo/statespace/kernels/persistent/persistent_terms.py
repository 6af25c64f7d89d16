"""What the sweeps give after sampling: one-step and leave-one-out terms, and joint draws."""

import math
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.persistent import blocks, innovations, sweeps
from zoo.statespace.kernels.persistent.blocks import LANES, add, get
from zoo.statespace.kernels.persistent.innovations import OBSERVED, Problem, decay_of, width_of
from zoo.statespace.kernels.persistent.sweeps import Sweep

_LOG_ROOT_2PI = 0.5 * math.log(2.0 * math.pi)


class Results(NamedTuple):
    """A result that is not wanted has no dates."""

    one_step: Array
    by_date: Array
    pull: Array  # (date, series): minus the log-likelihood's slope in each cell
    precision: Array  # of each cell, given all the others
    states: Array
    errors: Array


@loop
def _hindsight(s: Sweep, t: int) -> float:
    """log p(u | dates up to t) - log p(u | all dates), at the mean of u given all dates."""
    b, row, precision = width_of(s.plan, t), s.plan.start[t], s.work[0]
    blocks.assign(precision, 1.0, s.tape.covariance[row:], b, b)
    log_determinant = blocks.invert(precision, b, s.vectors[4])
    for j in range(0, b, LANES):
        for i in range(b):
            add(precision, i, j, -1.0 * get(s.tape.future[row:], i, j))
    blocks.assign(s.vectors, 1.0, s.tape.future_slope[t:], 1, b)
    blocks.add_combination(s.vectors, 0, -1.0, s.tape.mean[t], s.tape.future[row:], b, b)
    return 0.5 * log_determinant + blocks.log_height(precision, s.vectors[0], b)


@inline
def _add_loading(out: Array, row: int, scale: float, s: Sweep, t: int, i: int) -> None:
    for j in range(0, width_of(s.plan, t), LANES):
        add(out, row, j, scale * get(s.errors.whole[t % 3], i, j))


@loop
def _leave_out(p: Problem, s: Sweep, t: int, r: Results, cells: tuple[Array, ...]) -> None:
    """A cell enters two innovations. Their weighted difference, w_t / V_t - phi w_t+1 / V_t+1, has
    the cell's pull as its posterior mean. The cells' precision, given the other dates, is what it
    would be for known unknowns, less the posterior covariance of those differences.
    """
    plan, tape, n, (dates, series) = s.plan, s.tape, len(p.a0), p.y.shape
    loadings, spread, flipped, precision, pull = cells
    for lag in range(3):
        blocks.clear(loadings[lag], series, loadings.shape[2])
    blocks.clear(precision, series, series)
    count = 0
    for i in range(series):
        if plan.place[t, i] != OBSERVED:
            continue
        pull[count], own = 0.0, 0.0
        for date in range(t, min(t + 2, dates)):
            if plan.place[date, i] == innovations.ABSENT:
                continue
            phi, innovation = decay_of(p, plan, date, i), tape.error[date, i]
            slope = 1.0 if date == t else -phi
            weight = slope / plan.variance[date, i]
            _add_loading(loadings[date - t + 1], count, weight, s, date, i)
            if date > plan.first[i]:
                _add_loading(loadings[date - t], count, -phi * weight, s, date - 1, i)
                innovation -= phi * tape.error[date - 1, i]
            pull[count], own = pull[count] + weight * innovation, own + weight * slope
        precision[count, count] = own
        count += 1

    # Each date's unknowns are (T - G) times the last's, plus something new of covariance M.
    for date in range(min(t + 1, dates - 1), max(t - 2, -1), -1):
        own_loadings, b, row = loadings[date - t + 1], width_of(plan, date), plan.start[date]
        new = tape.M[row:] if date >= t else tape.covariance[row:]
        blocks.clear(spread, count, b)
        blocks.add_product(spread, 1.0, own_loadings, new, count, b, b)
        blocks.transpose(flipped, 1.0, own_loadings, b, count)
        blocks.add_product(precision, -1.0, spread, flipped, count, b, count)
        if date >= max(t, 1):
            a, T, moved = width_of(plan, date - 1), p.T[version(p.T, p.step[date])], s.work[0]
            blocks.assign(moved, -1.0, tape.gain[row:], b, a)
            for i in range(n):
                for j in range(n):
                    moved[i, j] += T[i, j]
            blocks.add_product(loadings[date - t], 1.0, own_loadings, moved, count, b, a)

    if len(r.pull):
        k = 0
        for i in range(series):
            if plan.place[t, i] == OBSERVED:
                r.pull[t, i], r.precision[t, i], k = pull[k], precision[k, k], k + 1
    if len(r.by_date):
        r.by_date[t] = blocks.log_height(precision, pull, count) - count * _LOG_ROOT_2PI


@loop
def _draw(p: Problem, s: Sweep, t: int, normal: Array, r: Results) -> None:
    """`vectors` 1 and 2 hold the draw's distances from the mean, on the last date and this."""
    plan, tape, n = s.plan, s.tape, len(p.a0)
    b, a, row, root = width_of(plan, t), width_of(plan, t - 1), plan.start[t], s.work[0]
    last, gap, T = s.vectors[1], s.vectors[2], p.T[version(p.T, p.step[t])]
    blocks.assign(root, 1.0, tape.M[row:], b, b)
    blocks.factor(root, b)
    for i in range(b):
        gap[i] = 0.0
        for k in range(i + 1):
            gap[i] += root[k, i] * normal[t, k]
        for k in range(a):
            gap[i] += ((T[i, k] if max(i, k) < n else 0.0) - tape.gain[row + i, k]) * last[k]
    for i in range(b):
        last[i] = gap[i]
    for i in range(n):
        r.states[t, i] = tape.mean[t, i] + gap[i]
    for i in range(len(r.errors[t])):
        if plan.place[t, i] >= 0:
            r.errors[t, i] = tape.error[t, i] + gap[plan.place[t, i]]


@loop
def _forward(p: Problem, s: Sweep, normal: Array, r: Results, cells: tuple[Array, ...]) -> None:
    dates, known = len(p.y), 0.0
    sweeps.advance(p, s, 0)
    for t in range(dates):
        if t + 1 < dates:
            sweeps.advance(p, s, t + 1)
        if len(r.one_step):
            later = _hindsight(s, t) if t + 1 < dates else 0.0
            r.one_step[t], known = s.tape.terms[t] + known - later, later
        if len(r.by_date) or len(r.pull):
            _leave_out(p, s, t, r, cells)
        if len(normal):
            _draw(p, s, t, normal, r)


@kernel
def results(_size: Size, wanted: Array, normal: Array, *arrays: Array) -> tuple[Array, ...]:
    """The fields of `Results`. `arrays` are those of `Problem`.

    `wanted` flags one-step terms, terms by date, those by cell, and the errors of all blank cells.
    States are drawn if `normal` has rows: standard normals (date, states + series).
    """
    p = Problem(*arrays)
    s, n, (dates, series) = sweeps.new_sweep(p, wanted[3]), len(p.a0), p.y.shape
    if not (len(normal) == 0 or normal.shape == (dates, n + series)):
        raise ValueError("a draw needs a standard normal for every state and series on every date")
    if not sweeps.backward(p, s):
        raise ValueError("the system is impossible: a variance is negative, singular or not finite")
    r = Results(
        np.empty(dates * wanted[0]),
        np.empty(dates * wanted[1]),
        np.full((dates * wanted[2], series), math.nan),
        np.full((dates * wanted[2], series), math.nan),
        np.empty((len(normal), n)),
        np.full((len(normal), series * wanted[3]), math.nan),
    )
    width, lanes = s.vectors.shape[1], blocks.padded(series)
    cells = (
        np.empty((3, series, width)),
        np.empty((series, width)),
        np.empty((width, lanes)),
        np.empty((series, lanes)),
        np.empty(series),
    )
    _forward(p, s, normal, r, cells)
    return r.one_step, r.by_date, r.pull, r.precision, r.states, r.errors
