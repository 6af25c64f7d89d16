"""Autoregressive errors in the extended filter, without a state for each of them.

Once a series is seen and linearised, its error is `level - loading . x` of that date's factors x.
So the state needs only a copy of the last date's factors, and at its next value a series' error is

    kept (level - loading . copy) + fresh noise, of some `variance`.

A series that is blank while others are seen outlasts that copy. Its `loading . copy` then moves to
a slot of its own. The state is the factors, their copy, and the slots.
"""

from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.extended.updating import Gradient, Problem
from zoo.statespace.kernels.rows import load, store, zeros
from zoo.statespace.kernels.sequential import Updates

_NOWHERE, _IN_FACTORS, _IN_COPY = -1, -2, -3
"""Where a series' last error is. Any other place is a slot's position in the state."""


class Errors(NamedTuple):
    decay: Array  # (date, series), like the next; zero on the first date
    renewal: Array  # the variance of an error's innovation
    persists: Array  # (series,)


class Memory(NamedTuple):
    """`place`, `kept` and `variance` are as a date's data find them, and `level` and `loading` as
    they leave them. `mean` and `covariance` are the moments that a date is predicted from."""

    factors: Size
    errors: Errors
    place: Array  # (date, series), like the next three
    kept: Array
    variance: Array
    level: Array
    loading: Array  # (date, series, factor)
    mean: Array
    covariance: Array
    # The derivatives, of which the last three are for the date at hand:
    decay_bar: Array
    renewal_bar: Array
    kept_bar: Array
    level_bar: Array
    loading_bar: Array


@kernel
def new_memory(size: Size, factors: Size, errors: Errors) -> Memory:
    (dates, series), n = errors.decay.shape, len(factors)
    cells, bars = np.zeros((5, dates, series)), np.zeros((2, series))
    return Memory(
        factors,
        errors,
        np.empty((dates, series), np.int64),
        cells[0],
        cells[1],
        cells[2],
        np.zeros((dates, series, n)),
        np.empty((dates, len(size))),
        np.empty((dates, len(size), len(size))),
        cells[3],
        cells[4],
        bars[0],
        bars[1],
        np.zeros((series, n)),
    )


@inline
def _place_after(p: Problem, m: Memory, t: int, i: int) -> int:
    if p.mask[t, i]:
        return _IN_FACTORS if m.errors.persists[i] else _NOWHERE
    return m.place[t, i]


@inline
def _is_copied(p: Problem, m: Memory, t: int) -> bool:
    """Whether date t's factors replace the copy. A blank date leaves it, and so needs no slots."""
    count = 0
    for i in range(len(p.H)):
        count += _place_after(p, m, t, i) == _IN_FACTORS
    return count > 0


@inline
def _enters_slot(m: Memory, t: int, i: int) -> bool:
    return m.place[t, i] >= 0 and m.place[t - 1, i] == _IN_COPY


@loop
def _free_slot(size: Size, p: Problem, m: Memory, t: int, i: int) -> int:
    """For series i from date t on, unless it is never seen again."""
    later = t
    while later < len(p.mask) and not p.mask[later, i]:
        later += 1
    if later == len(p.mask):
        return _NOWHERE
    for slot in range(2 * len(m.factors), len(size)):
        taken = 0
        for place in m.place[t]:
            taken += place == slot
        if not taken:
            return slot
    return len(size)


@loop
def carry(size: Size, p: Problem, m: Memory, t: int, mean: Array, P: Array) -> bool:
    """Bring the errors to date t, from the filtered moments of the date before. Returns whether
    the slots were enough."""
    n, series, e = len(m.factors), len(p.H), m.errors
    for i in range(series):
        kept, variance, m.place[t, i] = 0.0, 0.0, _NOWHERE
        if t:
            m.place[t, i] = _place_after(p, m, t - 1, i)
            kept = 1.0 if p.mask[t - 1, i] else m.kept[t - 1, i]
            variance = 0.0 if p.mask[t - 1, i] else m.variance[t - 1, i]
        m.kept[t, i] = e.decay[t, i] * kept
        m.variance[t, i] = e.decay[t, i] ** 2 * variance + e.renewal[t, i]
    if t == 0:
        return True
    x, V = m.mean[t], m.covariance[t]
    store(x, load(size, mean))
    la.assign(size, V, P)
    if not _is_copied(p, m, t - 1):
        return True
    for i in range(series):
        if m.place[t, i] == _IN_FACTORS:
            m.place[t, i] = _IN_COPY
        elif m.place[t, i] == _IN_COPY:
            k = m.place[t, i] = _free_slot(size, p, m, t, i)
            if k == len(size):
                return False
            if k != _NOWHERE:
                z, row = m.loading[t - 1, i], zeros(size)
                for j in range(n):
                    row = row + z[j] * load(size, V[n + j])
                store(V[k], row)
                for j in range(len(size)):
                    V[j, k] = la.dot(m.factors, z, load(m.factors, V[j, n:]))
                x[k] = la.dot(m.factors, z, load(m.factors, x[n:]))
    store(x[n:], load(m.factors, x))
    for j in range(n):
        store(V[n + j], load(size, V[j]))
    for j in range(len(size)):
        store(V[j, n:], load(m.factors, V[j]))
    return True


