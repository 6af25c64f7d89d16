"""One date's measurements of `sums.py` with their Jacobian, and the derivative of both.

`size` is that of a group's local state. A name ending in `_bar` holds the derivative of the
log-likelihood in that quantity.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.rows import FOUR, exp, gather, load, store, with_entry, zeros
from zoo.statespace.sums import NONE, Layout


class Coefficients(NamedTuple):
    A: Array  # exponent_constant, by term
    B: Array  # exponent_slope, by term
    w: Array  # weight, by entry
    h: Array  # weight_slope, by entry


class Known(NamedTuple):
    """Each with one row per date, or one for all."""

    intercept: Array
    multiplier: Array
    scale: Array


class Values(NamedTuple):
    """By date: the terms, the sums, and the sums' gradients in the local state."""

    terms: Array
    sums: Array
    gradients: Array


@kernel
def new_values(size: Size, layout: Layout, dates: int) -> Values:
    terms, sums = len(layout.terms) + len(FOUR), len(layout.sums)  # with room for a last row
    return Values(
        np.empty((dates, terms)), np.empty((dates, sums)), np.empty((dates, sums, len(size)))
    )


@loop
def _within(table: Array, column: int, count: int) -> bool:
    needed = 0
    for row in range(len(table)):
        needed = max(needed, table[row, column] + 1)
    return needed <= count


@loop
def fits(size: Size, layout: Layout, q: Coefficients, known: Known, n: int, y: Array) -> bool:
    """Whether the layout points only at numbers that exist. The builder keeps the rest right."""
    for by_date in (known.intercept, known.multiplier, known.scale):
        if len(by_date) != 1 and len(by_date) != len(y):
            return False
    if not layout.columns.shape[1] == q.B.shape[1] == len(size):
        return False
    for j in range(len(size)):
        if not _within(layout.columns, j, n):
            return False
    return (
        len(q.A) == len(q.B) == len(layout.terms)
        and _within(layout.terms, 1, known.multiplier.shape[1])
        and len(q.w) == len(q.h) == len(layout.entries)
        and _within(layout.parts, 2, y.shape[1])
        and known.intercept.shape[1] == y.shape[1]
        and known.scale.shape[1] == len(layout.parts)
    )


@inline
def _is_needed(layout: Layout, g: int, scale: Array, mask: Array) -> bool:
    for u in range(layout.groups[g, 2], layout.groups[g + 1, 2]):
        if scale[u] * mask[layout.parts[u, 2]] != 0.0:
            return True
    return False


@inline
def _scatter(size: Size, local: Array, columns: Array, vector: Array) -> None:
    for j in range(len(size)):
        vector[columns[j]] += local[j]


@inline
def _terms(
    size: Size, layout: Layout, q: Coefficients, multiplier: Array, state: Array, e: Array
) -> None:
    for g in range(len(layout.columns)):
        x = gather(size, state, layout.columns[g])
        for k in range(layout.groups[g, 0], layout.groups[g + 1, 0]):
            e[k] = q.A[k] + la.dot(size, q.B[k], x)
    store(e[len(q.A) :], zeros(FOUR))
    for k in range(0, len(q.A), len(FOUR)):
        store(e[k:], exp(load(FOUR, e[k:])))
    for k in range(len(q.A)):
        e[k] *= multiplier[layout.terms[k, 1]]


@loop
def _add_up(
    size: Size,
    sums: Array,
    entries: Array,
    q: Coefficients,
    x0: float,
    e: Array,
    S: Array,
    G: Array,
    first: int,
    end: int,
) -> None:
    """One group's sums S and their gradients G, from its terms e."""
    for m in range(first, end):
        earlier = sums[m, 1]
        value, gradient, own_slope = 0.0, zeros(size), 0.0
        if earlier != NONE:
            value, gradient = S[earlier], load(size, G[earlier])
        for j in range(sums[m, 0], sums[m + 1, 0]):
            k = entries[j, 0]
            weighted = (q.w[j] + q.h[j] * x0) * e[k]
            value += weighted
            gradient = gradient + weighted * load(size, q.B[k])
            own_slope += q.h[j] * e[k]
        S[m] = value
        store(G[m], with_entry(zeros(size), 0, own_slope) + gradient)


