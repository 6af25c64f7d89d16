"""Conversions between quoting conventions. Rates are in percent a year, and tenors in years."""

from typing import Any

import numpy as np

ACT_360 = 365 / 360
"""Years of interest that a calendar year earns in the money market."""


def simple_to_continuous(rate: Any, years: Any, accrual: float = 1.0) -> Any:
    """From simple interest paid on `accrual * years`. Christensen et al., appendix 1, has 1."""
    return 100 * np.log1p(rate / 100 * years * accrual) / years


def continuous_to_simple(rate: Any, years: Any, accrual: float = 1.0) -> Any:
    return 100 * np.expm1(rate / 100 * years) / (years * accrual)
