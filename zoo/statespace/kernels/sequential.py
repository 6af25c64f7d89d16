"""The measurement update of every non-linear filter, and its reverse-mode derivative.

A filter first linearises a date's series at a centre. They then come one at a time, so nothing is
inverted, and a filter may treat some of them in its own way. A name ending in `_bar` holds the
derivative of the log-likelihood in that quantity.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel
from zoo.statespace.kernels.rows import load, store
from zoo.statespace.sums import NONE


class Updates(NamedTuple):
    """By date. The last five are by series too, and the last three then by a filter's own moves."""

    centre: Array  # where the measurements are linearised
    shift: Array  # the mean minus the centre
    covariance: Array
    signal: Array  # the data's expected value at the centre
    Z: Array
    crossed: Array  # the mean gains `pull` times this vector M
    pull: Array
    precision: Array  # the covariance loses this times MM'


class UpdatesBar(NamedTuple):
    """The derivatives in those fields of `Updates`, for the date at hand."""

    shift: Array
    covariance: Array
    signal: Array
    Z: Array


@kernel
def new_updates(size: Size, y: Array, own_moves: int) -> Updates:
    n, (dates, series) = len(size), y.shape
    return Updates(
        np.empty((dates, n)),
        np.empty((dates, n)),
        np.empty((dates, n, n)),
        np.empty((dates, series)),
        np.empty((dates, series, n)),
        np.empty((dates, series + own_moves, n)),
        np.empty((dates, series + own_moves)),
        np.empty((dates, series + own_moves)),
    )


@kernel
def new_bar(size: Size, series: int) -> UpdatesBar:
    n = len(size)
    return UpdatesBar(np.zeros(n), np.zeros((n, n)), np.zeros(series), np.zeros((series, n)))


@inline
def innovation(size: Size, u: Updates, t: int, i: int, y: float) -> float:
    return y - u.signal[t, i] - la.dot(size, u.Z[t, i], load(size, u.shift[t]))


@inline
def weigh(size: Size, u: Updates, t: int, i: int, alone: int, v: float, H: float) -> float:
    """Record the move that series i asks for, given its innovation v and noise variance H.

    `alone` is the one state that the series depends on, or NONE. Returns the variance of v, or NaN
    if the numbers are impossible.
    """
    z, P = u.Z[t, i], u.covariance[t]
    M = la.combine(size, z, P) if alone == NONE else z[alone] * load(size, P[alone])
    variance = la.dot(size, z, M) + H
    store(u.crossed[t, i], M)
    u.pull[t, i], u.precision[t, i] = v / variance, 1.0 / variance
    return variance if H > 0.0 and variance > 0.0 and math.isfinite(v + variance) else math.nan


@inline
def move(size: Size, u: Updates, t: int, i: int, sign: float, with_covariance: bool) -> None:
    """Make move i, or with a sign of -1 undo it."""
    M = load(size, u.crossed[t, i])
    la.add_to(size, u.shift[t], (sign * u.pull[t, i]) * M)
    if with_covariance:
        la.add_outer(size, u.covariance[t], u.crossed[t, i], (-sign * u.precision[t, i]) * M)


@inline
def weigh_bar(
    size: Size, u: Updates, t: int, i: int, alone: int, weight: float, bar: UpdatesBar, half: Array
) -> float:
    """Through `weigh`, its move, and `weight` times the normal log density of the innovation.

    The move must be undone first, though for a series of one state only in the mean. `half` is
    scratch. Returns the derivative in H.
    """
    Z, crossed, P_bar = u.Z[t], u.crossed[t, i], bar.covariance
    M, z, pull, precision = load(size, crossed), load(size, Z[i]), u.pull[t, i], u.precision[t, i]
    spread = precision * la.combine(size, crossed, P_bar)
    along = precision * la.dot(size, bar.shift, M)
    variance_bar = pull * (0.5 * weight * pull - along)
    variance_bar += precision * (la.dot(size, crossed, spread) - 0.5 * weight)
    M_bar = pull * load(size, bar.shift) - 2.0 * spread + variance_bar * z
    store(half, 0.5 * M_bar)
    bar.signal[i] = weight * pull - along
    store(bar.Z[i], variance_bar * M + bar.signal[i] * load(size, u.shift[t]))
    la.add_to(size, bar.shift, bar.signal[i] * z)
    if alone == NONE:
        la.add_to(size, bar.Z[i], 2.0 * la.combine(size, half, u.covariance[t]))
        for k in range(len(size)):
            la.add_to(size, P_bar[k], half[k] * z + (0.5 * Z[i, k]) * M_bar)
    else:
        slope = Z[i, alone]
        bar.Z[i, alone] += la.dot(size, crossed, M_bar) / slope  # M is that row of P, scaled
        la.add_to(size, P_bar[alone], (0.5 * slope) * M_bar)
        for k in range(len(size)):
            P_bar[k, alone] += half[k] * slope
    return variance_bar


@inline
def blank(mask: Array, seen: Array, series: int) -> None:
    """Make a date's `mask` what was `seen`, less one series. Series -1 is the whole date."""
    for i in range(len(mask)):
        mask[i] = 0.0 if series in (i, -1) else seen[i]


@inline
def restore(mask: Array, seen: Array) -> None:
    blank(mask, seen, len(mask))
