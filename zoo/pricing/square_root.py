"""Translated CIR factors: dx = (drift - reversion x) dt + sqrt(variance + slope x) dW.

Times are in years. `xp` is `pytensor.tensor` in a graph, or NumPy.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from zoo.pricing.response import response

type Tensor = Any


class Process(NamedTuple):
    """The fields broadcast against each other. A `slope` of zero makes the factor Gaussian."""

    drift: Tensor
    reversion: Tensor
    variance: Tensor
    slope: Tensor


def transform(
    x: Process, years: Tensor, weight: Tensor, tilt: Tensor = 0.0, xp: Any = pt
) -> tuple[Tensor, Tensor]:
    """A and B in E exp(-weight * integral of x + tilt * x at the end) = exp(A + B x now).

    Feldhütter and Lando's appendix A divides by slope squared, and cancels when that is small.
    Here B = -2 w' / (1 + slope w) makes the Riccati equation linear in w, and the integrals of B
    and B^2 follow with no such division. Accurate while reversion times years is below 100; NaN
    where the expectation is infinite.
    """
    growth = x.slope * weight / 2
    f, once, twice = response(years, x.reversion, growth, xp)
    rate = (weight * f - tilt * (1 + growth * once - x.reversion * f)) / 2
    w, area = (weight * once - tilt * f) / 2, (weight * twice - tilt * once) / 2
    z = x.slope * w
    small = abs(z) < 1e-3
    safe = xp.where(small, 1.0, z)
    series = 1 / 2 - z * (1 / 3 - z * (1 / 4 - z / 5))
    with np.errstate(invalid="ignore"):  # NaN is the answer
        bend = xp.where(small, series, (safe - xp.log1p(safe)) / safe**2)
    B = -2 * rate / (1 + z)
    integral = -2 * w * (1 - z * bend)
    half_squares = 2 * x.reversion * w**2 * bend - w * B - weight * area
    return x.drift * integral + x.variance * half_squares, B


def decay_rates(x: Process, weight: Tensor, B: Tensor) -> tuple[Tensor, Tensor]:
    """-dA/dt and -dB/dt by the Riccati equations. With the transform F, and no tilt,
    E[weight * x at the end * exp(-weight * integral of x)] = (first + second * x now) F."""
    return -B * (x.drift + x.variance * B / 2), weight + B * (x.reversion - x.slope * B / 2)


def moments(x: Process, years: Tensor, xp: Any = pt) -> dict[str, Tensor]:
    """The exact mean `drift + persistence x` and variance `variance + variance_slope x` of the
    factor after `years`."""
    z = x.reversion * years
    small = abs(z) < 1e-4
    safe = xp.where(small, 1.0, z)
    span = years * xp.where(small, 1 - z / 2 * (1 - z / 3), -xp.expm1(-safe) / safe)
    persistence = xp.exp(-z)
    return {
        "drift": x.drift * span,
        "persistence": persistence,
        "variance": span * (x.variance * (1 + persistence) + x.slope * x.drift * span) / 2,
        "variance_slope": x.slope * persistence * span,
    }
