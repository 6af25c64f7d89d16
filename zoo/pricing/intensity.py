"""CDS premia and interbank loans under a CIR default intensity: Nobili (2009), section 4.

The factor is the paper's lambda, scaled to what it adds to the one-year premium, in percent a year.
One-year premia say almost nothing of the loss rate or of mean reversion. In other units, a filter's
first state and floor would seem to, and many banks together would bias both. `xp` is
`pytensor.tensor` or NumPy.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from zoo.pricing.square_root import Process, decay_rates, transform

type Tensor = Any

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
RECOVERY_TIMES, RECOVERY_WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2
"""Gauss-Legendre quadrature of eq. 14's integral, as shares of the loan's life."""


class Survival(NamedTuple):
    """The chance to survive to a time is F = exp(A + B x), and eq. 12's W is (G + H x) F."""

    A: Tensor
    B: Tensor
    G: Tensor
    H: Tensor

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F and W (..., time) for factors (...)."""
        F = np.exp(self.A + self.B * x[..., None])
        return F, (self.G + self.H * x[..., None]) * F


def per_unit(x: Process, loss: Tensor, xp: Any = pt) -> Tensor:
    """The default intensity, as a decimal, that one unit of the factor stands for."""
    return 1 / (25 * loss * sum(xp.exp(-x.reversion * quarter / 4) for quarter in range(1, 5)))


def survival(x: Process, loss: Tensor, years: Tensor, xp: Any = pt) -> Survival:
    """With a last axis of times, which the fields of `x` must have as an axis of length one."""
    weight = per_unit(x, loss, xp)
    A, B = transform(x, years, weight, xp=xp)
    return Survival(A, B, *decay_rates(x, weight, B))


def liquidity_discount(volatility: Tensor, years: Tensor) -> tuple[Tensor, Tensor]:
    """log C and L of eq. 10, for a random walk in percent a year."""
    return (volatility / 100) ** 2 * years**3 / 6, -years / 100


def cds_premium(F: np.ndarray, W: np.ndarray, discount: np.ndarray, loss: float) -> np.ndarray:
    """Eq. 13 in percent a year, from values at the quarterly payment dates on the last axis."""
    return 100 * loss * (discount * W).sum(axis=-1) / (discount * F).sum(axis=-1)


def loan_times(years: float) -> np.ndarray:
    """The times at which `loan_value` needs its inputs: maturity, then the quadrature's."""
    return years * np.r_[1, RECOVERY_TIMES]


def loan_value(
    F: np.ndarray, W: np.ndarray, discount: np.ndarray, loss: float, years: float
) -> np.ndarray:
    """Eq. 14, from values at `loan_times` on the last axis. `discount` includes liquidity's."""
    recovered = years * (discount * W)[..., 1:] @ RECOVERY_WEIGHTS
    return (discount * F)[..., 0] + (1 - loss) * recovered
