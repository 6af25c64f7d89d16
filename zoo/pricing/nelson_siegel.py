"""Zero yields in Gaussian models with Nelson-Siegel loadings and independent shocks.

Christensen, Lopez and Rudebusch (2009), section 2.2. Rates and volatilities are in percent a year,
and times in years. `xp` is `pytensor.tensor` in a graph, or NumPy.
"""

from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

type Tensor = Any

_SERIES_BELOW = 0.02
"""Of decay times tenor. The closed forms cancel near zero, where their Taylor series take over."""


@dataclass(frozen=True)
class Factors:
    """Risk-neutral dynamics. Each field ends in an axis of factors.

    A level factor has no `decay`, and a slope factor reverts at that rate. A curvature factor
    (`is_hump`) moves rates only by pulling on the slope factor that shares its decay.
    """

    decay: Tensor
    volatility: Tensor
    drift: Tensor  # at zero, in percent a year per year; not for curvature factors
    is_hump: Tensor


def _polynomial(x: Tensor, *coefficients: float) -> Tensor:
    return sum(coefficient * x**power for power, coefficient in enumerate(coefficients))


def shapes(x: Tensor, is_hump: Tensor, xp: Any = pt) -> tuple[Tensor, Tensor, Tensor]:
    """At x = decay * tenor: the loading b(x), the drift's loading per year, and the convexity.

    The convexity is the integral of (u b(ux))^2 over u from 0 to 1.
    """
    small = x < _SERIES_BELOW
    safe = xp.where(small, 1.0, x)
    fading = xp.exp(-safe)
    slope = (1 - fading) / safe
    double = slope * (1 + fading) / 2  # the slope loading at 2x
    ramp = xp.where(
        small, _polynomial(x, 1 / 2, -1 / 6, 1 / 24, -1 / 120, 1 / 720), (1 - slope) / safe
    )
    slope_convexity = xp.where(
        small,
        _polynomial(x, 1 / 3, -1 / 4, 7 / 60, -1 / 24, 31 / 2520),
        (1 - 2 * slope + double) / safe**2,
    )
    hump_convexity = xp.where(
        small,
        _polynomial(x, 0, 0, 1 / 20, -1 / 18, 17 / 504),
        (1 + 2 * fading - (safe + 3) * fading**2 / 2 - 4 * slope + 2.5 * double) / safe**2,
    )
    loading = 1 - x * ramp - is_hump * xp.exp(-x)
    return loading, ramp, is_hump * hump_convexity + (1 - is_hump) * slope_convexity


def zero_yields(
    years: Tensor, constant: Tensor, weights: Tensor, factors: Factors, xp: Any = pt
) -> tuple[Tensor, Tensor]:
    """Intercepts (..., series) and loadings (..., series, factor) of continuous zero yields.

    Series i has tenor `years[i]` and discounts at `constant[i] + weights[i] . x`, where a curvature
    factor carries its slope factor's weight. The intercept includes the yield adjustment A / tau.
    """
    tenor = years[..., None]
    loading, ramp, convexity = shapes(factors.decay * tenor, factors.is_hump, xp)
    # A variance in percent squared is a hundred times too large for a yield in percent.
    adjustment = (weights * factors.volatility * tenor) ** 2 * convexity / 200
    expected_drift = weights * factors.drift * tenor * ramp
    return constant + (expected_drift - adjustment).sum(axis=-1), weights * loading
