"""Nelson-Siegel curves fitted to quotes, to read off tenors that are not quoted."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]

DECAY_YEARS = np.geomspace(0.5, 10.0, 400)
"""Candidates for tau. A curve that decays faster than its shortest quote, six months, is free to
explode before it."""


def nelson_siegel_basis(years: Floats, decay: Floats) -> Floats:
    """Level, slope and curvature loadings, of shape (decay, tenor, 3). King and Lewis, eq. B.1."""
    scaled = years / decay[:, None]
    slope = -np.expm1(-scaled) / scaled
    return np.stack([np.ones_like(slope), slope, slope - np.exp(-scaled)], axis=-1)


def fit_curves(quotes: Floats, years: Floats, wanted_years: Floats) -> Floats:
    """Fit one curve per row of `quotes` (row, tenor) and evaluate it at `wanted_years`.

    Squared errors are weighted by 1 / tenor (King and Lewis, B.2). NaN is a missing quote; each
    row needs four quotes or more. The result is in the unit of the quotes.
    """
    fitted = np.empty((len(quotes), len(wanted_years)))
    wanted_basis = nelson_siegel_basis(wanted_years, DECAY_YEARS)
    patterns, pattern_of_row = np.unique(np.isfinite(quotes), axis=0, return_inverse=True)
    for number, quoted in enumerate(patterns):
        rows = pattern_of_row == number
        root_weight = years[quoted] ** -0.5
        basis = nelson_siegel_basis(years[quoted], DECAY_YEARS) * root_weight[:, None]
        target = quotes[rows][:, quoted] * root_weight
        # Given tau the curve is linear, so tau is profiled out on the grid.
        coefficients = np.linalg.pinv(basis) @ target.T
        best = ((basis @ coefficients - target.T) ** 2).sum(axis=1).argmin(axis=0)
        fitted[rows] = np.matvec(wanted_basis[best], coefficients[best, :, np.arange(len(best))])
    return fitted
