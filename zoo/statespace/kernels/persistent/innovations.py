"""A linear system's autoregressive errors, as affine functions of its unknowns.

    y_t = d + Z x_t + e_t
    e_t = phi_t e_{t-1} + w_t,    Var w_t = (1 - phi_t^2) H noise_scale_t^2
    x_t = c + T x_{t-1} + shock,  Var shock = S Q S, with S = diag(shock_scale_t)

A date's unknowns are its state x, and then a slot for the error of each series that is blank there,
between two of its values (Jungbacker, Koopman and van der Wel, 2011). Each error is then
`offset - loading . unknowns`, and each innovation w ties a date's unknowns to those of the last.
"""

from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels.compiled import Array, inline, kernel, loop
from zoo.statespace.kernels.linalg import version
from zoo.statespace.kernels.persistent import blocks
from zoo.statespace.kernels.persistent.blocks import LANES, get, put

OBSERVED, ABSENT = -1, -2
"""In `Plan.place`, where a blank cell has the position of its slot."""


class Problem(NamedTuple):
    """The first axis of d, Z, H, c, T and Q counts versions. Z is as in `linear.loadings`."""

    d: Array
    Z: Array
    H: Array
    c: Array
    T: Array
    Q: Array
    a0: Array
    P0: Array
    decay: Array  # phi, (date, group of series)
    noise_scale: Array  # (date, group of series)
    shock_scale: Array  # (date, group of states)
    measurement: Array
    step: Array
    columns: Array
    series_group: Array
    state_group: Array
    y: Array
    mask: Array


class Gradient(NamedTuple):
    d: Array
    Z: Array  # on every state, and padded: (version * series, width). Empty if not wanted.
    H: Array
    c: Array
    T: Array  # padded like Q, whose last version is P0
    Q: Array
    a0: Array
    decay: Array
    noise_scale: Array
    shock_scale: Array


class Plan(NamedTuple):
    place: Array  # (date, series)
    first: Array  # each series' first date that has a place
    start: Array  # date t's unknowns are rows start[t] to start[t + 1] of a tape
    variance: Array  # (date, series): of the innovation, or up to `first` of the error itself


class Errors(NamedTuple):
    """Those of three dates in turn, at `t % 3`. A loading is held twice: as entries, and whole."""

    offset: Array
    entries: Array
    column: Array
    value: Array
    whole: Array
    held: Array  # the version or slot that a series' loading was last written for


@loop
def _within(index: Array, count: int) -> bool:
    for k in index.flat:  # noqa: SIM110 (Numba has no `all` of a generator)
        if not 0 <= k < count:
            return False
    return True


@inline
def _covers(stack: Array, index: Array) -> bool:
    return len(stack) == 1 or _within(index, len(stack))


@kernel
def check_shapes(p: Problem) -> None:
    """The loops check no bounds, so every shape and index is checked here."""
    n, (dates, series) = len(p.a0), p.y.shape
    is_sparse = p.columns.shape == p.Z.shape[1:] and _within(p.columns, n)
    if not (
        dates > 0
        and p.mask.shape == p.y.shape
        and len(p.measurement) == len(p.step) == len(p.decay) == len(p.shock_scale) == dates
        and p.d.shape[1] == p.Z.shape[1] == p.H.shape[1] == len(p.series_group) == series
        and (is_sparse if len(p.columns) else p.Z.shape[2] == n)
        and p.c.shape[1] == len(p.state_group) == n
        and p.T.shape[1:] == p.Q.shape[1:] == p.P0.shape == (n, n)
        and p.noise_scale.shape == p.decay.shape
        and _within(p.series_group, p.decay.shape[1])
        and _within(p.state_group, p.shock_scale.shape[1])
    ):
        raise ValueError("the system matrices do not match each other or the data in shape")
    measured = _covers(p.d, p.measurement) and _covers(p.Z, p.measurement)
    moved = _covers(p.c, p.step) and _covers(p.T, p.step) and _covers(p.Q, p.step)
    if not (measured and moved and _covers(p.H, p.measurement)):
        raise ValueError("an index points to a version of a system matrix that does not exist")


