"""The augmented (quadratic) Kalman filter of Monfort, Renne and Roussellet, with its gradient.

The state is n factors x followed by their products x_i x_j for i <= j. Measurements are linear in
it. After each update, negative eigenvalues of the implied covariance, products - xx', are clipped.
"""

import math
from typing import Any

import numpy as np

from zoo.statespace import linalg as la
from zoo.statespace import steps
from zoo.statespace.compiled import Array, Size, kernel, loop
from zoo.statespace.rows import load, store
from zoo.statespace.steps import Dynamics, Tape


@loop
def _diagonalise(A: Array, U: Array) -> None:
    """Jacobi rotations: A becomes its eigenvalues' diagonal matrix, and U's columns the vectors."""
    n = len(A)
    for i in range(n):
        for j in range(n):
            U[i, j] = i == j
    for _ in range(30):
        rotated = False
        for p in range(n):
            for q in range(p + 1, n):
                if abs(A[p, q]) > 1e-15 * (abs(A[p, p]) + abs(A[q, q])):
                    rotated = True
                    ratio = (A[q, q] - A[p, p]) / (2.0 * A[p, q])
                    tan = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1.0))
                    cos = 1.0 / math.sqrt(tan * tan + 1.0)
                    sin = tan * cos
                    for k in range(n):
                        A[k, p], A[k, q] = (
                            cos * A[k, p] - sin * A[k, q],
                            sin * A[k, p] + cos * A[k, q],
                        )
                        U[k, p], U[k, q] = (
                            cos * U[k, p] - sin * U[k, q],
                            sin * U[k, p] + cos * U[k, q],
                        )
                    for k in range(n):
                        A[p, k], A[q, k] = (
                            cos * A[p, k] - sin * A[q, k],
                            sin * A[p, k] + cos * A[q, k],
                        )
                    A[p, q] = A[q, p] = 0.0
        if not rotated:
            return


@loop
def _clip(state: Array, values: Array, U: Array) -> None:
    """Lift the negative eigenvalues of products - xx' to zero."""
    n = len(U)
    at = n
    for i in range(n):
        for j in range(i, n):
            values[i, j] = values[j, i] = state[at] - state[i] * state[j]
            at += 1
    _diagonalise(values, U)
    for k in range(n):
        lift = max(0.0, -values[k, k])
        at = n
        for i in range(n):
            for j in range(i, n):
                state[at] += lift * U[i, k] * U[j, k]
                at += 1


@loop
def _clip_bar(state: Array, values: Array, U: Array, bar: Array, work: Array) -> None:
    """Through `_clip`, by the Daleckii-Krein formula for a function of a symmetric matrix."""
    n, rotated = len(U), work[0]
    for k in range(n):
        for m in range(n):
            at, entry = n, 0.0
            for i in range(n):
                for j in range(i, n):
                    entry += 0.5 * bar[at] * (U[i, k] * U[j, m] + U[j, k] * U[i, m])
                    at += 1
            sizes = abs(values[k, k]) + abs(values[m, m])
            # The divided difference of the lift, which needs no gap between the eigenvalues.
            slope = 0.5 * ((values[k, k] + values[m, m]) / sizes - 1.0) if sizes else 0.0
            rotated[k, m] = slope * entry
    at = n
    for i in range(n):
        for j in range(i, n):
            change = 0.0
            for k in range(n):
                for m in range(n):
                    change += U[i, k] * rotated[k, m] * U[j, m]
            change *= 1.0 if i == j else 2.0
            bar[at] += change
            bar[i] -= change * state[j]
            bar[j] -= change * state[i]
            at += 1


@loop
def _filter(
    size: Size,
    d: Array,
    Z: Array,
    H: Array,
    m: Dynamics,
    step: Array,
    y: Array,
    mask: Array,
    tape: Tape,
    residuals: Array,
    eigen: Array,
    work: Array,
) -> float:
    value = 0.0
    for t in range(len(y)):
        deviance = steps.predict(size, m, step[t], tape, t, work)
        for i in range(len(d)):
            residuals[t, i] = y[t, i] - d[i] - la.dot(size, Z[i], load(size, tape.predicted[t]))
        deviance += steps.update(size, Z, residuals[t], H, mask[t], tape, t, work)
        if not math.isfinite(deviance):
            return -math.inf
        tape.terms[t] = -0.5 * deviance
        value += tape.terms[t]
        store(tape.kept[t], load(size, tape.predicted[t]) + load(size, tape.update[t]))
        _clip(tape.kept[t], eigen[t, 0], eigen[t, 1])
    return value


