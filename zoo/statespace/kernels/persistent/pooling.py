"""Take the series of a group together, on dates that are laid out like the date before.

Those series share their decay phi and their scale, so they enter a date's matrices only through
G = sum of z z' / H, which holds for a whole run of such dates. The cost of a date then grows with
its groups, and hardly with its series. The results are those of taking each series alone.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels.compiled import Array, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.persistent import blocks
from zoo.statespace.kernels.persistent.blocks import LANES, add, get, put
from zoo.statespace.kernels.persistent.innovations import OBSERVED, Errors, Gradient, Plan, Problem
from zoo.statespace.kernels.rows import total

APART = -1
"""In `Pool.run`: a date whose series are taken one by one."""


class Pool(NamedTuple):
    run: Array  # by date and one more: the first date of its run
    held: Array  # the run that the next four were written for
    log_noise: Array  # the sum of log(2 pi H)
    precision: Array  # by series: 1 / H, or zero if it is absent
    members: Array  # by group, like the rest
    gram: Array
    weight: Array  # H over the variance of an innovation
    moments: Array  # the weights times Var(x_t - phi x_t-1), summed over the run so far
    sums: Array  # (2, group), scratch


@inline
def _is_like_the_last(p: Problem, plan: Plan, t: int) -> bool:
    for i in range(p.y.shape[1]):
        if plan.place[t, i] != plan.place[t - 1, i] or plan.place[t, i] >= 0:
            return False
    return p.measurement[t] == p.measurement[t - 1] or len(p.Z) == len(p.H) == 1


@kernel
def new_pool(p: Problem, plan: Plan) -> Pool:
    n, (dates, series), groups = len(p.a0), p.y.shape, p.decay.shape[1]
    run, matrices = np.full(dates + 1, APART), np.zeros((2, groups, n, blocks.padded(n)))
    for t in range(1, dates if series > 2 * groups else 0):
        if _is_like_the_last(p, plan, t):
            run[t] = t if run[t - 1] == APART else run[t - 1]
    members, weight, sums = np.zeros(groups), np.zeros(groups), np.zeros((2, groups))
    held, log_noise, precision = np.full(1, APART), np.zeros(1), np.zeros(series)
    return Pool(run, held, log_noise, precision, members, matrices[0], weight, matrices[1], sums)


@loop
def _begin_run(p: Problem, plan: Plan, pool: Pool, e: Errors, t: int) -> None:
    n, H, z = len(p.a0), p.H[version(p.H, p.measurement[t])], e.whole[t % 3]
    pool.held[0], pool.log_noise[0] = pool.run[t], 0.0
    for group in range(len(pool.members)):
        pool.members[group] = 0.0
        blocks.clear(pool.gram[group], n, n)
    for i in range(len(H)):
        pool.precision[i], group = 0.0, p.series_group[i]
        if plan.place[t, i] == OBSERVED:
            pool.precision[i] = 1.0 / H[i]
            pool.members[group] += 1.0
            pool.log_noise[0] += math.log(2.0 * math.pi * H[i])
            for j in range(0, n, LANES):
                for k in range(n):
                    add(pool.gram[group], k, j, (z[i, k] / H[i]) * get(z, i, j))


@inline
def _weigh(p: Problem, plan: Plan, pool: Pool, e: Errors, t: int) -> None:
    if pool.held[0] != pool.run[t]:
        _begin_run(p, plan, pool, e, t)
    for group in range(len(pool.members)):
        variance = (1.0 - p.decay[t, group] ** 2) * p.noise_scale[t, group] ** 2
        pool.weight[group] = 1.0 / variance if pool.members[group] else 0.0


@loop
def collect(
    p: Problem, plan: Plan, pool: Pool, e: Errors, t: int, into: tuple[Array, ...]
) -> float:
    """As `sweeps._collect` does. `into` has A, B, C, and the rows of the two slopes."""
    (A, B, C, slope, earlier_slope), n, phi = into, len(p.a0), p.decay[t]
    now, before = t % 3, (t + 2) % 3
    _weigh(p, plan, pool, e, t)
    for j in range(0, n, LANES):
        for k in range(n):
            a = b = c = blocks.nothing()
            for group in range(len(phi)):
                row = pool.weight[group] * get(pool.gram[group], k, j)
                a, b, c = a + row, b + phi[group] * row, c + phi[group] ** 2 * row
            add(A, k, j, a)
            put(B, k, j, b)
            put(C, k, j, c)
        a = b = blocks.nothing()
        for i in range(len(pool.precision)):
            if pool.precision[i]:
                group = p.series_group[i]
                gap = e.offset[now, i] - phi[group] * e.offset[before, i]
                row = (pool.weight[group] * pool.precision[i] * gap) * get(e.whole[now], i, j)
                a, b = a + row, b - phi[group] * row
        add(slope, 0, j, a)
        add(earlier_slope, 0, j, b)
    log_scale = pool.log_noise[0]
    for group in range(len(phi)):
        if pool.members[group]:
            log_scale -= pool.members[group] * math.log(pool.weight[group])
    return log_scale


@loop
def _end_run(p: Problem, pool: Pool, e: Errors, t: int, g: Gradient) -> None:
    """What the states' variances add to the gradients in Z and H."""
    n, k, z = len(p.a0), p.measurement[t], e.whole[t % 3]
    for i in range(len(pool.precision)):
        for j in range(0, n if pool.precision[i] else 0, LANES):
            row = blocks.nothing()
            for m in range(n):
                row = row + (pool.precision[i] * z[i, m]) * get(
                    pool.moments[p.series_group[i]], m, j
                )
            g.H[version(p.H, k), i] += 0.5 * pool.precision[i] * total(row * get(z, i, j))
            if len(g.Z):
                add(g.Z, version(p.Z, k) * len(pool.precision) + i, j, -1.0 * row)
    for group in range(len(pool.members)):
        blocks.clear(pool.moments[group], n, n)