@loop
def evaluate(
    size: Size,
    layout: Layout,
    q: Coefficients,
    known: Known,
    t: int,
    mask: Array,
    state: Array,
    values: Values,
    signal: Array,
    Z: Array,
    work: Array,
) -> None:
    """Add the observed series' values at `state` to `signal`, and their Jacobian to Z."""
    e, S, G = values.terms[t], values.sums[t], values.gradients[t]
    multiplier = known.multiplier[version(known.multiplier, t)]
    scale = known.scale[version(known.scale, t)]
    slope = work[0]
    for i in range(len(signal)):
        signal[i] += known.intercept[version(known.intercept, t), i]
    _terms(size, layout, q, multiplier, state, e)
    for g in range(len(layout.columns)):
        if not _is_needed(layout, g, scale, mask):
            continue
        first, end, columns = layout.groups[g], layout.groups[g + 1], layout.columns[g]
        x0 = state[columns[0]]
        _add_up(size, layout.sums, layout.entries, q, x0, e, S, G, first[1], end[1])

        for u in range(first[2], end[2]):
            above, below, i = layout.parts[u, 0], layout.parts[u, 1], layout.parts[u, 2]
            if below == NONE:
                part = math.log(S[above])
                store(slope, (scale[u] / S[above]) * load(size, G[above]))
            else:
                part = S[above] / S[below]
                change = load(size, G[above]) - part * load(size, G[below])
                store(slope, (scale[u] / S[below]) * change)
            signal[i] += scale[u] * part
            _scatter(size, slope, columns, Z[i])


@loop
def _add_up_bar(
    size: Size,
    sums: Array,
    entries: Array,
    q: Coefficients,
    x0: float,
    e: Array,
    q_bar: Coefficients,
    values_bar: Values,
    first: int,
    end: int,
) -> float:
    """Through `_add_up`. Returns the derivative in x0."""
    e_bar, S_bar, G_bar = values_bar.terms[0], values_bar.sums[0], values_bar.gradients[0]
    x0_bar = 0.0
    for m in range(end - 1, first - 1, -1):
        earlier, gradient_bar = sums[m, 1], load(size, G_bar[m])
        value_bar, own_bar = S_bar[m], G_bar[m, 0]
        if earlier != NONE:
            S_bar[earlier] += value_bar
            la.add_to(size, G_bar[earlier], gradient_bar)
        for j in range(sums[m, 0], sums[m + 1, 0]):
            k, h = entries[j, 0], q.h[j]
            term, weight = e[k], q.w[j] + h * x0
            weighted_bar = value_bar + la.dot(size, q.B[k], gradient_bar)
            q_bar.w[j] += weighted_bar * term
            q_bar.h[j] += (weighted_bar * x0 + own_bar) * term
            x0_bar += weighted_bar * h * term
            e_bar[k] += weighted_bar * weight + h * own_bar
            la.add_to(size, q_bar.B[k], (weight * term) * gradient_bar)
    return x0_bar


@loop
def evaluate_bar(
    size: Size,
    layout: Layout,
    q: Coefficients,
    known: Known,
    t: int,
    mask: Array,
    state: Array,
    values: Values,
    signal_bar: Array,
    Z_bar: Array,
    state_bar: Array,
    q_bar: Coefficients,
    values_bar: Values,
    work: Array,
) -> None:
    """Through `evaluate`: adds to `state_bar` and `q_bar`. `values_bar` is scratch for one date."""
    e, S, G = values.terms[t], values.sums[t], values.gradients[t]
    e_bar, S_bar, G_bar = values_bar.terms[0], values_bar.sums[0], values_bar.gradients[0]
    scale = known.scale[version(known.scale, t)]
    gathered = work[0]
    for g in range(len(layout.columns)):
        if not _is_needed(layout, g, scale, mask):
            continue
        first, end, columns = layout.groups[g], layout.groups[g + 1], layout.columns[g]
        x, x0 = gather(size, state, columns), state[columns[0]]
        for k in range(first[0], end[0]):
            e_bar[k] = 0.0
        for m in range(first[1], end[1]):
            S_bar[m] = 0.0
            store(G_bar[m], zeros(size))

        for u in range(first[2], end[2]):
            above, below, i = layout.parts[u, 0], layout.parts[u, 1], layout.parts[u, 2]
            inverse = 1.0 / S[above if below == NONE else below]
            slope_bar = (scale[u] * inverse) * gather(size, Z_bar[i], columns)
            through_above = inverse * la.dot(size, G[above], slope_bar)
            part_bar = scale[u] * inverse * signal_bar[i]
            la.add_to(size, G_bar[above], slope_bar)
            if below == NONE:
                S_bar[above] += part_bar - through_above
                continue
            part, through_below = inverse * S[above], inverse * la.dot(size, G[below], slope_bar)
            la.add_to(size, G_bar[below], -part * slope_bar)
            S_bar[above] += part_bar - through_below
            S_bar[below] += part * (2.0 * through_below - part_bar) - through_above

        first_bar = _add_up_bar(
            size, layout.sums, layout.entries, q, x0, e, q_bar, values_bar, first[1], end[1]
        )
        x_bar = with_entry(zeros(size), 0, first_bar)
        for k in range(first[0], end[0]):
            exponent_bar = e_bar[k] * e[k]
            q_bar.A[k] += exponent_bar
            la.add_to(size, q_bar.B[k], exponent_bar * x)
            x_bar = x_bar + exponent_bar * load(size, q.B[k])
        store(gathered, x_bar)
        _scatter(size, gathered, columns, state_bar)