@loop
def _filter_bar(
    size: Size,
    Z: Array,
    H: Array,
    m: Dynamics,
    step: Array,
    mask: Array,
    tape: Tape,
    residuals: Array,
    eigen: Array,
    d_bar: Array,
    Z_bar: Array,
    H_bar: Array,
    bar: Dynamics,
    signal_bar: Array,
    kept_bar: Array,
    work: Array,
) -> None:
    mean_bar, covariance_bar = work[3, 0], work[4]
    for t in range(len(mask) - 1, -1, -1):
        la.add_to(size, mean_bar, load(size, kept_bar[t]))
        _clip_bar(tape.kept[t], eigen[t, 0], eigen[t, 1], mean_bar, work)
        steps.update_bar(
            size,
            Z,
            residuals[t],
            H,
            mask[t],
            tape,
            t,
            mean_bar,
            covariance_bar,
            signal_bar[t],
            Z_bar,
            H_bar,
            work,
        )
        for i in range(len(H)):
            d_bar[i] += signal_bar[t, i]
            la.add_to(size, Z_bar[i], signal_bar[t, i] * load(size, tape.predicted[t]))
        steps.predict_bar(size, m, step[t], tape, t, mean_bar, covariance_bar, bar, work)


@kernel
def score(
    size: Size,
    wanted: Array,
    d: Array,
    Z: Array,
    H: Array,
    c: Array,
    T: Array,
    Q: Array,
    R: Array,
    a0: Array,
    P0: Array,
    limits: Array,
    step: Array,
    y: Array,
    mask: Array,
) -> tuple[Any, ...]:
    """The log-likelihood and its gradient in d to `limits`; -inf and zeros if impossible.

    Unless `limits` is empty, the value includes `steps.count_below`.
    """
    m = Dynamics(c, T, Q, R, a0, P0)
    value, tape, residuals, eigen = _forward(size, d, Z, H, m, step, y, mask)
    bar = steps.zeros_like(m)
    d_bar, Z_bar, H_bar = np.zeros(d.shape), np.zeros(Z.shape), np.zeros(H.shape)
    kept_bar, limits_bar = np.zeros(tape.kept.shape), np.zeros(limits.shape)
    if value > -math.inf:
        value += steps.count_below(tape, limits[: len(size)], kept_bar, limits_bar)
        work = np.zeros((5, len(size), len(size)))
        _filter_bar(
            size,
            Z,
            H,
            m,
            step,
            mask,
            tape,
            residuals,
            eigen,
            d_bar,
            Z_bar,
            H_bar,
            bar,
            np.zeros(y.shape),
            kept_bar,
            work,
        )
    return value, d_bar, Z_bar, H_bar, bar.c, bar.T, bar.Q, bar.R, bar.a0, bar.P0, limits_bar


@kernel
def _forward(
    size: Size,
    d: Array,
    Z: Array,
    H: Array,
    m: Dynamics,
    step: Array,
    y: Array,
    mask: Array,
) -> tuple[float, Tape, Array, Array]:
    width, (dates, series) = len(size), y.shape
    n = round((math.sqrt(9 + 8 * width) - 3) / 2)
    measured = d.shape == H.shape == (series,) and Z.shape == (series, width)
    steps.check_shapes(size, m, step, y, mask, measured)
    tape, residuals, eigen = (
        steps.new_tape(size, dates),
        np.empty(y.shape),
        np.empty((dates, 2, n, n)),
    )
    work = np.empty((2, width, width))
    value = _filter(size, d, Z, H, m, step, y, mask, tape, residuals, eigen, work)
    return value, tape, residuals, eigen


@kernel
def record(
    size: Size,
    d: Array,
    Z: Array,
    H: Array,
    c: Array,
    T: Array,
    Q: Array,
    R: Array,
    a0: Array,
    P0: Array,
    step: Array,
    y: Array,
    mask: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The fields of the forward pass's `Tape`."""
    m = Dynamics(c, T, Q, R, a0, P0)
    value, tape, _, _ = _forward(size, d, Z, H, m, step, y, mask)
    return steps.unpack(value, tape)
