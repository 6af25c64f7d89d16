"""A quadratic filter's passes over all dates: for its gradient, and for leaving data out."""

import math
from typing import Any, NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels import sequential
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.quadratic.steps import Gradient, Problem, Record
from zoo.statespace.kernels.rows import load, store

_FORGOTTEN = 1e-8
"""In standard deviations. Two passes whose moments agree this well have the same future."""


class Tape(NamedTuple):
    """The forward pass as Python gets it, by date."""

    terms: Array
    predicted: Array
    update: Array  # filtered minus predicted mean
    covariance: Array  # filtered
    kept: Array  # the filtered mean, moved into the state's support
    # The linearised series:
    signal: Array  # at the prediction
    Z: Array
    H: Array


@loop
def _count_below(kept: Array, limits: Array, kept_bar: Array, limits_bar: Array) -> float:
    """A smooth count of filtered values below a limit, in the first `len(limits)` states.

    Each row of `limits` is a limit and a scale, and each value x counts logistic((limit - x) /
    scale). The derivatives are added to the last two arguments.
    """
    count = 0.0
    for t in range(len(kept)):
        for i in range(len(limits)):
            z = (kept[t, i] - limits[i, 0]) / limits[i, 1]
            share = 1.0 / (1.0 + math.exp(z))
            slope = share * (1.0 - share) / limits[i, 1]
            count += share
            kept_bar[t, i] -= slope
            limits_bar[i, 0] += slope
            limits_bar[i, 1] += slope * z
    return count


@inline
def _agree(size: Size, r: Record, kept: Array, covariance: Array, t: int) -> bool:
    for i in range(len(size)):
        variance = covariance[t, i, i]
        if (r.kept[t, i] - kept[t, i]) ** 2 > _FORGOTTEN**2 * variance:
            return False
        if abs(r.updates.covariance[t, i, i] - variance) > _FORGOTTEN * variance:
            return False
    return True


def passes(advance: Any, retreat: Any) -> tuple[Any, Any]:
    """The kernels `score` and `record` of a filter, each of which fills in a new `Record`.

    `advance` takes in one date and returns its term, and `retreat` is the derivative of that.
    """

    @loop
    def forward(size: Size, p: Problem, r: Record, work: Array) -> float:
        value = 0.0
        for t in range(len(p.y)):
            value += advance(size, p, r, t, work)
            if not math.isfinite(value):
                return -math.inf
        return value

    @loop
    def backward(
        size: Size, p: Problem, r: Record, weight: float, kept_bar: Array, g: Gradient, work: Array
    ) -> None:
        for t in range(len(p.y) - 1, -1, -1):
            la.add_to(size, g.updates.shift, load(size, kept_bar[t]))
            retreat(size, p, r, t, weight, g, work)

    @kernel
    def score(size: Size, p: Problem, r: Record, limits: Array, g: Gradient) -> tuple[float, Array]:
        """The log-likelihood, or given any limits the count below them; -inf if impossible.

        Adds that value's gradient to `g`, and returns the one in the limits.
        """
        work = np.empty((2, len(size), len(size)))
        kept_bar, limits_bar = np.zeros(r.kept.shape), np.zeros(limits.shape)
        value = forward(size, p, r, work)
        if value > -math.inf:
            if len(limits):
                value = _count_below(r.kept, limits[: len(size)], kept_bar, limits_bar)
            backward(size, p, r, 0.0 if len(limits) else 1.0, kept_bar, g, work)
        return value, limits_bar

    @kernel
    def record(size: Size, p: Problem, r: Record, blanks: Array) -> tuple[Any, Array]:
        """The fields of a `Tape`, and log p(all) - log p(all but a blank) for each row (date,
        series) of `blanks`, where series -1 is a whole date. Blanks spoil all fields but the terms.
        """
        u, work = r.updates, np.empty((2, len(size), len(size)))
        if forward(size, p, r, work) == -math.inf:
            raise ValueError(
                "the system is impossible: a variance is negative, singular or not finite"
            )
        terms, kept, covariance = r.terms.copy(), r.kept.copy(), u.covariance.copy()
        found, seen = np.zeros(len(blanks)), p.mask.copy()
        for b in range(len(blanks)):
            date = blanks[b, 0]
            sequential.blank(p.mask[date], seen[date], blanks[b, 1])
            if date:
                store(r.kept[date - 1], load(size, kept[date - 1]))
                la.assign(size, u.covariance[date - 1], covariance[date - 1])
            for t in range(date, len(terms)):
                found[b] += terms[t] - advance(size, p, r, t, work)
                if not math.isfinite(found[b]) or _agree(size, r, kept, covariance, t):
                    break
            sequential.restore(p.mask[date], seen[date])
        return (terms, u.centre, u.shift, covariance, kept, u.signal, u.Z, r.H), found

    return score, record