@loop
def _moments_bar(
    size: Size, p: Problem, m: Memory, t: int, mean: Array, P: Array, bar: Gradient
) -> None:
    """Through the copy and the slots: a linear map F, which gave F mean and F P F'."""
    factors, n = m.factors, len(m.factors)
    x_bar, V_bar = bar.updates.shift, bar.updates.covariance
    la.add_to(factors, x_bar, load(factors, x_bar[n:]))
    store(x_bar[n:], zeros(factors))
    for j in range(n):
        la.add_to(size, V_bar[j], load(size, V_bar[n + j]))
        store(V_bar[n + j], zeros(size))
    for j in range(len(size)):
        la.add_to(factors, V_bar[j], load(factors, V_bar[j, n:]))
        store(V_bar[j, n:], zeros(factors))
    for i in range(len(p.H)):
        if _enters_slot(m, t, i):
            k, z = m.place[t, i], load(factors, m.loading[t - 1, i])
            for j in range(len(size)):
                la.add_to(factors, V_bar[j, n:], V_bar[j, k] * z)
                V_bar[j, k] = 0.0
    for i in range(len(p.H)):
        if _enters_slot(m, t, i):
            k = m.place[t, i]
            for j in range(n):
                through_covariance = la.dot(size, P[n + j], load(size, V_bar[k]))
                m.loading_bar[i, j] += 2.0 * through_covariance + x_bar[k] * mean[n + j]
                x_bar[n + j] += m.loading[t - 1, i, j] * x_bar[k]
                la.add_to(size, V_bar[n + j], m.loading[t - 1, i, j] * load(size, V_bar[k]))
            x_bar[k] = 0.0
            store(V_bar[k], zeros(size))


@loop
def carry_bar(
    size: Size, p: Problem, m: Memory, t: int, mean: Array, P: Array, bar: Gradient
) -> None:
    """Through `carry`. `bar.H` holds the derivative in the date's `variance`."""
    if t and _is_copied(p, m, t - 1):
        _moments_bar(size, p, m, t, mean, P, bar)
    for i in range(len(p.H)):
        decay, m.renewal_bar[t, i] = m.errors.decay[t, i], bar.H[i]
        if t and not p.mask[t - 1, i]:
            through_variance = 2.0 * decay * m.variance[t - 1, i] * bar.H[i]
            m.decay_bar[t, i] = m.kept[t - 1, i] * m.kept_bar[i] + through_variance
            m.kept_bar[i], bar.H[i] = decay * m.kept_bar[i], decay * decay * bar.H[i]
        else:
            m.decay_bar[t, i] = m.kept_bar[i]
            m.kept_bar[i], bar.H[i] = 0.0, 0.0


@loop
def recall(size: Size, p: Problem, m: Memory, u: Updates, t: int) -> None:
    """Note each linearised series' own error, and add what is kept of its last one to it."""
    factors, n, last = m.factors, len(m.factors), max(t - 1, 0)
    centre = load(size, u.centre[t])
    for i in range(len(p.H)):
        level, loading = m.level[last, i], load(factors, m.loading[last, i])
        if not p.mask[t, i]:
            m.level[t, i] = level
            store(m.loading[t, i], loading)
            continue
        z, place, kept = u.Z[t, i], m.place[t, i], m.kept[t, i]
        own = la.dot(size, z, centre)
        m.level[t, i] = p.y[t, i] - u.signal[t, i] + own
        store(m.loading[t, i], load(factors, z))
        if place == _IN_COPY:
            store(z[n:], -kept * loading)
            u.signal[t, i] += kept * (level - la.dot(factors, u.centre[t, n:], loading))
        elif place != _NOWHERE:
            z[place] = -kept
            u.signal[t, i] += kept * (level - u.centre[t, place])


@loop
def recall_bar(p: Problem, m: Memory, u: Updates, t: int, bar: Gradient) -> None:
    factors, n, centre = m.factors, len(m.factors), u.centre[t]
    for i in range(len(p.H)):
        if not p.mask[t, i]:
            continue
        z_bar, signal_bar, level_bar = bar.updates.Z[i], bar.updates.signal[i], m.level_bar[i]
        bar.updates.signal[i] -= level_bar
        la.add_to(
            factors, z_bar, load(factors, m.loading_bar[i]) + level_bar * load(factors, centre)
        )
        la.add_to(factors, bar.centre, level_bar * load(factors, m.loading[t, i]))
        m.level_bar[i] = 0.0
        store(m.loading_bar[i], zeros(factors))
        place, kept = m.place[t, i], m.kept[t, i]
        if place == _NOWHERE:
            continue
        m.level_bar[i] = kept * signal_bar
        m.kept_bar[i] += m.level[t - 1, i] * signal_bar
        if place == _IN_COPY:
            whole_bar = load(factors, z_bar[n:]) + signal_bar * load(factors, centre[n:])
            m.kept_bar[i] -= la.dot(factors, m.loading[t - 1, i], whole_bar)
            store(m.loading_bar[i], -kept * whole_bar)
            la.add_to(factors, bar.centre[n:], signal_bar * load(factors, u.Z[t, i, n:]))
        else:
            m.kept_bar[i] -= z_bar[place] + signal_bar * centre[place]
            bar.centre[place] -= kept * signal_bar


@kernel
def copy_of(m: Memory) -> tuple[Array, ...]:
    """For `is_as` and `restore`."""
    return m.place.copy(), m.kept.copy(), m.variance.copy(), m.level.copy(), m.loading.copy()


@loop
def is_as(p: Problem, m: Memory, t: int, was: tuple[Array, ...]) -> bool:
    """Whether date t leaves each error where it was, so that the states mean what they meant."""
    for i in range(len(p.H)):
        if not p.mask[t, i] and (m.place[t, i] != was[0][t, i] or m.kept[t, i] != was[1][t, i]):
            return False
    return True


@loop
def restore(m: Memory, t: int, was: tuple[Array, ...]) -> None:
    for i in range(m.place.shape[1]):
        m.place[t, i], m.kept[t, i] = was[0][t, i], was[1][t, i]
        m.variance[t, i], m.level[t, i] = was[2][t, i], was[3][t, i]
        store(m.loading[t, i], load(m.factors, was[4][t, i]))
