"""How the extended filter takes in one date, with the derivative of that.

The series come one at a time, as in `sequential.py`. A series of one factor alone, like a bank's
CDS premium, is cheapest if such series come first; where that factor has a floor, its update is
that of `floors.py`. Last, the factors are truncated at or below their floors.
"""

import math
from typing import NamedTuple

import numpy as np

from zoo.statespace.kernels import linalg as la
from zoo.statespace.kernels import sequential
from zoo.statespace.kernels.compiled import Array, Size, inline, kernel, loop
from zoo.statespace.kernels.extended import floors, measurements
from zoo.statespace.kernels.extended.floors import Moved, Tilted
from zoo.statespace.kernels.extended.measurements import Coefficients, Known, Values
from zoo.statespace.kernels.rows import load, store, zeros
from zoo.statespace.kernels.sequential import Updates, UpdatesBar, innovation, move
from zoo.statespace.sums import NONE, Layout

type Sizes = tuple[Size, Size]
"""The sizes of the state and of a group's local state."""

_SLACK = 3.0
"""In deviations. The first date's factors are cut at their floors, as their prior is. To cut there
again on each date would count one fact many times, as an upward drift. Later cuts lie this far
below, and so act only where the data ask for values that a factor cannot take."""


class Factors(NamedTuple):
    """The first four are (time step, state), and the rest (state,)."""

    c: Array
    T: Array
    Q: Array
    R: Array
    a0: Array
    P0: Array
    floor: Array


class Problem(NamedTuple):
    q: Coefficients
    H: Array
    m: Factors
    layout: Layout
    known: Known
    softness: Array
    resets: Array  # one flag: whether this is the papers' filter
    alone: Array  # the one state that a series depends on, or NONE
    step: Array
    y: Array
    mask: Array


class Intake(NamedTuple):
    """By date. The filter's own moves in `updates` are the factors' truncations."""

    updates: Updates
    values: Values
    laws: Array  # by series, the fields of `Tilted`


class Gradient(NamedTuple):
    q: Coefficients
    H: Array
    m: Factors
    # For the date at hand:
    centre: Array
    updates: UpdatesBar
    values: Values


@kernel
def new_intake(sizes: Sizes, p: Problem) -> Intake:
    dates, series = p.y.shape
    return Intake(
        sequential.new_updates(sizes[0], p.y, len(sizes[0])),
        measurements.new_values(sizes[1], p.layout, dates),
        np.empty((dates, series, 7)),
    )


@inline
def has_data(p: Problem, t: int) -> bool:
    count = 0
    for seen in p.mask[t]:
        count += seen != 0.0
    return count > 0


@inline
def _is_skewed(p: Problem, t: int, j: int) -> bool:
    return j != NONE and t > 0 and not p.resets[0] and p.m.floor[j] > -math.inf


@inline
def _height(p: Problem, u: Updates, t: int, j: int) -> float:
    return u.centre[t, j] + u.shift[t, j] - p.m.floor[j]


@loop
def linearise(sizes: Sizes, p: Problem, intake: Intake, t: int, work: Array) -> None:
    """Write date t's signal and Z, at its centre."""
    (size, local), u, Z, mask = sizes, intake.updates, intake.updates.Z[t], p.mask[t]
    for i in range(len(p.H)):
        u.signal[t, i] = 0.0
        store(Z[i], zeros(size))
    measurements.evaluate(
        local, p.layout, p.q, p.known, t, mask, u.centre[t], intake.values, u.signal[t], Z, work
    )


@loop
def update(size: Size, p: Problem, intake: Intake, t: int, H: Array) -> float:
    """Take in date t, whose centre, shift and covariance hold the prediction, and whose series have
    the noise variances H. Returns its term."""
    u, term, product = intake.updates, 0.0, 1.0
    P, Z, mask = u.covariance[t], u.Z[t], p.mask[t]
    for i in range(len(H)):
        if not mask[i]:
            continue
        j, v = p.alone[i], innovation(size, u, t, i, p.y[t, i])
        variance = sequential.weigh(size, u, t, i, j, v, H[i])
        if math.isnan(variance):
            return math.nan
        if _is_skewed(p, t, j):
            height, slope = _height(p, u, t, j), abs(Z[i, j])
            noise = math.sqrt(H[i]) / slope
            moved, law = floors.measure(height, P[j, j], height + v / Z[i, j], noise)
            for k in range(7):
                intake.laws[t, i, k] = law[k]
            store(u.crossed[t, i], load(size, P[j]))
            u.pull[t, i], u.precision[t, i] = moved.pull, moved.precision
            term, product = term + moved.log_density, product * slope * slope
        else:
            term, product = term - 0.5 * v * u.pull[t, i], product * 2.0 * math.pi * variance
        move(size, u, t, i, 1.0, True)
        if not 1e-100 < product < 1e100:
            term, product = term - 0.5 * math.log(product), 1.0
    return term - 0.5 * math.log(product)


@inline
def _factor_bar(
    size: Size, u: Updates, t: int, i: int, weight: float, bar: Gradient, kept: Array
) -> Moved:
    """The derivatives in what an update of one factor returned. `kept` is for `_row_bar`."""
    M = load(size, u.crossed[t, i])
    spread = la.combine(size, u.crossed[t, i], bar.updates.covariance)
    store(kept, spread)
    return Moved(weight, la.dot(size, bar.updates.shift, M), -la.dot(size, u.crossed[t, i], spread))


