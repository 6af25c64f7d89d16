"""A panel of Nobili's size. The paper prints no estimates, so these values are illustrative."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.models.base import Scenario

BANKS = [f"sim{number:02}" for number in range(1, 27)]
LOSS_RATE = 0.6
PROXY_SLOPES = {"proxy:bid_ask": 0.5, "proxy:funding": 2.0}
"""Of each simulated proxy on the liquidity intensity."""


def scenario(periods: int, rng: np.random.Generator) -> Scenario:
    n = len(BANKS)
    parameters: dict[str, ArrayLike] = {
        "loss_rate": LOSS_RATE,
        "sigma_typical": 0.6,
        "sigma_scatter": 0.2,
        "log_sigma": np.log(0.6) + 0.2 * rng.standard_normal(n),
        "drift_typical": 0.25,
        "drift_scatter": 0.3,
        "drift_distance": rng.standard_normal(n),
        "kappa_Q_typical": 0.2,
        "kappa_Q_scatter": 0.15,
        "kappa_Q_distance": rng.standard_normal(n),
        "extra_reversion": 0.3,
        "drift_ratio": 1.0,
        "eta": 0.3,
        "noise": [0.02, 0.015],  # the paper's fit of the fixing is 1.47 bp
    }
    level = 3 + np.cumsum(0.05 * rng.standard_normal(periods))
    columns = {f"ois:{months}m": level + months / 60 for months in (3, 6, 9, 12)}
    placeholders = ["interbank:12m", *(f"cds:{bank}:1y" for bank in BANKS)]
    panel = pd.DataFrame(columns, pd.date_range("2005-01-07", periods=periods, freq="7D")).round(4)
    panel[placeholders] = 1.0
    return Scenario(panel, parameters, np.r_[0.4 * np.exp(0.4 * rng.standard_normal(n)), 0.4])


def side_columns(
    banks: list[str], states: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Noisy proxies of liquidity, and default frequencies of about half the priced intensity."""
    dates = len(states)
    columns = {
        name: slope * (states[:, -1] + 0.05 * rng.standard_normal(dates))
        for name, slope in PROXY_SLOPES.items()
    }
    frequency = states[:, :-1] / LOSS_RATE / 2 * np.exp(0.1 * rng.standard_normal((dates, 1)))
    return columns | {f"edf:{bank}:1y": frequency[:, i] for i, bank in enumerate(banks)}
