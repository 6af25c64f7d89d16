"""CDS premia when rates and the default intensity are affine in Nelson-Siegel factors."""

import numpy as np
from numpy.typing import NDArray

from zoo.pricing.nelson_siegel import Factors, shapes, zero_yields

type Floats = NDArray[np.floating]

PAYMENTS_A_YEAR = 4
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(2)


def cds_premium(
    states: Floats,
    years: float,
    riskless: Floats,
    spread_constant: float,
    spread: Floats,
    factors: Factors,
    loss_rate: float,
) -> Floats:
    """The par premium in percent a year for each row of `states` (date, factor).

    Appendix 3 of Christensen, Lopez and Rudebusch: quarterly payments, with the accrued premium
    paid on default. The short rate is `riskless . x`, and the intensity is the spread
    `spread_constant + spread . x` over the loss rate. Factors that they load on have no drift.
    """
    periods = max(1, round(years * PAYMENTS_A_YEAR))
    length = years / periods
    accrued = np.tile(length * (_NODES + 1) / 2, periods)
    times = accrued + length * np.repeat(np.arange(periods), len(_NODES))
    widths = np.tile(length * _NODE_WEIGHTS / 2, periods)
    base, intensity = spread_constant / loss_rate, spread / loss_rate

    def risky_discount(at: Floats) -> Floats:
        intercept, loadings = zero_yields(at, base, riskless + intensity, factors, np)
        return np.exp(-at * (intercept + states @ loadings.T) / 100)

    # E[intensity * discount] is the discount times the intensity's mean under the forward measure:
    # its plain mean, less its covariance with the integrated discount rate.
    x = factors.decay * times[:, None]
    persistence = np.where(factors.is_hump, x, 1.0) * np.exp(-x)
    duration = times[:, None] * shapes(x, factors.is_hump, np)[0]
    covariance = (duration * factors.volatility) ** 2 @ (intensity * (riskless + intensity)) / 200
    hazard = (base + states @ (intensity * persistence).T - covariance) / 100
    default_value = risky_discount(times) * hazard * widths

    annuity = length * risky_discount(length * np.arange(1, periods + 1)).sum(axis=1)
    return 100 * loss_rate * default_value.sum(axis=1) / (annuity + default_value @ accrued)
