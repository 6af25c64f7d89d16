"""Zero rates from money-market quotes, and back. Rates are in percent a year, times in years.

A quote earns ACT/360 interest. Up to a year it is paid at maturity. Beyond a year it is paid
annually, so the quote is a par rate. Zero rates are continuously compounded, linear between the
tenors that a date has, and flat beyond them.
"""

import numpy as np
from numpy.typing import NDArray

from zoo.io.conventions import ACT_360, simple_to_continuous

type Floats = NDArray[np.float64]

_NEWTON_STEPS = 30
_PRICE_TOLERANCE = 1e-12


def payments(years: float) -> tuple[Floats, Floats]:
    """When interest is paid, and for how many years. A short period comes first, as in the
    market: 18 months pay after 6 and 18."""
    times = years - np.arange(np.ceil(years), dtype=np.float64)[::-1]
    return times, ACT_360 * np.diff(times, prepend=0)


def interpolate(zero: Floats, tenors: Floats, times: Floats) -> Floats:
    """Zero rates (date, tenor) with gaps, at `times`. NaN on a date that has none."""
    curves = np.full((len(zero), len(times)), np.nan)
    patterns, pattern_of_row = np.unique(np.isfinite(zero), axis=0, return_inverse=True)
    for number, known in enumerate(patterns):
        if known.any():
            rows = pattern_of_row == number
            weights = [np.interp(times, tenors[known], unit) for unit in np.eye(known.sum())]
            curves[rows] = zero[rows][:, known] @ np.array(weights)
    return curves


def par_rate(zero: Floats, tenors: Floats, years: float) -> Floats:
    """The quote (date,) of this maturity on curves of zero rates (date, tenor)."""
    times, accruals = payments(years)
    discount = np.exp(-interpolate(zero, tenors, times) * times / 100)
    return 100 * (1 - discount[:, -1]) / (discount @ accruals)


def bootstrap(rates: Floats, tenors: Floats, is_zero: NDArray[np.bool_] | None = None) -> Floats:
    """The zero rates that return quotes (date, tenor), for rising `tenors`.

    Tenors that `is_zero` marks hold zero rates already. NaN where a quote is missing, or where no
    positive discount factor returns it.
    """
    zero = np.full(rates.shape, np.nan)
    with np.errstate(all="ignore"):
        for j, years in enumerate(tenors):
            if is_zero is not None and is_zero[j]:
                zero[:, j] = rates[:, j]
            elif years <= 1:
                zero[:, j] = simple_to_continuous(rates[:, j], years, ACT_360)
            else:
                zero[:, j] = _next_zero(zero[:, :j], tenors[: j + 1], rates[:, j])
    return np.where(np.isfinite(zero), zero, np.nan)


def _next_zero(earlier: Floats, tenors: Floats, quote: Floats) -> Floats:
    """Payments after the last known tenor depend on the new zero rate too, so it is solved for."""
    times, accruals = payments(tenors[-1])
    flows = np.outer(quote / 100, accruals) + (times == times[-1])
    base, at_one = (
        interpolate(np.c_[earlier, np.full(len(quote), rate)], tenors, times) for rate in (0.0, 1.0)
    )
    share, zero = at_one - base, simple_to_continuous(quote, 1.0, ACT_360)
    for _ in range(_NEWTON_STEPS):
        values = flows * np.exp(-(base + share * zero[:, None]) * times / 100)
        excess = values.sum(axis=1) - 1
        zero = zero + 100 * excess / ((values * share) @ times)
    return np.where(abs(excess) < _PRICE_TOLERANCE, zero, np.nan)
