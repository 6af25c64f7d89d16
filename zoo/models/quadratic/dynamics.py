"""The real-world dynamics of the credit and liquidity factors: Dubecq et al., eq. 5 and A.2."""

import numpy as np
import pytensor.tensor as pt

from zoo.models.base import Parameters, Tensor
from zoo.pricing.quadratic_intensity import WEEKS_A_YEAR

FACTORS = ("credit", "liquidity")


def _decay(K: Tensor, weeks: Tensor) -> Tensor:
    """exp(-K weeks) for a 2 x 2 matrix, of shape (step, 2, 2), by the Cayley-Hamilton theorem."""
    half_trace = (K[0, 0] + K[1, 1]) / 2
    square = (((K[0, 0] - K[1, 1]) / 2) ** 2 + K[0, 1] * K[1, 0]) * weeks**2
    small = abs(square) < 1e-3
    root = pt.sqrt(abs(pt.where(small, 1.0, square)))
    even = pt.where(square > 0, pt.cosh(root), pt.cos(root))
    odd = pt.where(square > 0, pt.sinh(root), pt.sin(root)) / root
    even = pt.where(small, 1 + square / 2 * (1 + square / 12 * (1 + square / 30)), even)
    odd = pt.where(small, 1 + square / 6 * (1 + square / 20 * (1 + square / 42)), odd)
    even, odd = (pt.exp(-half_trace * weeks) * part for part in (even, odd * weeks))
    return even[:, None, None] * np.eye(2) - odd[:, None, None] * (K - half_trace * np.eye(2))


def _sandwich(A: Tensor, V: Tensor) -> Tensor:
    """A V A' for a stack of A."""
    return (A[..., :, None, :, None] * A[..., None, :, None, :] * V).sum((-1, -2))


def _stationary_covariance(Phi: Tensor, shocks: Tensor) -> Tensor:
    """The V with V = Phi V Phi' + shocks, for a stable 2 x 2 matrix.

    By Cayley-Hamilton, Phi's powers follow an AR(2) in its trace and determinant, whose variance
    and first autocorrelation give the sum over all lags.
    """
    trace, determinant = Phi[0, 0] + Phi[1, 1], Phi[0, 0] * Phi[1, 1] - Phi[0, 1] * Phi[1, 0]
    correlation = trace / (1 + determinant)
    variance = 1 / ((1 - determinant**2) * (1 - correlation**2))
    # The lagged terms complete a square, so that nothing large cancels near a unit root.
    shifted = Phi - determinant * correlation * np.eye(2)
    return variance * _sandwich(shifted, shocks) + shocks / (1 - determinant**2)


def shock_sd(p: Parameters) -> Tensor:
    """Of each factor's weekly shock. The variances sum to one (eq. 6)."""
    return pt.sqrt(pt.stack([p("credit_share"), 1 - p("credit_share")]))


def dynamics(p: Parameters, weeks: Tensor, lowest: Tensor) -> dict[str, Tensor]:
    """The transition fields of a system with these steps, starting from the stationary law.

    The weekly matrix is Phi = exp(-K / 52). In units of each factor's shock, K's off-diagonal is
    sqrt(K_11 K_22) (coupling +- rotation), which is stable whenever |coupling| < 1.
    """
    reversion = p("reversion", "state") / WEEKS_A_YEAR
    variance = p.keep("shock_variance", shock_sd(p) ** 2, "state")
    cross = p("coupling") * (1 - np.eye(2)) + p("rotation") * np.array([[0, 1], [-1, 0]])
    K = (np.eye(2) + cross) * pt.sqrt(reversion[:, None] * reversion * variance[:, None] / variance)
    decays = _decay(K, pt.concatenate([[1.0], weeks]))
    Phi, transition = p.keep("Phi", decays[0], "state", "driver"), decays[1:]

    V = _stationary_covariance(Phi, np.eye(2) * variance)
    mean = lowest + p("margin", "state") * pt.sqrt(pt.diagonal(V))
    p.keep("mu", mean - (Phi * mean).sum(-1), "state")
    return {
        "drift": mean - (transition * mean).sum(-1),
        "transition": transition,
        "shock_covariance": V - _sandwich(transition, V),
        "initial_mean": mean,
        "initial_covariance": V,
    }