@loop
def _row_bar(
    size: Size,
    u: Updates,
    t: int,
    i: int,
    j: int,
    height_bar: float,
    V_bar: float,
    bar: Gradient,
    half: Array,
) -> None:
    """Through the row, the height and the variance that an update of factor j was given."""
    P_bar, spread = bar.updates.covariance, u.precision[t, i] * load(size, half)
    store(half, (0.5 * u.pull[t, i]) * load(size, bar.updates.shift) - spread)
    la.add_to(size, P_bar[j], load(size, half))
    for k in range(len(size)):
        P_bar[k, j] += half[k]
    P_bar[j, j] += V_bar
    bar.updates.shift[j] += height_bar
    bar.centre[j] += height_bar
    bar.m.floor[j] -= height_bar


@loop
def _skewed_bar(
    size: Size,
    p: Problem,
    intake: Intake,
    t: int,
    i: int,
    H: float,
    weight: float,
    bar: Gradient,
    kept: Array,
) -> None:
    u, j, x = intake.updates, p.alone[i], intake.laws[t, i]
    slope, height = u.Z[t, i, j], _height(p, u, t, j)
    gap, noise = innovation(size, u, t, i, p.y[t, i]) / slope, math.sqrt(H) / abs(slope)
    law = Tilted(x[0], x[1], x[2], x[3], x[4], x[5], x[6])
    moved_bar = _factor_bar(size, u, t, i, weight, bar, kept)
    height_bar, V_bar, reading_bar, noise_bar = floors.measure_bar(
        height, u.crossed[t, i, j], height + gap, noise, law, moved_bar
    )
    _row_bar(size, u, t, i, j, height_bar + reading_bar, V_bar, bar, kept)
    bar.updates.shift[j] -= reading_bar
    bar.updates.signal[i] = -reading_bar / slope
    bar.H[i] += 0.5 * noise_bar * noise / H
    through_reading = reading_bar * (gap + u.shift[t, j])
    bar.updates.Z[i, j] = -(through_reading + noise_bar * noise + weight) / slope


@loop
def update_bar(
    size: Size,
    p: Problem,
    intake: Intake,
    t: int,
    H: Array,
    weight: float,
    bar: Gradient,
    work: Array,
) -> None:
    """Through `update`, whose term counts `weight` times. Undoes it as far as it needs to."""
    u, series, first_of_many = intake.updates, len(H), 0
    while first_of_many < series and p.alone[first_of_many] != NONE:
        first_of_many += 1
    for i in range(series - 1, -1, -1):
        bar.updates.signal[i] = 0.0
        store(bar.updates.Z[i], zeros(size))
        if p.mask[t, i]:
            move(size, u, t, i, -1.0, i >= first_of_many)
            j = p.alone[i]
            if _is_skewed(p, t, j):
                _skewed_bar(size, p, intake, t, i, H[i], weight, bar, work[0])
            else:
                bar.H[i] += sequential.weigh_bar(size, u, t, i, j, weight, bar.updates, work[0])


@loop
def linearise_bar(
    sizes: Sizes, p: Problem, intake: Intake, t: int, bar: Gradient, work: Array
) -> None:
    measurements.evaluate_bar(
        sizes[1],
        p.layout,
        p.q,
        p.known,
        t,
        p.mask[t],
        intake.updates.centre[t],
        intake.values,
        bar.updates.signal,
        bar.updates.Z,
        bar.centre,
        bar.q,
        bar.values,
        work,
    )


@loop
def truncate(size: Size, p: Problem, u: Updates, t: int) -> float:
    """Returns what that adds to date t's term."""
    term, P, is_cut = 0.0, u.covariance[t], t == 0 or has_data(p, t)
    for j in range(len(size)):
        i, height = len(p.H) + j, _height(p, u, t, j) if is_cut else math.inf
        moved = floors.truncate(height, P[j, j], _SLACK if t else 0.0)
        term, u.pull[t, i], u.precision[t, i] = term + moved[0], moved.pull, moved.precision
        if moved.pull:
            store(u.crossed[t, i], load(size, P[j]))
            move(size, u, t, i, 1.0, True)
        if t == 0:
            term -= floors.truncate(p.m.a0[j] - p.m.floor[j], p.m.P0[j], 0.0).log_density
    return term


@loop
def truncate_bar(size: Size, p: Problem, u: Updates, t: int, bar: Gradient, kept: Array) -> None:
    for j in range(len(size) - 1, -1, -1):
        i = len(p.H) + j
        if u.pull[t, i]:
            move(size, u, t, i, -1.0, True)
            moved_bar = _factor_bar(size, u, t, i, 1.0, bar, kept)
            height_bar, V_bar = floors.truncate_bar(
                _height(p, u, t, j), u.crossed[t, i, j], _SLACK if t else 0.0, moved_bar
            )
            _row_bar(size, u, t, i, j, height_bar, V_bar, bar, kept)
        if t == 0:
            height_bar, V_bar = floors.truncate_bar(
                p.m.a0[j] - p.m.floor[j], p.m.P0[j], 0.0, Moved(-1.0, 0.0, 0.0)
            )
            bar.m.a0[j] += height_bar
            bar.m.floor[j] -= height_bar
            bar.m.P0[j] += V_bar