@loop
def add_gradient(
    p: Problem, plan: Plan, pool: Pool, e: Errors, t: int, given: tuple[Array, ...], g: Gradient
) -> None:
    """As `persistent_score._add_innovations` does. `given` has the posterior covariances of date t,
    of it with the date before, that one's transpose, and of the date before; then the means of the
    states and of the errors, by date."""
    (V, X, flipped, earlier, mean, error), n, series = given, len(p.a0), len(pool.precision)
    k, k_last, (excess, lasting) = (
        p.measurement[t],
        p.measurement[t - 1],
        (pool.sums[0], pool.sums[1]),
    )
    _weigh(p, plan, pool, e, t)
    for group in range(len(excess)):
        phi, weight = p.decay[t, group], pool.weight[group]
        variance = covariance = blocks.nothing()
        for j in range(0, n, LANES):
            for m in range(n):
                with_last, gram = (
                    get(X, m, j) - phi * get(earlier, m, j),
                    get(pool.gram[group], m, j),
                )
                row = weight * (get(V, m, j) - phi * (get(flipped, m, j) + with_last))
                add(pool.moments[group], m, j, row)
                variance, covariance = variance + gram * row, covariance + gram * with_last
        excess[group], lasting[group] = total(variance), weight * total(covariance)

    for i in range(series):
        if not pool.precision[i]:
            continue
        group = p.series_group[i]
        phi = p.decay[t, group]
        w = error[t, i] - phi * error[t - 1, i]
        pull = pool.weight[group] * pool.precision[i] * w
        g.d[version(p.d, k), i] += pull
        g.d[version(p.d, k_last), i] -= phi * pull
        g.H[version(p.H, k), i] += 0.5 * (pull * w - 1.0) * pool.precision[i]
        excess[group] += pull * w - 1.0
        lasting[group] += pull * error[t - 1, i]
        for j in range(0, n if len(g.Z) else 0, LANES):
            moved = get(mean, t, j) - phi * get(mean, t - 1, j)
            add(g.Z, version(p.Z, k) * series + i, j, pull * moved)

    for group in range(len(excess)):
        if pool.members[group]:
            phi = p.decay[t, group]
            g.noise_scale[t, group] += excess[group] / p.noise_scale[t, group]
            g.decay[t, group] += lasting[group] - excess[group] * phi / (1.0 - phi * phi)
    if pool.run[t + 1] != pool.run[t]:
        _end_run(p, pool, e, t, g)
