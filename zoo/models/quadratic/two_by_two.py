"""Closed forms for a VAR of two factors, which are far cheaper than general linear algebra."""

import numpy as np
import pytensor.tensor as pt

from zoo.models.base import Tensor


def decay(K: Tensor, weeks: Tensor) -> Tensor:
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


def stationary_covariance(Phi: Tensor, shocks: Tensor) -> Tensor:
    """The V with V = Phi V Phi' + shocks, for a stable 2 x 2 matrix.

    By Cayley-Hamilton, Phi's powers follow an AR(2) in its trace and determinant, whose variance
    and first autocorrelation give the sum over all lags.
    """
    trace, determinant = Phi[0, 0] + Phi[1, 1], Phi[0, 0] * Phi[1, 1] - Phi[0, 1] * Phi[1, 0]
    correlation = trace / (1 + determinant)
    variance = 1 / ((1 - determinant**2) * (1 - correlation**2))
    # The lagged terms complete a square, so that nothing large cancels near a unit root.
    shifted = Phi - determinant * correlation * np.eye(2)
    sandwich = (shifted[:, None, :, None] * shifted[None, :, None, :] * shocks).sum((-1, -2))
    return variance * sandwich + shocks / (1 - determinant**2)
