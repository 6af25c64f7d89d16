"""Bonds with rating migration, and swaps: Feldhütter and Lando (2007), section 2.

A rate is an array whose last axis holds its loadings on the factors and then its constant, in
percent a year. Every price is a sum of terms exp(A + B . x). `xp` is `pytensor.tensor` or NumPy.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.pricing.eigen import RealEigen, real_eigen
from zoo.pricing.square_root import Process, transform

type Tensor = Any
type Exponents = tuple[Tensor, Tensor]
"""A (term,) and B (term, factor)."""

QUARTER = 0.25


def discount(
    x: Process, rates: Tensor, years: Tensor, tilt: Tensor = 0.0, xp: Any = pt
) -> Exponents:
    """E exp(-integral of the rate + tilt . x at the end), for rates (term, factor + 1)."""
    A, B = transform(x, years[:, None], rates[:, :-1] / 100, tilt, xp)
    return A.sum(axis=-1) - rates[:, -1] / 100 * years, B


def floating_payments(
    x: Process, riskless: Tensor, quarter: Exponents, years: Tensor, xp: Any = pt
) -> Exponents:
    """The value of 1 plus a quarter's LIBOR, fixed after `years` and paid a quarter later.

    `quarter` holds a quarter's riskless bond and interbank loan (eq. 8), in that order. At the
    fixing the payment is worth their ratio, since LIBOR's day count cancels against eq. 6's.
    """
    A, B = discount(x, riskless[None], years, quarter[1][0] - quarter[1][1], xp)
    return A + quarter[0][0] - quarter[0][1], B


def rating_modes(generator: Tensor, loss: Tensor, xp: Any = pt) -> tuple[Tensor, Tensor]:
    """d (mode,) and c (rating, mode) of eq. 5: rating i's bond is the sum over j of c_ij times a
    bond discounted at r - d_j mu.

    Ratings move at `generator` times mu, and lose value at `loss` times mu. NaN if d is complex.
    """
    decompose: Any = RealEigen() if xp is pt else real_eigen
    values, right, left = decompose(generator - xp.diag(loss))
    return values, right * left.sum(axis=-1)


def prices(exponents: Exponents, states: np.ndarray) -> np.ndarray:
    """Each term (date, term) at states (date, factor)."""
    return np.exp(exponents[0] + states @ exponents[1].T)


def par_rates(quarterly: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Semi-annual par rates (date, tenor) in percent, from bonds (date, quarter) of 3m, 6m, ..."""
    return 100 * (1 - quarterly[:, _last(years, QUARTER)]) / _annuity(quarterly, years)


def swap_rates(floating: np.ndarray, quarterly: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The same for swaps, from the prices of their `floating_payments` and of riskless bonds."""
    leg = (floating - quarterly).cumsum(axis=1)[:, _last(years, QUARTER)]
    return 100 * leg / _annuity(quarterly, years)


def _annuity(quarterly: np.ndarray, years: np.ndarray) -> np.ndarray:
    return quarterly[:, 1::2].cumsum(axis=1)[:, _last(years, 0.5)] / 2


def _last(years: np.ndarray, period: float) -> np.ndarray:
    return np.rint(years / period).astype(int) - 1
