"""Kalman steps whose matrices depend on the state, each with its reverse-mode derivative.

The non-linear filters are built from these. Their shock covariance is affine in the
predicted state a: Q + sum over k of a[k] R[k]. A name ending in `_bar` holds the derivative of the
log-likelihood in that quantity.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.rows import load, store, total, zeros

_FORGOTTEN = 1e-6
"""In standard deviations. Two passes whose moments agree this well have the same future."""


class Dynamics(NamedTuple):
    """x_t = c + T x_{t-1} + shock, with one version of c, T, Q and R per time step."""

    c: Array
    T: Array
    Q: Array
    R: Array
    a0: Array
    P0: Array


class Data(NamedTuple):
    step: Array  # each date's version of the dynamics
    y: Array
    mask: Array


class Tape(NamedTuple):
    """What the forward pass records for each date."""

    terms: Array
    predicted: Array
    precision: Array  # of the prediction
    update: Array  # filtered minus predicted mean
    covariance: Array  # filtered
    kept: Array  # the filtered mean, moved into the state's support


@kernel
def new_tape(size: Size, dates: int) -> Tape:
    vectors, matrices = (dates, len(size)), (dates, len(size), len(size))
    return Tape(
        np.zeros(dates),
        np.zeros(vectors),
        np.empty(matrices),
        np.zeros(vectors),
        np.empty(matrices),
        np.zeros(vectors),
    )


@kernel
def zeros_like(m: Dynamics) -> Dynamics:
    return Dynamics(
        np.zeros(m.c.shape),
        np.zeros(m.T.shape),
        np.zeros(m.Q.shape),
        np.zeros(m.R.shape),
        np.zeros(m.a0.shape),
        np.zeros(m.P0.shape),
    )


@kernel
def unpack(value: float, tape: Tape) -> tuple[Array, Array, Array, Array, Array, Array]:
    """A successful pass's tape as a plain tuple, to hand to Python."""
    if value == -math.inf:
        raise ValueError("the system is impossible: a variance is negative, singular or not finite")
    return tape.terms, tape.predicted, tape.precision, tape.update, tape.covariance, tape.kept