@loop
def _fill_plan(p: Problem, everywhere: bool, last: Array, plan: Plan) -> None:
    dates, series = p.y.shape
    for i in range(series):
        first, final = 0, dates - 1
        while not everywhere and first < dates and not p.mask[first, i]:
            first += 1
        while not everywhere and final >= first and not p.mask[final, i]:
            final -= 1
        plan.first[i], last[i] = first, final
    for t in range(dates):
        width, H = len(p.a0), p.H[version(p.H, p.measurement[t])]
        for i in range(series):
            if p.mask[t, i]:
                plan.place[t, i] = OBSERVED
            elif plan.first[i] <= t <= last[i]:
                plan.place[t, i], width = width, width + 1
            else:
                plan.place[t, i] = ABSENT
            group = p.series_group[i]
            kept = p.decay[t, group] ** 2 if t else 0.0
            plan.variance[t, i] = (1.0 - kept) * H[i] * p.noise_scale[t, group] ** 2
            if 0 < t <= plan.first[i]:
                plan.variance[t, i] += kept * plan.variance[t - 1, i]
        plan.start[t + 1] = plan.start[t] + width


@kernel
def new_plan(p: Problem, everywhere: bool) -> Plan:
    """With `everywhere`, blanks before a series' first value and after its last get slots too."""
    dates, series = p.y.shape
    plan = Plan(
        np.empty((dates, series), np.int32),
        np.empty(series, np.int64),
        np.zeros(dates + 1, np.int64),
        np.empty((dates, series)),
    )
    _fill_plan(p, everywhere, np.empty(series, np.int64), plan)
    return plan


@kernel
def new_errors(p: Problem, width: int) -> Errors:
    shape, entries = (3, p.y.shape[1]), (3, p.y.shape[1], p.Z.shape[2])
    return Errors(
        np.empty(shape),
        np.empty(shape, np.uint64),
        np.empty(entries, np.uint64),
        np.empty(entries),
        np.empty((*shape, width)),
        np.full(shape, -1),
    )


@inline
def width_of(plan: Plan, t: int) -> int:
    """The number of date t's unknowns, which is zero before the first date."""
    return plan.start[t + 1] - plan.start[t] if t >= 0 else 0


@inline
def decay_of(p: Problem, plan: Plan, t: int, i: int) -> float:
    return p.decay[t, p.series_group[i]] if t > plan.first[i] else 0.0


@loop
def write_errors(p: Problem, plan: Plan, t: int, e: Errors) -> None:
    k, at = version(p.Z, p.measurement[t]), t % 3
    d, whole, width = p.d[version(p.d, p.measurement[t])], e.whole[at], e.whole.shape[2]
    for i in range(len(d)):
        place = plan.place[t, i]
        e.offset[at, i] = p.y[t, i] - d[i] if place == OBSERVED else 0.0
        key = k if place == OBSERVED else -2 - place
        if place == ABSENT or e.held[at, i] == key:
            continue
        e.held[at, i] = key
        for j in range(0, width, LANES):
            put(whole, i, j, blocks.nothing())
        if place == OBSERVED:
            e.entries[at, i] = p.Z.shape[2]
            for j in range(p.Z.shape[2]):
                column = np.uint64(p.columns[i, j] if len(p.columns) else j)
                e.column[at, i, j], e.value[at, i, j] = column, p.Z[k, i, j]
                whole[i, column] += p.Z[k, i, j]
        else:
            e.entries[at, i], e.column[at, i, 0], e.value[at, i, 0] = 1, place, -1.0
            whole[i, place] = -1.0


@inline
def add_outer(
    out: Array, scale: float, e: Errors, at: int, other: int, i: int, columns: int
) -> None:
    """out += scale * outer(series i's loading at `at`, its loading at `other`)."""
    for j in range(0, columns, LANES):
        row = scale * get(e.whole[other], i, j)
        for k in range(e.entries[at, i]):
            blocks.add(out, e.column[at, i, k], j, e.value[at, i, k] * row)


@inline
def times(e: Errors, at: int, i: int, matrix: Array, j: int) -> blocks.Row:
    """Eight entries, from j on, of series i's loading times a matrix."""
    result = blocks.nothing()
    for k in range(e.entries[at, i]):
        result = result + e.value[at, i, k] * get(matrix, e.column[at, i, k], j)
    return result
