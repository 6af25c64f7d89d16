"""What the two quadratic filters share: all but how they linearise a date's series.

Their shock covariance is affine in the predicted state a: Q + sum over k of a[k] R[k]. A name
ending in `_bar` holds the derivative of the log-likelihood in that quantity.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels import sequential
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel
from zoo.statespace.kernels.rows import load, store, total, zeros
from zoo.statespace.kernels.sequential import Updates, UpdatesBar
from zoo.statespace.sums import NONE


class Dynamics(NamedTuple):
    """x_t = c + T x_{t-1} + shock, with one version of c, T, Q and R per time step.

    R may have no matrices, for a constant covariance.
    """

    c: Array
    T: Array
    Q: Array
    R: Array
    a0: Array
    P0: Array


class Problem(NamedTuple):
    q: Any  # the filter's own measurements
    m: Dynamics
    step: Array  # each date's version of the dynamics
    y: Array
    mask: Array


class Record(NamedTuple):
    """The forward pass, by date. The centre of `updates` is the prediction."""

    terms: Array
    kept: Array  # the filtered mean, moved into the state's support
    H: Array  # of the linearised series
    updates: Updates
    notes: Array  # whatever else the filter's derivative needs


class Gradient(NamedTuple):
    q: Any
    m: Dynamics
    # For the date at hand:
    H: Array
    updates: UpdatesBar


@kernel
def new_record(size: Size, y: Array, notes: Array) -> Record:
    updates = sequential.new_updates(size, y, 0)
    return Record(
        np.empty(len(y)), np.empty((len(y), len(size))), np.empty(y.shape), updates, notes
    )


@kernel
def new_gradient(size: Size, m: Dynamics, series: int, q_bar: Any) -> Gradient:
    m_bar = Dynamics(
        np.zeros(m.c.shape),
        np.zeros(m.T.shape),
        np.zeros(m.Q.shape),
        np.zeros(m.R.shape),
        np.zeros(m.a0.shape),
        np.zeros(m.P0.shape),
    )
    return Gradient(q_bar, m_bar, np.zeros(series), sequential.new_bar(size, series))


@kernel
def check_shapes(size: Size, p: Problem, fits: bool) -> None:
    """The loops check no bounds, so shapes and indices are checked here. `fits` is the caller's."""
    n, m, versions = len(size), p.m, len(p.m.c)
    for k in p.step:
        fits = fits and 0 <= k < versions
    if not (
        fits
        and p.mask.shape == p.y.shape
        and len(p.step) == len(p.y)
        and m.c.shape[1] == m.a0.shape[0] == n
        and m.T.shape == m.Q.shape == (versions, n, n)
        and (m.R.shape == (versions, n, n, n) or m.R.shape == (versions, 0, n, n))
        and m.P0.shape == (n, n)
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")


@inline
def predict(size: Size, m: Dynamics, k: int, u: Updates, kept: Array, t: int, work: Array) -> bool:
    """Start date t at its prediction under version k. Returns whether its covariance is valid."""
    a, P, transposed = u.centre[t], u.covariance[t], work[0]
    store(u.shift[t], zeros(size))
    if t == 0:
        store(a, load(size, m.a0))
        la.assign(size, P, m.P0)
    else:
        la.transpose(size, m.T[k], transposed)
        store(a, load(size, m.c[k]) + la.combine(size, kept[t - 1], transposed))
        la.multiply(size, m.T[k], u.covariance[t - 1], P)
        la.multiply(size, P, transposed, P)
        la.accumulate(size, P, 1.0, m.Q[k])
        for j in range(len(size) if m.R.shape[1] else 0):
            la.accumulate(size, P, a[j], m.R[k, j])
    return _is_definite(size, P, work[0])


@inline
def _is_definite(size: Size, P: Array, rest: Array) -> bool:
    """Whether `la.invert` would take P, as it must when states are drawn."""
    la.assign(size, rest, P)
    for k in range(len(size)):
        if not la.LOST_PIVOT * abs(P[k, k]) < rest[k, k] < math.inf:
            return False
        scaled = (-1.0 / rest[k, k]) * load(size, rest[k])
        for i in range(k + 1, len(size)):
            la.add_to(size, rest[i], rest[i, k] * scaled)
    return True


@inline
def update(size: Size, u: Updates, t: int, y: Array, H: Array, mask: Array, mean: Array) -> float:
    """Take in date t's linearised series. Writes the filtered `mean`, and returns the term."""
    term, product = 0.0, 1.0
    for i in range(len(y)):
        if mask[i]:
            v = sequential.innovation(size, u, t, i, y[i])
            product *= 2.0 * math.pi * sequential.weigh(size, u, t, i, NONE, v, H[i])
            term -= 0.5 * v * u.pull[t, i]
            sequential.move(size, u, t, i, 1.0, True)
            if not 1e-100 < product < 1e100:
                term, product = term - 0.5 * math.log(product), 1.0
    store(mean, load(size, u.centre[t]) + load(size, u.shift[t]))
    return term - 0.5 * math.log(product)


@inline
def update_bar(
    size: Size,
    u: Updates,
    t: int,
    mask: Array,
    weight: float,
    bar: UpdatesBar,
    H_bar: Array,
    work: Array,
) -> None:
    """Through `update`, whose term counts `weight` times. Undoes it in `u`.

    The shift and covariance of `bar` enter for the filtered moments and leave for the predicted
    ones, with Z held fixed. The derivatives of missing series are not set.
    """
    for i in range(len(mask) - 1, -1, -1):
        if mask[i]:
            sequential.move(size, u, t, i, -1.0, True)
            H_bar[i] = sequential.weigh_bar(size, u, t, i, NONE, weight, bar, work[0, 0])


@inline
def predict_bar(
    size: Size,
    m: Dynamics,
    k: int,
    u: Updates,
    kept: Array,
    t: int,
    u_bar: UpdatesBar,
    bar: Dynamics,
    work: Array,
) -> None:
    """Through `predict`: from date t's predicted moments to the kept ones of the date before."""
    mean_bar, covariance_bar = u_bar.shift, u_bar.covariance
    if t == 0:
        store(bar.a0, load(size, mean_bar))
        la.assign(size, bar.P0, covariance_bar)
        return
    pushed, transposed = work[0], work[1]
    la.accumulate(size, bar.Q[k], 1.0, covariance_bar)
    for j in range(len(size) if m.R.shape[1] else 0):
        la.accumulate(size, bar.R[k, j], u.centre[t, j], covariance_bar)
        products = zeros(size)
        for i in range(len(size)):
            products = products + load(size, covariance_bar[i]) * load(size, m.R[k, j, i])
        mean_bar[j] += total(products)
    la.add_to(size, bar.c[k], load(size, mean_bar))
    la.multiply(size, covariance_bar, m.T[k], pushed)
    for i in range(len(size)):
        through_covariance = 2.0 * la.combine(size, pushed[i], u.covariance[t - 1])
        la.add_to(size, bar.T[k, i], through_covariance + mean_bar[i] * load(size, kept[t - 1]))
    store(mean_bar, la.combine(size, mean_bar, m.T[k]))
    la.transpose(size, m.T[k], transposed)
    la.multiply(size, transposed, pushed, covariance_bar)
