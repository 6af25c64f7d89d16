"""The extended filter with the errors of `error_memory.py`: its gradient, and its leave-out terms.

The sizes are those of the whole state, of a group's local state, and of the factors. The arrays
are the decay and renewal of `Errors`, then those of `filtering.score`, and last `persists`.
"""

import math
from typing import Any

import numpy as np

from zoo.statespace.kernels.compiled import Array, Size, kernel
from zoo.statespace.kernels.extended import after_sampling, filtering
from zoo.statespace.kernels.extended.error_memory import Errors, Memory, new_memory
from zoo.statespace.kernels.extended.updating import Factors, Problem

type Sizes = tuple[Size, Size, Size]


@kernel
def _widened(size: Size, factors: Size, m: Factors) -> Factors:
    """With the states that `error_memory.carry` writes, which then stay as they are."""
    n, steps = len(factors), len(m.c)
    moves, first = np.zeros((4, steps, len(size))), np.zeros((3, len(size)))
    for j in range(len(size)):
        first[2, j] = -math.inf
        for t in range(steps):
            moves[1, t, j] = 1.0
    for j in range(n):
        first[0, j], first[1, j], first[2, j] = m.a0[j], m.P0[j], m.floor[j]
        for t in range(steps):
            moves[0, t, j], moves[1, t, j] = m.c[t, j], m.T[t, j]
            moves[2, t, j], moves[3, t, j] = m.Q[t, j], m.R[t, j]
    return Factors(moves[0], moves[1], moves[2], moves[3], first[0], first[1], first[2])


@kernel
def _prepared(sizes: Sizes, x: tuple[Array, ...]) -> tuple[Problem, Memory]:
    size, factors, p = sizes[0], sizes[2], filtering.problem(x[2:-1])
    errors, softness = Errors(x[0], x[1], x[-1]), np.ones(len(size))
    if not (
        filtering.moves_fit(p, len(factors))
        and errors.decay.shape == errors.renewal.shape == p.y.shape
        and len(errors.persists) == p.y.shape[1]
        and 2 * len(factors) <= len(size)
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")
    for j in range(len(factors)):
        softness[j] = p.softness[j]
    moves = _widened(size, factors, p.m)
    wide = Problem(p.q, p.H, moves, p.layout, p.known, softness, *p[6:])
    return wide, new_memory(size, factors, errors)


@kernel
def _narrowed(factors: Size, by_step: Array) -> Array:
    found = np.empty((len(by_step), len(factors)))
    for t, j in np.ndindex(found.shape):
        found[t, j] = by_step[t, j]
    return found


@kernel
def score(sizes: Sizes, wanted: Array, *arrays: Array) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in the first 14 arrays; -inf and zeros if impossible.
    The noise variance among them is not used."""
    (p, memory), factors, n = _prepared(sizes, arrays), sizes[2], len(sizes[2])
    value, bar = filtering.gradient(sizes[:2], p, memory)
    g, f = bar.q, bar.m
    return (
        value,
        memory.decay_bar,
        memory.renewal_bar,
        g.A,
        g.B,
        g.w,
        g.h,
        np.zeros(len(p.H)),
        _narrowed(factors, f.c),
        _narrowed(factors, f.T),
        _narrowed(factors, f.Q),
        _narrowed(factors, f.R),
        f.a0[:n].copy(),
        f.P0[:n].copy(),
        f.floor[:n].copy(),
    )


@kernel
def terms(sizes: Sizes, blanks: Array, *arrays: Array) -> tuple[Array, Array]:
    """The first and last of what `after_sampling.record` returns."""
    p, memory = _prepared(sizes, (*arrays[:-2], arrays[-2].copy(), arrays[-1]))
    return after_sampling.terms_and_left_out(sizes[:2], p, blanks, memory)[1:]
