"""Made-up parameters for simulating `spread-curve`: a market whose proxies are informative."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from zoo.models.base import Scenario

TRUTH: dict[str, ArrayLike] = {
    "factor_half_life": [26.0, 13.0],
    "factor_volatility": [0.22, 0.3],
    "credit_effect": 0.08,
    "liquidity_effect": 0.12,
    "priced_reversion": [-0.5, 1.5],
    "delay": 1.0,
    "proxy_year_end": 0.3,
    "gauge_noise": 0.15,
    "other_volatility": [0.012, 0.008, 0.008],
    "level_tilt": 0.2,
    "passing_half_life": 0.5,
    "passing_deviation": 0.01,
    "passing_tilt": 0.2,
    "spread_mean": [0.1, 0.25, 0.35, 0.5],
    "turn_premium": [0.02, 0.08],
    "noise": 0.012,
}


def scenario(periods: int) -> Scenario:
    placeholder = stats.zscore(np.arange(periods), ddof=1)  # so that the proxies keep their scale
    columns = {f"spread:{months}m": 1 + placeholder / 10 for months in (1, 3, 6, 12)}
    columns |= {"proxy:credit": placeholder, "proxy:liquidity": placeholder}
    dates = pd.date_range("2019-01-04", periods=periods, freq="7D")
    return Scenario(pd.DataFrame(columns, dates), TRUTH, np.zeros(8))