@kernel
def check_shapes(size: Size, m: Dynamics, data: Data, fits: bool) -> None:
    """The loops check no bounds, so shapes and indices are checked here. `fits` is the caller's."""
    n, versions = len(size), m.c.shape[0]
    for k in data.step:
        fits = fits and 0 <= k < versions
    if not (
        fits
        and data.mask.shape == data.y.shape
        and len(data.step) == len(data.y)
        and m.c.shape[1] == m.a0.shape[0] == n
        and m.T.shape == m.Q.shape == (versions, n, n)
        and m.R.shape == (versions, n, n, n)
        and m.P0.shape == (n, n)
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")


@loop
def predict(size: Size, m: Dynamics, k: int, tape: Tape, t: int, work: Array) -> float:
    """Predict date t under version k. Its covariance goes to `work[0]`; returns its log det."""
    P, transposed, a = work[0], work[1], tape.predicted[t]
    if t == 0:
        store(a, load(size, m.a0))
        la.assign(size, P, m.P0)
        return la.invert(size, P, tape.precision[0])
    la.transpose(size, m.T[k], transposed)
    store(a, load(size, m.c[k]) + la.combine(size, tape.kept[t - 1], transposed))
    la.multiply(size, m.T[k], tape.covariance[t - 1], P)
    la.multiply(size, P, transposed, P)
    la.accumulate(size, P, 1.0, m.Q[k])
    for j in range(len(size)):
        la.accumulate(size, P, a[j], m.R[k, j])
    return la.invert(size, P, tape.precision[t])


@loop
def update(
    size: Size, Z: Array, v: Array, H: Array, mask: Array, tape: Tape, t: int, work: Array
) -> float:
    """Take in the innovations v, which become the residuals at the filtered state.

    Returns minus twice their log density, without the part that `predict` returned.
    """
    information, pulled, shift = work[0], work[1, 0], tape.update[t]
    la.assign(size, information, tape.precision[t])
    gradient, product, result = zeros(size), 1.0, 0.0
    for i in range(len(v)):
        if mask[i]:
            if not H[i] > 0.0:
                return math.nan
            weighted = (1.0 / H[i]) * load(size, Z[i])
            gradient = gradient + v[i] * weighted
            la.add_outer(size, information, Z[i], weighted)
            product *= 2.0 * math.pi * H[i]
            if not 1e-100 < product < 1e100:
                result, product = result + math.log(product), 1.0
    result += math.log(product) + la.invert(size, information, tape.covariance[t])
    store(pulled, gradient)
    store(shift, la.combine(size, pulled, tape.covariance[t]))
    for i in range(len(v)):
        if mask[i]:
            v[i] -= la.dot(size, Z[i], load(size, shift))
            result += v[i] * v[i] / H[i]
    return result + la.dot(size, shift, la.combine(size, shift, tape.precision[t]))


@inline
def keep(size: Size, tape: Tape, t: int, deviance: float) -> float:
    """Record date t's filtered mean and its term, which is returned."""
    store(tape.kept[t], load(size, tape.predicted[t]) + load(size, tape.update[t]))
    tape.terms[t] = -0.5 * deviance
    return tape.terms[t]


@loop
def update_bar(
    size: Size,
    Z: Array,
    e: Array,
    H: Array,
    mask: Array,
    tape: Tape,
    t: int,
    bars: tuple[Array, ...],
    work: Array,
) -> None:
    """Through `update`, with e the residuals that it left.

    `mean_bar` and `covariance_bar` enter for the filtered moments and leave for the predicted
    ones. The last three are added to; `signal_bar` is for the data's expected value at the
    prediction, and Z is held fixed in `mean_bar`.
    """
    mean_bar, covariance_bar, signal_bar, Z_bar, H_bar = bars
    F, precision, shift = tape.covariance[t], tape.precision[t], tape.update[t]
    S, scratch, u = work[0], work[1], work[2, 0]
    store(u, la.combine(size, mean_bar, F))
    la.multiply(size, F, covariance_bar, scratch)
    for i in range(len(size)):
        store(S[i], load(size, F[i]) + 2.0 * la.combine(size, scratch[i], F))
    for i in range(len(e)):
        if mask[i]:
            weight, zS = 1.0 / H[i], la.combine(size, Z[i], S)
            zu = la.dot(size, Z[i], load(size, u))
            pulled = weight * (e[i] - zu)
            signal_bar[i] += pulled
            la.add_to(size, mean_bar, pulled * load(size, Z[i]))
            la.add_to(
                size, Z_bar[i], pulled * load(size, shift) + weight * (e[i] * load(size, u) - zS)
            )
            squares = e[i] * (e[i] - 2.0 * zu) + la.dot(size, Z[i], zS)
            H_bar[i] += 0.5 * weight * (weight * squares - 1.0)
    for i in range(len(size)):
        crossed = (shift[i] + u[i]) * load(size, shift) + shift[i] * load(size, u)
        la.add_to(size, S[i], crossed)
    la.multiply(size, precision, S, scratch)
    for i in range(len(size)):
        spread = la.combine(size, scratch[i], precision) - load(size, precision[i])
        store(covariance_bar[i], 0.5 * spread)


@loop
def predict_bar(
    size: Size,
    m: Dynamics,
    k: int,
    tape: Tape,
    t: int,
    mean_bar: Array,
    covariance_bar: Array,
    bar: Dynamics,
    work: Array,
) -> None:
    """Through `predict`: from date t's predicted moments to the kept ones of the date before."""
    if t == 0:
        store(bar.a0, load(size, mean_bar))
        la.assign(size, bar.P0, covariance_bar)
        return
    pushed, transposed = work[0], work[1]
    la.accumulate(size, bar.Q[k], 1.0, covariance_bar)
    for j in range(len(size)):
        la.accumulate(size, bar.R[k, j], tape.predicted[t, j], covariance_bar)
        products = zeros(size)
        for i in range(len(size)):
            products = products + load(size, covariance_bar[i]) * load(size, m.R[k, j, i])
        mean_bar[j] += total(products)
    la.add_to(size, bar.c[k], load(size, mean_bar))
    la.multiply(size, covariance_bar, m.T[k], pushed)
    for i in range(len(size)):
        through_covariance = 2.0 * la.combine(size, pushed[i], tape.covariance[t - 1])
        la.add_to(
            size, bar.T[k, i], through_covariance + mean_bar[i] * load(size, tape.kept[t - 1])
        )
    store(mean_bar, la.combine(size, mean_bar, m.T[k]))
    la.transpose(size, m.T[k], transposed)
    la.multiply(size, transposed, pushed, covariance_bar)


@loop
def count_below(tape: Tape, limits: Array, kept_bar: Array, limits_bar: Array) -> float:
    """A smooth count of filtered values below a limit, in the first `len(limits)` states.

    Each row of `limits` is a limit and a scale, and each value x counts logistic((limit - x) /
    scale). The derivatives are added to the last two arguments.
    """
    count = 0.0
    for t in range(len(tape.kept)):
        for i in range(len(limits)):
            z = (tape.kept[t, i] - limits[i, 0]) / limits[i, 1]
            share = 1.0 / (1.0 + math.exp(z))
            slope = share * (1.0 - share) / limits[i, 1]
            count += share
            kept_bar[t, i] -= slope
            limits_bar[i, 0] += slope
            limits_bar[i, 1] += slope * z
    return count


@inline
def _agree(size: Size, tape: Tape, kept: Array, covariance: Array, t: int) -> bool:
    for i in range(len(size)):
        variance = covariance[t, i, i]
        if (tape.kept[t, i] - kept[t, i]) ** 2 > _FORGOTTEN**2 * variance:
            return False
        if abs(tape.covariance[t, i, i] - variance) > _FORGOTTEN * variance:
            return False
    return True


def passes(advance: Any) -> tuple[Any, Any]:
    """Two kernels for a filter whose `advance` takes in one date and returns its term.

    The first runs it over all dates. The second then gives log p(all) - log p(all but a blank) for
    each row (date, series) of `blanks`, where series -1 is a whole date, and spoils the tape.
    """

    @loop
    def whole(size: Size, q: Any, m: Dynamics, data: Data, tape: Tape, at: Any, work: Array) -> Any:
        value = 0.0
        for t in range(len(data.y)):
            value += advance(size, q, m, data, tape, at, t, work)
            if not math.isfinite(value):
                return -math.inf
        return value

    @kernel
    def leave_out(
        size: Size, q: Any, m: Dynamics, data: Data, tape: Tape, at: Any, blanks: Array
    ) -> Array:
        terms, kept, covariance = tape.terms.copy(), tape.kept.copy(), tape.covariance.copy()
        found, work = np.zeros(len(blanks)), np.empty((3, len(size), len(size)))
        seen = data.mask.copy()
        for b in range(len(blanks)):
            date, series = blanks[b, 0], blanks[b, 1]
            for i in range(seen.shape[1]):
                data.mask[date, i] = 0.0 if series in (i, -1) else seen[date, i]
            if date:
                store(tape.kept[date - 1], load(size, kept[date - 1]))
                la.assign(size, tape.covariance[date - 1], covariance[date - 1])
            for t in range(date, len(terms)):
                found[b] += terms[t] - advance(size, q, m, data, tape, at, t, work)
                if not math.isfinite(found[b]) or _agree(size, tape, kept, covariance, t):
                    break
            for i in range(seen.shape[1]):
                data.mask[date, i] = seen[date, i]
        return found

    return whole, leave_out
